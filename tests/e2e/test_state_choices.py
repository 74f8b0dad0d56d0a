"""Selectors, expand state, the mode and the rejected-response cache."""

import dns.rcode
import pytest

from harness.client import values
from harness.shardns import ControlError
from harness.wait import wait_until

HOME, AWAY = "192.0.2.1", "198.51.100.1"


def upstreams(lab):
    home, away = lab.mock(), lab.mock()
    home.set("*", "A", HOME)
    away.set("*", "A", AWAY)
    return home, away, (f"server {home.endpoint} -group home\n"
                        f"server {away.endpoint} -group away\nstate-file state\n")


CHOICES = """
selector pick -member home -member away
rule -mode Direct -to home
final -to pick
"""


def test_a_switch_reaches_every_worker_at_once(packet_lab):
    server = packet_lab.start(upstreams(packet_lab)[2] + CHOICES)
    for command, expected in (("select", HOME), ("select pick away", AWAY), ("mode direct", HOME),
                              ("mode Rule", AWAY), ("select pick home", HOME)):
        server.ctl(command)
        for _ in range(2):
            assert {values(reply)[0] for reply in server.ask_from_many_ports("a.test")} == {
                expected}


def test_choices_survive_reload_and_a_crash(lab):
    servers = upstreams(lab)[2]
    server = lab.start(servers + CHOICES)
    assert server.ctl_json("expand pick") == {"expand": "unset"}
    for command in "select pick away", "expand pick YES", "mode DIRECT", "reload", "store sync":
        server.ctl(command)
    server.kill()
    server.start()
    assert server.ctl_json("select") == [
        {"selector": "pick", "selected": "away", "members": ["home", "away"]}]
    assert server.ctl_json("expand pick") == {"expand": "yes"}
    assert server.ctl_json("mode") == {"mode": "Direct", "modes": ["Rule", "Direct"]}
    assert server.lookup("a.test") == [HOME]

    server.configure(servers + "selector pick -member home\nfinal -to pick")
    server.restart()
    assert server.ctl_json("select pick")["selected"] == "home"
    assert server.ctl_json("mode")["mode"] == "Rule"


def test_bad_choices_are_refused(lab):
    server = lab.start(upstreams(lab)[2] + CHOICES)
    for command, reason in (("select other", "no selector"), ("select other home", "no selector"),
                            ("select pick default", "not a member"),
                            ("mode Global", "not among the modes: Rule, Direct"),
                            ("expand other no", "no selector"), ("expand pick 2", "yes nor no")):
        with pytest.raises(ControlError, match=reason):
            server.ctl(command)
    assert server.lookup("a.test") == [HOME]


def filtered(accepted="192.0.2.0/24", more=""):
    return (f"resolvers 2\nstore-rdrc yes\ncache-persist no\nip-set -name local -entry {accepted}\n"
            f"rule -to home -accept-ip local\nfinal -to away\n{more}")


def ask_afresh(server, name, qtype="A"):
    server.ctl("cache flush")
    return server.lookup(name, qtype)


def test_a_rejection_is_remembered_until_its_grounds_change(lab):
    home, _, servers = upstreams(lab)
    foreign = [f"foreign{number}.test" for number in range(8)]
    for name in foreign:
        home.set(name, "A", "203.0.113.1")
    server = lab.start(servers + filtered())
    for _ in range(2):
        assert [ask_afresh(server, name) for name in foreign * 2] == [[AWAY]] * 16
        assert ask_afresh(server, "good.test") == [HOME]
        server.restart()
    assert [len(home.asked(name)) for name in foreign] == [1] * 8
    assert sorted((row["name"], row["type"], row["group"])
                  for row in server.ctl_json("rdrc show")) == [(n, "A", "home") for n in foreign]

    server.configure(servers + filtered("203.0.113.0/24"))
    server.ctl("reload")
    assert server.lookup(foreign[0]) == ["203.0.113.1"]
    assert server.ctl_json("rdrc flush") == {"removed": 8}
    server.restart()
    assert server.ctl_json("rdrc show") == []


def test_failures_and_empty_answers_record_nothing(lab):
    home, _, servers = upstreams(lab)
    server = lab.start(servers + filtered())
    assert server.ask("good.test", "AAAA").rcode() == dns.rcode.NOERROR
    for handler in (lambda request: request.reply(rcode="SERVFAIL"),
                    lambda request: request.negative(), lambda request: None):
        home.handler = handler
        assert ask_afresh(server, "good.test") == [AWAY]
    assert server.ctl_json("rdrc show") == []
    home.handler = home.answer_from_records
    server.restart()
    assert server.lookup("good.test") == [HOME]


def test_rejections_are_bounded_and_expire(lab):
    home, _, servers = upstreams(lab)
    server = lab.start(servers + filtered("10.0.0.0/8", "rdrc-size 4\nrdrc-timeout 1s"))
    for number in range(20):
        assert server.lookup(f"n{number}.test") == [AWAY]
    assert server.stats()["rdrc_entries"] <= 4
    wait_until(lambda: server.stats()["rdrc_entries"] == 0, "the sweep")
    assert ask_afresh(server, "n19.test") == [AWAY]
    assert len(home.asked("n19.test")) == 2
