"""Reloading by command, by signal and when a list changes."""

import signal

import dns.rcode
import pytest

from harness.client import values
from harness.load import steady_load
from harness.shardns import ControlError
from harness.wait import wait_until

# Half of the load is hits, and half misses that are in flight whenever the rules change.
LOAD = [name for number in range(200)
        for name in (f"n{number}.wild.example.test", "zero.example.test")]


def blocked(server, name):
    """By every worker; they may not disagree."""
    rcodes = {reply.rcode() for reply in server.ask_from_many_ports(name)}
    assert len(rcodes) == 1
    return rcodes == {dns.rcode.NXDOMAIN}


def blocking(lab, path):
    return (f"server {lab.nsd.endpoint}\ndomain-set -name ads -file {path}\n"
            "rule -domain ads -to block\n")


def await_figure(server, name, value):
    wait_until(lambda: server.stats()[name] >= value, f"{name} to reach {value}", timeout=90)


def test_each_way_to_reload_loses_no_query(packet_lab):
    lab = packet_lab
    ads = lab.write("ads.txt", "ads.test\n")
    config = blocking(lab, ads) + "resolvers 2\n"
    server = lab.start(config)
    assert not any(blocked(server, f"{name}.wild.example.test") for name in "abc")

    with steady_load(lab, server, LOAD):
        server.configure(config + "address /a.wild.example.test/#")
        server.ctl("reload")
        assert blocked(server, "a.wild.example.test")

        # The TTL bound changes every route, so the whole load is fetched again.
        server.configure(config + "address /b.wild.example.test/#\nrr-ttl-max 100")
        server.send_signal(signal.SIGHUP)
        await_figure(server, "reloads", 2)
        assert blocked(server, "b.wild.example.test")
        assert not blocked(server, "a.wild.example.test")

        ads.write_text("c.wild.example.test\n")
        await_figure(server, "reloads", 3)
        assert blocked(server, "c.wild.example.test")


def test_answers_stay_cached_unless_their_route_changed(packet_lab):
    old, new = packet_lab.mock(), packet_lab.mock()
    old.set("*", "A", "192.0.2.1")
    new.set("*", "A", "192.0.2.2")
    server = packet_lab.start(f"server {old.endpoint}")
    server.ask_from_many_ports("stays.test")
    server.ask_from_many_ports("moves.test")

    server.configure(f"""server {new.endpoint} -group new -exclude-default-group
        server {old.endpoint}\nnameserver /moves.test/new""")
    server.ctl("reload")
    for name, address in ("stays.test", "192.0.2.1"), ("moves.test", "192.0.2.2"):
        assert all(values(reply) == [address] for reply in server.ask_from_many_ports(name))
    assert (len(old.asked()), len(new.asked())) == (2, 1)


def test_a_bad_configuration_or_list_leaves_the_old_one(lab):
    ads = lab.write("ads.txt", "www.example.test\n")
    config = blocking(lab, ads)
    server = lab.start(config)

    server.configure(config + "address /mail.example.test/#\nrule -to nowhere")
    with pytest.raises(ControlError, match=r"shardns.conf:\d+: .*nowhere.* stays in force"):
        server.ctl("reload")
    server.send_signal(signal.SIGHUP)
    await_figure(server, "reload_failures", 2)

    server.configure(config)
    ads.write_text("<!DOCTYPE html>\n<html><body>502 Bad Gateway</body></html>\n")
    await_figure(server, "reload_failures", 3)
    assert "HTML" in server.log
    ads.unlink()
    with pytest.raises(ControlError, match="ads.txt"):
        server.ctl("reload")
    assert blocked(server, "www.example.test") and not blocked(server, "mail.example.test")

    ads.write_text("mail.example.test\nregexp:(\n")
    await_figure(server, "reloads", 1)
    assert "ads.txt:2" in server.log
    assert blocked(server, "mail.example.test") and not blocked(server, "www.example.test")


def test_settings_that_need_a_restart_are_named(lab, server):
    config = f"server {lab.nsd.endpoint}\n"
    server.configure(config + "cache-size 77\nresolvers 3\naddress /www.example.test/#")
    reply = server.ctl("reload")
    assert "restart" in reply and "cache-size" in reply and "resolvers" in reply
    assert blocked(server, "www.example.test")

    server.configure(config + "domain.cache more")
    with pytest.raises(ControlError, match="restart is needed to change domain.cache"):
        server.ctl("reload")
    assert blocked(server, "www.example.test")


def test_a_million_names_come_into_force_under_load(packet_lab):
    lab = packet_lab
    server = lab.start(f"server {lab.nsd.endpoint}")
    ads = lab.write("ads.txt", "".join(f"ad{n}.wild.example.test\n" for n in range(1_000_000)))
    assert not blocked(server, "ad999999.wild.example.test")

    with steady_load(lab, server, LOAD):
        server.configure(blocking(lab, ads))
        server.ctl("reload", timeout=120)
    assert server.ctl_json("lists")[0]["entries"] == 1_000_000
    assert blocked(server, "ad999999.wild.example.test")
    assert not blocked(server, "ad1000000.wild.example.test")


def test_a_list_that_becomes_empty_is_reported(lab):
    names = lab.write("names.txt", "a.test\nb.test\n")
    server = lab.start(f"domain-set -name ads -file {names}\nrule -domain ads -to block")
    names.write_text("")
    server.wait_for_log("the list ads is empty now; it had 2 entries")
