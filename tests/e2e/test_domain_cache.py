"""The domain.cache files and the cold start."""

import re
import threading

import pytest

from harness.shardns import ControlError
from harness.wait import wait_until


@pytest.fixture
def upstream(lab):
    mock = lab.mock()
    mock.set("*", "A", "192.0.2.1")
    return mock


@pytest.fixture
def output(lab):
    return lab.directory / "main.txt"


def without_ttls(text):
    return [re.sub(r"\|[1-9]\d*(\|[^|]+\|)$", r"|T\1", line) for line in text.splitlines()]


def lines_of(path):
    return without_ttls(path.read_text()) if path.exists() else []


def names_in(path):
    return [line.split("|")[3] for line in lines_of(path)]


def write_names(path, count):
    names = [f"n{number:02}.test" for number in range(count)]
    path.write_text("".join(f"|main|.|{name}|60|192.0.2.9(A)|\n" for name in names))
    return names


def hold_replies(upstream):
    """Each release of the semaphore lets one name be answered, however often it is asked."""
    permits, gates = threading.Semaphore(0), {}

    def handler(request):
        mine = threading.Event()
        gate = gates.setdefault(request.name, mine)
        if gate is mine and permits.acquire(timeout=30):
            gate.set()
        return upstream.answer_from_records(request) if gate.wait(30) else None

    upstream.handler = handler
    return permits


def asked_names(upstream):
    return {request.name for request in upstream.asked()}


def test_each_instance_writes_one_line_for_a_name_and_type(lab, upstream, output):
    upstream.set("a.b.net.test", "AAAA", "2001:db8::5")
    upstream.set("img.ads.test", "A", "192.0.2.5", "192.0.2.6")
    upstream.set("note.test", "TXT", r'"a|b\010c"')
    rules = lab.write("rules.txt", "ads.test\n*.net.test\nregexp:^(one|two)\\.test$\n")
    other = lab.directory / "made" / "lan.txt"
    server = lab.start(f"""
        server {upstream.endpoint}
        domain-set -name listed -file {rules}
        domain-set -name lan -entry lan.test
        rule -domain listed -to default
        rule -domain lan -to default -cache lan
        address /local.test/192.0.2.7
        domain-rules /private.test/ -no-cache
        domain.cache main -output {output}
        domain.cache lan -output {other} -max-ttl 20""")
    server.ask("IMG.ads.test", want_dnssec=True)
    for name, qtype in [("img.ads.test", "A"), ("img.ads.test", "MX"), ("a.b.net.test", "AAAA"),
                        ("one.test", "A"), ("note.test", "TXT"), (r"x|\010.test", "A"),
                        ("nas.lan.test", "A"), ("local.test", "A"), ("private.test", "A")]:
        server.ask(name, qtype)

    assert [row["lines"] for row in server.ctl_json("domain-cache write")] == [6, 1]
    expected = ["|main|*.net.test|a.b.net.test|T|2001:db8::5(AAAA)|",
                "|main|ads.test|img.ads.test|T|192.0.2.5,192.0.2.6(A)|",
                "|main|ads.test|img.ads.test|T|NODATA(MX)|",
                r'|main|.|note.test|T|"a\124b\010c"(TXT)|',
                r"|main|regexp:^(one\124two)\.test$|one.test|T|192.0.2.1(A)|",
                r"|main|.|x\124\010.test|T|192.0.2.1(A)|"]
    assert lines_of(output) == expected
    assert lines_of(other) == ["|lan|lan.test|nas.lan.test|T|192.0.2.1(A)|"]
    assert int(other.read_text().split("|")[4]) <= 20
    assert without_ttls(server.ctl("domain-cache main")) == expected
    assert without_ttls(server.ctl("domain-cache")) == expected + lines_of(other)
    with pytest.raises(ControlError, match='no domain.cache "nope"'):
        server.ctl("domain-cache nope")


def test_the_file_follows_expiry_reloads_and_the_exit(lab, upstream, output):
    upstream.set("short.test", "A", "192.0.2.2", ttl=3)
    config = f"server {upstream.endpoint}\n"
    server = lab.start(config)
    with pytest.raises(ControlError, match="-output"):
        server.ctl("domain-cache write")
    server.ask("blocked.test")
    server.ask("long.test")
    server.configure(config + f"address /blocked.test/#\n"
                              f"domain.cache main -output {output} -interval 1s")
    server.ctl("reload")
    server.ask("short.test")
    wait_until(lambda: names_in(output) == ["long.test", "short.test"], "the first write")
    wait_until(lambda: names_in(output) == ["long.test"], "the sweep")
    assert server.lookup("last.test") == ["192.0.2.1"]
    server.stop()
    assert names_in(output) == ["last.test", "long.test"]


def test_cold_start_reads_every_form_and_rewrites_the_file(lab, upstream, output):
    upstream.set("*", "AAAA", "2001:db8::1")
    output.write_text("|main|list|four.test|60|\r\n|main|.|five.test|60|::9(AAAA)|\r\n"
                      "nonsense\r\n|up|.|up|six.test.|60|192.0.2.9|\r\n"
                      "|main|.|blocked.test|60|192.0.2.9(A)|\r\n", encoding="utf-16")
    server = lab.start(f"""server {upstream.endpoint}\naddress /blocked.test/#
        domain.cache main -output {output}""")
    server.wait_for_log("cold start of main done: 3 answered, 0 failed, 1 no longer cached")
    assert f"{output}:3: expected" in server.log
    assert lines_of(output) == ["|main|.|five.test|T|2001:db8::1(AAAA)|",
                                "|main|.|four.test|T|192.0.2.1(A)|",
                                "|main|.|six.test|T|192.0.2.1(A)|"]
    assert server.lookup("six.test") == ["192.0.2.1"]
    assert len(upstream.asked()) == 3


def test_cold_start_renews_loaded_entries_within_its_parallelism(lab, upstream, output):
    names = write_names(output, 12)
    server = lab.start(f"""server {upstream.endpoint}\ncache-persist yes
        domain.cache main -output {output} -cold-start-parallel 3 -cold-start-timeout 60s""")
    server.wait_for_log("12 answered")
    server.stop()
    upstream.requests.clear()
    upstream.set("*", "A", "192.0.2.2")
    permits = hold_replies(upstream)

    server.start()
    wait_until(lambda: len(asked_names(upstream)) >= 3, "the first three")
    assert all(server.lookup(name) == ["192.0.2.1"] for name in names)
    assert len(asked_names(upstream)) == 3
    permits.release(12)
    server.wait_for_log("12 answered")
    assert lines_of(output) == [f"|main|.|{name}|T|192.0.2.2(A)|" for name in names]
    assert all(server.lookup(name) == ["192.0.2.2"] for name in names)


def test_cold_start_times_out_and_an_outage_costs_no_loaded_entry(lab, upstream, output):
    config = f"server {upstream.endpoint}\ncache-persist yes\ndomain.cache main -output {output}"
    server = lab.start(config)
    server.ask("n00.test")
    server.stop()
    write_names(output, 4)
    upstream.handler = lambda request: None

    server.configure(config + " -cold-start-parallel 1 -cold-start-timeout 50ms")
    server.start()
    server.wait_for_log("0 answered, 4 failed")
    assert server.lookup("n00.test") == ["192.0.2.1"]


def test_an_outage_at_the_start_loses_no_name_but_a_dead_one_leaves(lab, upstream, output):
    names = write_names(output, 3)
    pending = [f"|main|.|{name}|T|PENDING(A)|" for name in names]
    upstream.handler = lambda request: request.reply(rcode="REFUSED")
    server = lab.prepare(f"""server {upstream.endpoint}\ncache-persist no
        domain.cache main -output {output}""")
    for _ in range(2):
        server.start()
        server.wait_for_log("0 answered, 3 failed")
        server.stop()
        assert lines_of(output) == pending

    with output.open("a") as file:
        file.write("|main|.|unlucky.test|60|192.0.2.9(A)|\n")
    upstream.handler = lambda request: (upstream.answer_from_records(request)
                                        if request.name == names[0]
                                        else request.reply(rcode="SERVFAIL"))
    server.start()
    server.wait_for_log("1 answered, 3 failed")
    assert lines_of(output) == ["|main|.|n00.test|T|192.0.2.1(A)|",
                                "|main|.|unlucky.test|T|PENDING(A)|"]


def test_an_interrupted_cold_start_loses_no_name(lab, upstream, output):
    names = write_names(output, 10)
    permits = hold_replies(upstream)
    server = lab.start(f"""server {upstream.endpoint}\ncache-persist no
        domain.cache main -output {output} -cold-start-parallel 1 -cold-start-timeout 60s""")
    permits.release(3)
    wait_until(lambda: server.stats()["cold_start_pending"] == 7, "three answers")
    server.ctl("domain-cache write")
    assert names_in(output) == names
    server.stop()
    assert lines_of(output) == ([f"|main|.|{name}|T|192.0.2.1(A)|" for name in names[:3]] +
                                [f"|main|.|{name}|T|PENDING(A)|" for name in names[3:]])
    permits.release(10)
    server.start()
    server.wait_for_log("10 answered")


def test_cold_start_fills_the_instance_of_a_listener(lab, upstream, output):
    write_names(output, 2)
    server = lab.prepare(f"""server {upstream.endpoint}\ndomain.cache lan -output {output}
        rule -client 127.0.0.1/32 -to default -cache lan""")
    server.start()
    server.wait_for_log("cold start of lan done: 2 answered")
    assert lines_of(output) == [f"|lan|.|n0{n}.test|T|192.0.2.1(A)|" for n in range(2)]


def test_cold_start_can_be_off(lab, upstream, output):
    write_names(output, 2)
    server = lab.start(f"""server {upstream.endpoint}
        domain.cache main -output {output} -cold-start no""")
    server.ask("a.test")
    server.stop()
    assert names_in(output) == ["a.test"]
    assert asked_names(upstream) == {"a.test"}


def test_an_offline_run_touches_no_file(lab, upstream, output):
    config = f"server {upstream.endpoint}\ncache-persist yes\ndomain.cache main -output {output}"
    server = lab.start(config)
    recording = lab.directory / "recording.json"
    server.ask("a.test")
    server.ctl("packet-cache save", recording)
    server.stop()
    before = output.read_bytes(), server.cache_path.read_bytes()

    server.start("--restore", recording, "--offline")
    for command in "domain-cache write", "cache checkpoint":
        with pytest.raises(ControlError, match="offline"):
            server.ctl(command)
    server.stop()
    assert (output.read_bytes(), server.cache_path.read_bytes()) == before
    assert "cold start" not in server.log
