"""What is written about single queries: the audit file, `tail`, `traffic` and hit files."""

import os
import re
import socket

from harness.wait import DEADLINE, wait_until

LINE = re.compile(r"\[\d{4}-\d\d-\d\d \d\d:\d\d:\d\d,\d{3}\] (\S+) query (\S+), type (\d+), "
                  r"time \d+ms, status (\w+), rcode (\S+), group (\S+), result (.*)")


def lines_of(path):
    return path.read_text().splitlines() if path.exists() else []


def test_audit_lines(xdp_lab):
    audit = xdp_lab.directory / "logs/audit.log"
    server = xdp_lab.start(f"""
        server {xdp_lab.nsd.endpoint}
        address /ads.test/#
        audit-enable yes
        audit-file {audit}""")
    for name, qtype in [("WWW.example.test", "A"), ("www.example.test", "A"), ("ads.test", "A"),
                        ("none.example.test", "A"), ("a\\010\\044b.wild.example.test", "AAAA")]:
        server.ask(name, qtype)
    server.stop()
    assert [LINE.fullmatch(line).groups() for line in lines_of(audit)] == [
        ("10.53.0.2", "www.example.test", "1", "miss", "NOERROR", "default", "192.0.2.1"),
        ("10.53.0.2", "www.example.test", "1", "hit", "NOERROR", "default", "192.0.2.1"),
        ("10.53.0.2", "ads.test", "1", "blocked", "NXDOMAIN", "-", "soa"),
        ("10.53.0.2", "a\\010\\044b.wild.example.test", "28", "miss", "NOERROR", "default",
         "2001:db8::42")]


def test_rotation_keeps_the_newest_lines_in_order(lab):
    audit = lab.directory / "audit.log"
    server = lab.start(f"address /test/192.0.2.1\naudit-enable yes\naudit-file {audit}\n"
                       "audit-size 4k\naudit-num 2")
    for index in range(200):
        server.ask(f"{index}.test")
    server.stop()
    files = sorted(lab.directory.glob("audit.log*"), reverse=True)
    assert [path.name for path in files] == ["audit.log.2", "audit.log.1", "audit.log"]
    assert all(path.stat().st_size <= 4096 for path in files)
    names = [LINE.fullmatch(line)[2] for path in files for line in lines_of(path)]
    assert len(names) > 60 and names == [f"{index}.test" for index in range(200 - len(names), 200)]


def test_a_link_to_standard_output_is_never_rotated(lab):
    link = lab.directory / "stdout"
    link.symlink_to("/proc/self/fd/1")
    server = lab.start(f"server {lab.mock().endpoint}\naddress /test/192.0.2.1\n"
                       f"audit-enable yes\naudit-file {link}\naudit-size 1k")
    for number in range(30):
        server.ask(f"n{number}.test")
    wait_until(lambda: server.stats()["audit_lines"] == 30)
    assert link.is_symlink()
    assert server.log.count(" query n") == 30


def test_a_stuck_log_costs_lines_and_no_query(lab):
    pipe = lab.directory / "pipe"
    os.mkfifo(pipe)
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    server = lab.start(f"address /test/192.0.2.1\naudit-enable yes\naudit-file {pipe}")
    for _ in range(40):
        assert all(reply.answer for reply in server.ask_from_many_ports("a.test"))

    def accounted():
        stats = server.stats()
        return stats["audit_lines"] + stats["audit_lines_dropped"]

    wait_until(lambda: accounted() == 40 * 32, "every line to be counted")
    assert server.stats()["audit_lines_dropped"] > 0
    assert "query log lines are being dropped" in server.log
    os.close(reader)


def test_tail_follows_what_the_filter_picks(lab):
    server = lab.start("address /test/192.0.2.1")
    with socket.socket(socket.AF_UNIX) as sock:
        sock.connect(str(server.control_path))
        sock.sendall(b"tail WANTED\n")
        sock.settimeout(0.2)

        def shown():
            server.ask("other.test")
            server.ask("wanted.test")
            try:
                return sock.recv(1, socket.MSG_PEEK)
            except TimeoutError:
                return False

        wait_until(shown, "a line")
        sock.settimeout(DEADLINE)
        sock.sendall(b"quit\n")
        lines = sock.makefile().read().splitlines()
    assert {LINE.fullmatch(line)[2] for line in lines if line != "ok"} == {"wanted.test"}


def test_traffic_ranks_names_and_clients(lab):
    server = lab.start("address /test/192.0.2.1")
    server.ask("before.test")
    assert server.ctl_json("traffic")["samples"] == 0
    for name in ["a.test", "B.test", "b.test", "c.test", "b.test", "a.test"]:
        server.ask(name)
    wait_until(lambda: server.ctl_json("traffic")["samples"] == 6, "the samples")
    assert server.ctl_json("traffic 2") == {
        "samples": 6, "clients": [{"client": "127.0.0.1", "samples": 6}],
        "names": [{"name": "b.test", "samples": 3}, {"name": "a.test", "samples": 2}]}


def test_hit_files_hold_each_name_once(packet_lab):
    ads = packet_lab.write("ads.txt", "ads.test\n")
    hits = packet_lab.write("ads.hit.txt", "OLD.ads.test\r\nunended.ads.test".encode("utf-16"))
    rest = packet_lab.directory / "out/rest.txt"
    server = packet_lab.start(f"""
        server {packet_lab.nsd.endpoint}
        domain-set -name ads -file {ads} -hit-file {hits}
        rule -domain ads -to block
        final -to default -output {rest}""")
    for _ in range(2):
        for name in ("old.ads.test", "New.ads.test", "a\\010b.ads.test", "www.example.test"):
            server.ask_from_many_ports(name)
            server.ask(name, "AAAA")
        for pattern in (".", "*.example.test", "-.example.test", "/test/"):
            server.ask(pattern)
        server.restart()
    assert lines_of(hits) == ["OLD.ads.test", "unended.ads.test", "new.ads.test",
                              "a\\010b.ads.test"]
    assert lines_of(rest) == ["www.example.test"]
