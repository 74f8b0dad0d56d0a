"""FakeIP answers, and their life through reuse, reload and restart."""

import dns.message
import dns.rcode
import dns.reversename
import pytest

from harness.client import values
from harness.shardns import ControlError
from harness.wait import wait_until

RULES = """
    server {upstream}
    resolvers 2
    state-file state
    store-fakeip yes
    domain-set -name fake -entry fake.test
    rule -domain fake -to fakeip
    fakeip {ranges}
"""
BOTH = "-inet4 198.18.0.0/15 -inet6 fc00::/18"


@pytest.fixture
def upstream(lab):
    mock = lab.mock()
    mock.set("*", "A", "192.0.2.1")
    mock.set("*", "HTTPS", "1 . ipv4hint=192.0.2.1")
    mock.set("*", "SVCB", "1 . ipv4hint=192.0.2.1")
    mock.set("*", "TXT", "real")
    return mock


def rules(upstream, ranges):
    return RULES.format(upstream=upstream.endpoint, ranges=ranges)


def holder(server, address):
    return server.lookup(dns.reversename.from_address(address).to_text(), "PTR")


def everywhere(server, name, qtype="A"):
    """The one answer that every worker gives."""
    answers = {tuple(values(reply, qtype)) for reply in server.ask_from_many_ports(name, qtype)}
    assert len(answers) == 1
    return list(answers.pop())


def test_both_families_and_their_pointers(lab, upstream):
    server = lab.start(rules(upstream, BOTH + " -ttl 77"))
    assert server.ask("2.0.18.198.in-addr.arpa", "PTR").rcode() == dns.rcode.NXDOMAIN
    assert server.lookup("a.fake.test") == ["198.18.0.2"]
    assert server.lookup("b.fake.test", tcp=True) == ["198.18.0.3"]
    assert server.lookup("b.fake.test", "AAAA") == ["fc00::2"]
    assert holder(server, "198.18.0.2") == ["a.fake.test."]
    assert holder(server, "fc00::2") == ["b.fake.test."]
    assert server.lookup("real.test") == ["192.0.2.1"]
    assert [request.name for request in upstream.asked()] == ["real.test"]

    hits = server.stats()["shard_hits"]
    assert [server.ask("a.fake.test").answer[0].ttl for _ in range(5)] == [77] * 5
    assert server.stats()["shard_hits"] == hits + 5

    assert server.ctl_json("fakeip lookup B.Fake.Test.") == [
        {"name": "b.fake.test", "address": "198.18.0.3"},
        {"name": "b.fake.test", "address": "fc00::2"}]
    assert server.ctl_json("fakeip lookup fc00::2")[0]["name"] == "b.fake.test"
    with pytest.raises(ControlError, match="no FakeIP mapping"):
        server.ctl("fakeip lookup 198.18.0.9")


def test_every_spelling_has_one_address_and_is_echoed(lab, upstream):
    server = lab.start(rules(upstream, BOTH))
    for pattern in range(100):
        label = "".join(c.upper() if pattern >> i & 1 else c for i, c in enumerate("spelling"))
        query = dns.message.make_query(label + ".fAke.test", "A").to_wire()
        reply = server.client.exchange_bytes(query)
        assert reply[12:len(query)] == query[12:]
        assert values(dns.message.from_wire(reply)) == ["198.18.0.2"]
    assert server.stats()["fakeip_mappings"] == 1


def test_no_real_address_gets_out(lab, upstream):
    server = lab.start(rules(upstream, "-inet4 198.18.0.0/15"))
    for qtype in "HTTPS", "SVCB", "AAAA":
        reply = server.ask("a.fake.test", qtype)
        assert (reply.rcode(), reply.answer) == (dns.rcode.NOERROR, [])
    assert not upstream.asked()
    assert server.lookup("a.fake.test", "TXT") == ['"real"']


def test_a_tiny_pool_stays_one_to_one_on_two_workers(packet_lab):
    server = packet_lab.start(rules(packet_lab.mock(), "-inet4 10.9.0.0/29"))
    for number in range(12):
        name, address = f"n{number}.fake.test", f"10.9.0.{2 + number % 5}"
        assert everywhere(server, name) == [address]
        assert everywhere(server, dns.reversename.from_address(address).to_text(), "PTR") == [
            name + "."]
    # n6 lost 10.9.0.3 to n11 while both shards held it.
    assert everywhere(server, "n6.fake.test") == ["10.9.0.4"]
    assert server.stats()["fakeip_mappings"] == 5


def test_a_name_answered_by_the_shard_keeps_its_address(lab, upstream):
    server = lab.start(rules(upstream, "-inet4 10.9.0.0/29"))
    for number in range(5):
        server.lookup(f"n{number}.fake.test")
    hits = server.stats()["shard_hits"]
    wait_until(lambda: server.lookup("n0.fake.test") and server.stats()["shard_hits"] > hits)
    assert server.lookup("new.fake.test") == ["10.9.0.3"]
    server.restart()
    assert server.lookup("newer.fake.test") == ["10.9.0.4"]
    assert server.lookup("n0.fake.test") == ["10.9.0.2"]


def test_mappings_outlive_reload_and_restart_unless_their_range_changes(lab, upstream):
    server = lab.start(rules(upstream, BOTH))
    for name in "a.fake.test", "b.fake.test":
        server.lookup(name)
        server.lookup(name, "AAAA")
    for change in (lambda: server.ctl("reload")), server.restart:
        change()
        assert holder(server, "198.18.0.3") == holder(server, "fc00::3") == ["b.fake.test."]
        assert server.lookup("b.fake.test") == ["198.18.0.3"]

    server.configure(rules(upstream, "-inet4 198.18.0.0/16 -inet6 fc00::/18"))
    server.ctl("reload")
    assert holder(server, "198.18.0.3") == []
    assert server.lookup("b.fake.test") == ["198.18.0.2"]
    assert server.lookup("b.fake.test", "AAAA") == ["fc00::3"]

    server.configure(rules(upstream, "-inet4 198.18.0.0/16 -inet6 fd00::/64"))
    server.restart()
    assert holder(server, "198.18.0.2") == ["b.fake.test."]
    assert server.lookup("b.fake.test", "AAAA") == ["fd00::2"]


def test_flush_reaches_the_shards_and_the_file(packet_lab):
    server = packet_lab.start(rules(packet_lab.mock(), BOTH))
    assert everywhere(server, "a.fake.test") == ["198.18.0.2"]
    assert everywhere(server, "b.fake.test") == ["198.18.0.3"]
    assert server.ctl_json("fakeip flush") == {"removed": 2}
    assert everywhere(server, "a.fake.test") == ["198.18.0.4"]
    server.restart()
    assert server.stats()["fakeip_mappings"] == 1


def test_it_works_without_a_state_file(lab, upstream):
    server = lab.start(f"server {upstream.endpoint}\nfakeip {BOTH}\nrule -to fakeip")
    assert server.lookup("any.test") == ["198.18.0.2"]
    assert server.ctl_json("store") == {"state": "memory only"}
    with pytest.raises(ControlError, match="no state-file"):
        server.ctl("store sync")
