"""The cache file: restarts, crashes, damage and full disks."""

import fcntl
import os
import signal
import socket
import struct
import time

import pytest

from harness.client import values
from harness.load import ask_all, steady_load
from harness.network import LOCAL
from harness.shardns import ControlError
from harness.wait import wait_until

PERSIST = "cache-persist yes\n"


def wild(count, prefix="n"):
    return [f"{prefix}{number}.wild.example.test" for number in range(count)]


def cached(server):
    return {row["name"]: row for row in server.ctl_json("cache show *")}


@pytest.fixture
def upstream(lab):
    mock = lab.mock()
    mock.set("*", "A", "192.0.2.1")
    return mock


def test_a_restart_with_other_thread_counts_asks_nothing_again(packet_lab):
    lab = packet_lab
    config = f"server {lab.nsd.endpoint}\n{PERSIST}"
    questions = [("chain.example.test", "A", False), ("missing.example.test", "A", False),
                 ("v4only.example.test", "AAAA", False), ("www.signed.test", "HTTPS", True),
                 ("missing.signed.test", "A", True), ("huge.example.test", "TXT", False)]

    def ask_each(server):
        replies = [server.ask(name, qtype, tcp=True, want_dnssec=dnssec)
                   for name, qtype, dnssec in questions]
        return [(reply.rcode(), reply.flags, reply.answer, reply.authority) for reply in replies]

    first = lab.start(config + "resolvers 1")
    ask_all(lab, first, wild(300))
    before = ask_each(first)
    wait_until(lambda: first.ask("n0.wild.example.test").answer[0].ttl < 299, "a TTL to fall")
    first.stop()

    lab.port_options = lab.port_options.split(",qpairs")[0]
    second = lab.start(config + f"resolvers 3\ncache-file {first.cache_path}")
    ask_all(lab, second, wild(300))
    assert ask_each(second) == before
    assert second.ask("n0.wild.example.test").answer[0].ttl < 299
    assert second.stats()["cache_loaded"] == 306
    assert second.stats()["upstream_queries"] == 0


def test_ttls_run_while_down_and_expired_entries_cause_no_storm(lab, upstream):
    upstream.set("*", "A", "192.0.2.1", ttl=1)
    config = f"server {upstream.endpoint}\n{PERSIST}"
    server = lab.start(config)
    ask_all(lab, server, wild(200))
    server.stop()
    upstream.requests.clear()
    upstream.set("*", "A", "192.0.2.2")
    time.sleep(1.2)  # The downtime itself.

    server.configure(config + "prefetch-domain yes")
    server.start()
    assert {row["state"] for row in cached(server).values()} == {"expired"}
    reply = server.ask("n0.wild.example.test")
    assert (values(reply), reply.answer[0].ttl) == (["192.0.2.1"], 3)
    wait_until(lambda: server.lookup("n0.wild.example.test") == ["192.0.2.2"], "the refresh")
    assert len(upstream.asked()) == 1


def test_overdue_refreshes_are_spread_out(lab, upstream):
    upstream.set("*", "A", "192.0.2.1", ttl=1)
    config = f"server {upstream.endpoint}\n{PERSIST}"
    server = lab.start(config)
    ask_all(lab, server, wild(100))
    server.stop()
    upstream.requests.clear()
    upstream.set("*", "A", "192.0.2.2")
    time.sleep(3.2)  # Until all are overdue.

    server.configure(config + "prefetch-domain yes\nserve-expired-prefetch-time 2")
    server.start()
    wait_until(lambda: len(upstream.asked()) >= 100, "the refreshes")
    assert upstream.asked()[-1].time - upstream.asked()[0].time > 0.5


def test_a_smaller_cache_keeps_the_popular_names(lab):
    config = f"server {lab.nsd.endpoint}\n{PERSIST}resolvers 2\n"
    server = lab.start(config)
    ask_all(lab, server, wild(20, "hot") * 20 + wild(500, "warm") * 2 + wild(1000, "once"))
    server.configure(config + "cache-size 100")
    server.restart()
    assert len(cached(server)) == 100
    assert set(cached(server)) >= set(wild(20, "hot"))


def test_instances_are_found_by_name_and_exempt_names_are_left_out(lab, upstream):
    upstream.handler = lambda request: (request.reply(rcode="SERVFAIL") if "fail" in request.name
                                        else upstream.answer_from_records(request))
    config = f"""server {upstream.endpoint}\n{PERSIST}domain.cache lan
        domain-set -name lan -entry lan.test\nrule -domain lan -to default -cache lan\n"""
    server = lab.start(config)
    for name in "x.lan.test", "kept.test", "unwritten.test", "unread.test", "fail.test":
        server.ask(name)
    config += "domain-rules /unwritten.test/ -no-cache\n"
    server.configure(config)
    server.ctl("reload")
    assert server.ctl_json("cache checkpoint") == {"saved": 3}
    assert b"unwritten" not in server.cache_path.read_bytes()

    server.configure(config + "domain-rules /unread.test/ -no-cache\ndomain.cache first")
    server.restart()
    assert {name: row["cache"] for name, row in cached(server).items()} == {
        "x.lan.test": "lan", "kept.test": "main"}
    server.ask("x.lan.test")
    assert len(upstream.asked("x.lan.test")) == 1


def test_checkpoints_follow_a_reload_and_survive_a_crash(lab, upstream):
    config = f"server {upstream.endpoint}\n{PERSIST}"
    server = lab.start(config)
    server.ask("a.test")
    server.configure(config + "cache-checkpoint-time 1")
    server.ctl("reload")
    wait_until(server.cache_path.exists, "a checkpoint")
    assert server.cache_path.stat().st_mode & 0o077 == 0
    server.kill()
    server.start()
    assert list(cached(server)) == ["a.test"]


def test_saving_loses_no_query_and_a_kill_within_it_no_file(packet_lab):
    lab = packet_lab
    server = lab.start(f"server {lab.nsd.endpoint}\n{PERSIST}")
    ask_all(lab, server, wild(4000))
    with steady_load(lab, server, wild(4000)):
        for _ in range(3):
            assert server.ctl_json("cache checkpoint") == {"saved": 4000}
    temporary = server.cache_path.with_suffix(".tmp")

    with socket.socket(socket.AF_UNIX) as control:
        def freeze_within_a_save():
            control.sendall(b"cache checkpoint\n")
            for _ in range(20000):
                if temporary.exists():
                    break
            server.send_signal(signal.SIGSTOP)
            os.waitpid(server.process.pid, os.WUNTRACED)
            if not temporary.exists():
                server.send_signal(signal.SIGCONT)
                control.recv(4096)
                return False
            return True

        control.connect(str(server.control_path))
        wait_until(freeze_within_a_save, "a save to be caught")
        server.kill()
    server.start()
    assert server.stats()["cache_loaded"] == 4000
    assert "damaged" not in server.log
    server.ctl("cache checkpoint")
    assert not temporary.exists()


def test_a_damaged_file_gives_one_message_and_is_replaced(lab):
    server = lab.start(f"server {lab.nsd.endpoint}\n{PERSIST}")
    ask_all(lab, server, wild(3000))
    server.stop()
    content = bytearray(server.cache_path.read_bytes())
    content[len(content) // 2] ^= 1
    server.cache_path.write_bytes(content)

    server.start()
    assert 1500 < server.stats()["cache_loaded"] < 3000
    ask_all(lab, server, wild(3000))
    server.restart()
    assert server.stats()["cache_loaded"] == 3000
    assert server.log.count(f"{server.cache_path} is damaged") == 1


@pytest.mark.parametrize("content, message", [
    (b"shardns cache\r\n\0" + struct.pack(">I", 2) + b"to come", "from a newer shardns"),
    (b"root:x:0:0::/root:/bin/sh\n", "not a shardns cache file")], ids=["newer", "foreign"])
def test_a_file_that_is_not_understood_is_left_alone(lab, upstream, content, message):
    server = lab.prepare(f"server {upstream.endpoint}\n{PERSIST}")
    server.cache_path.write_bytes(content)
    server.start()
    assert server.lookup("a.test") == ["192.0.2.1"]
    with pytest.raises(ControlError, match=message):
        server.ctl("cache checkpoint")
    server.stop()
    assert server.cache_path.read_bytes() == content
    assert server.log.count(message) == 1


def test_a_second_writer_is_refused(lab, upstream):
    server = lab.start(f"server {upstream.endpoint}\n{PERSIST}")
    with open(server.cache_path.with_suffix(".tmp"), "w") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        with pytest.raises(ControlError, match="being written already"):
            server.ctl("cache checkpoint")
    assert server.ctl_json("cache checkpoint") == {"saved": 0}


def test_it_is_on_by_default_and_can_be_turned_off(lab, upstream):
    server = lab.start(f"server {upstream.endpoint}")
    server.ask("a.test")
    server.restart()
    assert list(cached(server)) == ["a.test"]
    server.stop()
    saved = server.cache_path.read_bytes()

    server.configure(f"server {upstream.endpoint}\ncache-persist no")
    server.start()
    assert not cached(server)
    with pytest.raises(ControlError, match="cache-persist is off"):
        server.ctl("cache checkpoint")
    server.stop()
    assert server.cache_path.read_bytes() == saved


def test_a_default_file_that_cannot_be_written_causes_no_message(root, lab, upstream):
    if LOCAL.run("unshare", "--mount", "true", check=False).returncode:
        pytest.skip("cannot make a mount namespace")
    hide = 'mount -t tmpfs -o ro tmpfs /var/cache && exec "$@"'
    server = lab.prepare("", launcher=["unshare", "--mount", "sh", "-c", hide, "sh"])
    server.preamble = server.preamble.replace(f"cache-file {server.cache_path}", "")
    server.configure(f"server {upstream.endpoint}")
    server.start()
    with pytest.raises(ControlError, match="/var/cache/shardns"):
        server.ctl("cache checkpoint")
    server.stop()
    assert "/var/cache" not in server.log


@pytest.fixture
def tiny_disk(root, tmp_path):
    path = tmp_path / "disk"
    path.mkdir()
    if LOCAL.run("mount", "-t", "tmpfs", "-o", "size=64k", "tmpfs", path, check=False).returncode:
        pytest.skip("cannot mount a tmpfs")
    yield path
    LOCAL.run("umount", "--lazy", path)


def test_a_full_disk_leaves_the_last_file(tiny_disk, lab):
    config = f"server {lab.nsd.endpoint}\ncache-file {tiny_disk}/new/cache\n"
    server = lab.start(config)
    ask_all(lab, server, wild(10))
    with pytest.raises(ControlError, match="under 128 MiB free"):
        server.ctl("cache checkpoint")
    server.configure(config + PERSIST)
    server.ctl("reload")
    server.ctl("cache checkpoint")

    ask_all(lab, server, wild(2000))
    with pytest.raises(ControlError, match="No space left"):
        server.ctl("cache checkpoint")
    assert server.lookup("www.example.test") == ["192.0.2.1"]
    server.restart()
    assert server.log.count("No space left") == 1
    assert server.stats()["cache_loaded"] == 10
    assert os.listdir(tiny_disk / "new") == ["cache"]
