"""Rules at work in the running server, and the commands that show them."""

import dataclasses

import dns.rcode
import pytest

from harness.client import Client, values
from harness.lab import CLIENT_DEVICE
from harness.network import free_port
from harness.shardns import ControlError

HOME, AWAY = "192.0.2.1", "198.51.100.1"


def two_upstreams(lab):
    """The mocks and their directives. `away` is the default group too."""
    home, away = lab.mock(), lab.mock()
    home.set("*", "A", HOME)
    away.set("*", "A", AWAY)
    return home, away, (f"server {home.endpoint} -group home -exclude-default-group\n"
                        f"server {away.endpoint} -group away\n"
                        "ip-set -name near -entry 192.0.2.0/24\n")


def outcomes(client, name):
    """What all the workers say."""
    return {",".join(values(reply)) or dns.rcode.to_text(reply.rcode())
            for reply in client.ask_from_many_ports(name)}


def test_lists_rules_and_blocked_aliases(packet_lab):
    lab = packet_lab
    home, away, config = two_upstreams(lab)
    away.handler = lambda request: (
        request.reply("@ 60 CNAME x.ads.test", f"x.ads.test 60 A {AWAY}")
        if request.name == "cloak.test" else away.answer_from_records(request))
    ads = lab.write("ads.txt", "||ads.test^\n@@||fine.ads.test^\n||banner*.test^\n")
    wide = lab.write("wide.txt", "shop.test\nkeyword:intranet\nnot a name\n")
    server = lab.start(config + f"""
        domain-set -name ads -file {ads}
        domain-set -name wide -file {wide}
        domain-set -name deep -entry cdn.shop.test
        rule -domain ads -to block
        rule -group shops -domain wide -to home
        rule -group shops -domain deep -to away
        rule -qtype TXT -to rcode:REFUSED
        address /nas.test/192.0.2.77""")

    for name, expected in [("x.ADS.test", "NXDOMAIN"), ("banner12.test", "NXDOMAIN"),
                           ("fine.ads.test", AWAY), ("www.shop.test", HOME),
                           ("a.cdn.shop.test", AWAY), ("myintranet.test", HOME),
                           ("myshop.test", AWAY), ("nas.test", "192.0.2.77"),
                           ("cloak.test", "NXDOMAIN"), ("cloak.test", "NXDOMAIN")]:
        assert outcomes(server, name) == {expected}, name
    assert server.ask("a.test", "TXT").rcode() == dns.rcode.REFUSED
    assert len(away.asked("cloak.test")) == 1
    assert not away.asked("x.ads.test") and not away.asked("www.shop.test")
    assert [(row["name"], row["entries"], row["skipped"]) for row in server.ctl_json("lists")] == [
        ("ads", 3, 0), ("wide", 2, 1), ("deep", 1, 0), ("near", 1, 0)]


def test_final_falls_back_on_a_far_address_an_error_and_silence(lab):
    home, away, config = two_upstreams(lab)
    home.handler = lambda request: {
        "near.test": request.reply(f"@ 60 A {HOME}"),
        "far.test": request.reply("@ 60 A 203.0.113.1"),
        "broken.test": request.reply(rcode="SERVFAIL"),
    }.get(request.name)
    server = lab.start(config + "final -to home -accept-ip near -fallback away")

    assert server.lookup("near.test") == [HOME]
    assert not away.asked()
    for name in "far.test", "broken.test", "silent.test":
        assert server.lookup(name) == [AWAY]
        assert home.asked(name)


def test_clients_keep_their_own_answers(packet_lab):
    home, away, config = two_upstreams(packet_lab)
    packet_lab.client_host.add_addresses(CLIENT_DEVICE, "10.53.0.3/24", "10.53.0.4/24")
    server = packet_lab.start(config + """
        rule -client 10.53.0.3 -to home
        client-rules 10.53.0.4/32 -group home""")
    by_rule, by_client_rule = (dataclasses.replace(server.client, source=source)
                               for source in ("10.53.0.3", "10.53.0.4"))

    for _ in range(2):
        assert outcomes(by_rule, "a.test") == {HOME}
        assert outcomes(server, "a.test") == {AWAY}
        assert outcomes(by_client_rule, "a.test") == {HOME}
    assert (len(home.asked()), len(away.asked())) == (1, 1)
    assert len(server.ctl("domain-cache").splitlines()) == 1


def test_listeners_keep_their_own_answers_and_explain_says_why(lab):
    home, away, config = two_upstreams(lab)
    guests = Client("127.0.0.1", free_port())
    ads = lab.write("ads.txt", "# A list\nads.test\n")
    server = lab.start(config + f"""bind {guests.endpoint} -name guests
        domain-set -name ads -file {ads}
        rule -domain ads -client 10.0.0.0/8 -to block
        rule -listener guests -to home""")
    assert server.ctl_json("explain a.test")["cached"] == []
    for _ in range(2):
        assert (server.lookup("a.test"), guests.lookup("a.test")) == ([AWAY], [HOME])
    assert (len(home.asked()), len(away.asked())) == (1, 1)

    for words, group, address in ("", "default", AWAY), ("guests", "home", HOME), (
            "a 127.0.0.1 guests", "home", HOME):
        why = server.ctl_json("explain A.test", words)
        assert [step["group"] for step in why["steps"]] == [group]
        assert len(why["cached"]) == 2
        assert [(row["answer"], row["state"]) for row in why["cached"] if row["this_route"]] == [
            (f"{address}(A)", "fresh")]

    why = server.ctl_json("explain x.ads.test AAAA 10.1.2.3")
    assert (why["type"], why["rule"], why["steps"][0]["blocked"]) == ("AAAA", "ads.test", True)
    assert why["lists"] == [{"list": "ads", "entry": "ads.test", "entry_line": 2}]
    assert "shardns.conf:" in server.ctl("explain x.ads.test 10.1.2.3")
    assert "steps" not in server.ctl_json("explain a.test 203.0.113.9")
    for words in "a..test", "a.test AAA", "a.test A 10.0.0.1 nobody":
        with pytest.raises(ControlError, match=f'"{words.split()[-1]}" is no'):
            server.ctl("explain", words)


def test_rule_cache_hints_but_never_decides_and_a_reload_empties_it(lab):
    home, away, config = two_upstreams(lab)
    home.set("far.shop.test", "A", "203.0.113.1")
    shops = lab.write("shops.txt", "*.shop.test\nregexp:^(one|two)\\.test$\n")
    server = lab.start(config + f"""resolvers 1
        domain-set -name shops -file {shops}
        rule -domain shops -to home -accept-ip near
        rule -domain shops -to away""")

    assert server.lookup("far.shop.test") == [AWAY]
    assert server.ctl("rule-cache") == "|*.shop.test|away|\n"
    assert server.lookup("near.shop.test") == [HOME]
    assert server.stats()["rule_cache_hits"] == 1
    server.ask("two.test")
    assert sorted(server.ctl("rule-cache").splitlines()) == [
        "|*.shop.test|home|", r"|regexp:^(one\124two)\.test$|home|"]
    server.ctl("reload")
    assert server.ctl("rule-cache") == ""
