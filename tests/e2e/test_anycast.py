"""Two nodes with config/bird.conf behind a router that spreads queries over both (ECMP).

    client ── router ─┬─ node 1, 10.53.1.1
                      └─ node 2, 10.53.2.1      both serve 10.99.0.53 and fd99::53
"""

import concurrent.futures
import contextlib
import json
import re
import threading
import time

import pytest

from freeze import frozen_thread
from harness import SOURCE_ROOT
from harness.client import Client, values
from harness.network import add_veth
from harness.process import Process
from harness.shardns import Shardns
from harness.wait import wait_until

SERVICE = "10.99.0.53", "fd99::53"
ROUTER = """
router id 10.53.0.1;
log stderr all;
protocol device {}
protocol bfd { interface "*" { interval 500 ms; multiplier 5; }; }
protocol kernel { merge paths on; ipv4 { export all; }; }
protocol kernel { merge paths on; ipv6 { export all; }; }
template bgp node { local as 65000; passive on; bfd on; error wait time 1, 1; }
"""
PEER = """
protocol bgp from node {{ neighbor 10.53.{0}.1 as 65053; ipv4 {{ import all; export none; }}; }}
protocol bgp from node {{ neighbor fd53:{0}::1 as 65053; ipv6 {{ import all; export none; }}; }}
"""


def start_bird(lab, host, config):
    directory = lab.subdirectory("bird")
    (directory / "bird.conf").write_text(config)
    bird = Process(["bird", "-f", "-c", "bird.conf", "-s", "bird.ctl"], directory / "stderr.log",
                   host)
    lab.cleanup.callback(bird.stop)


class Site:
    """Node N answers who.test with 192.0.2.N."""

    def __init__(self, lab):
        self.router, client = lab.namespace(), lab.namespace()
        for key in ("ipv4/ip_forward", "ipv6/conf/all/forwarding",
                    "ipv4/fib_multipath_hash_policy", "ipv6/fib_multipath_hash_policy"):
            self.router.sysctl(key, 1)
        for host in self.router, client:
            host.sysctl("ipv6/conf/default/accept_dad", 0)
        add_veth(self.router, "clients", client, "uplink")
        self.router.add_addresses("clients", "10.53.0.1/24", "fd53::1/64")
        client.add_addresses("uplink", "10.53.0.2/24", "fd53::2/64")
        client.ip("route add default via 10.53.0.1", "route add ::/0 via fd53::1")
        self.clients = [Client(address, host=client) for address in SERVICE]
        self.nodes = {number: self.add_node(lab, number) for number in (1, 2)}
        start_bird(lab, self.router, ROUTER + PEER.format(1) + PEER.format(2))

    def add_node(self, lab, number):
        host, v4, v6 = lab.namespace(), f"10.53.{number}.", f"fd53:{number}::"
        add_veth(self.router, f"node{number}", host, "wire")
        self.router.add_addresses(f"node{number}", f"{v4}2/24", f"{v6}2/64")
        node = Shardns(lab.subdirectory("node"), self.clients[0], host=host)
        node.configure(f"""
            port dns0 -dev net_af_packet0,iface=wire -ip {v4}1/24 -ip {v6}1/64 \\
                -gateway {v4}2 -gateway {v6}2 -service-ip {SERVICE[0]} -service-ip {SERVICE[1]}
            server 127.0.0.1:5300
            address /who.test/192.0.2.{number}
            """)
        node.start()
        lab.cleanup.callback(node.stop)
        config = (SOURCE_ROOT / "config/bird.conf").read_text()
        for name, value in {"NODE4": f"{v4}1", "ROUTER4": f"{v4}2", "ROUTER6": f"{v6}2"}.items():
            config = re.sub(f"define {name} = .*", f"define {name} = {value};", config)
        start_bird(lab, host, config)
        return node

    def next_hops(self, address):
        routes = json.loads(self.router.run("ip", "-j", "-6" if ":" in address else "-4", "route",
                                            "show", address).stdout)
        return {int(hop["dev"][-1]) for route in routes for hop in route.get("nexthops", [route])}

    def wait_until_served_by(self, *numbers, timeout=30):
        wait_until(lambda: all(self.next_hops(address) == set(numbers) for address in SERVICE),
                   f"routes to the nodes {numbers}", timeout)
        for client in self.clients:
            answers = {values(reply)[0] for reply in client.ask_from_many_ports("who.test")}
            assert answers == {f"192.0.2.{number}" for number in numbers}
            assert client.lookup("who.test", tcp=True)[0] in answers

    @contextlib.contextmanager
    def losing_no_query(self):
        """Asks all the while, from ever new ports, and never repeats a query."""
        done = threading.Event()

        def ask():
            while not done.is_set():
                for client in self.clients:
                    client.ask_from_many_ports("who.test", count=4)

        with concurrent.futures.ThreadPoolExecutor() as pool:
            asking = pool.submit(ask)
            try:
                yield
            finally:
                done.set()
            asking.result()


@pytest.fixture
def site(root, lab):
    site = Site(lab)
    site.wait_until_served_by(1, 2)
    return site


def test_draining_and_stopping_lose_no_query(site):
    with site.losing_no_query():
        site.nodes[1].ctl("drain")
        site.wait_until_served_by(2)
        site.nodes[1].ctl("undrain")
        site.wait_until_served_by(1, 2)
        site.nodes[2].stop()
        site.wait_until_served_by(1)


def test_a_stuck_or_killed_node_is_routed_around(site):
    with frozen_thread(site.nodes[1], "resolver"):
        site.wait_until_served_by(2)
    site.wait_until_served_by(1, 2)

    site.nodes[2].kill()
    killed = time.monotonic()
    site.wait_until_served_by(1)
    print(f"healed after {time.monotonic() - killed:.1f} s")
    site.nodes[2].start()
    site.wait_until_served_by(1, 2)


def test_the_route_follows_drain_and_the_link_while_answers_go_on(packet_lab):
    packet_lab.port_options += f" -service-ip {SERVICE[0]}"
    packet_lab.client_host.ip(f"route add {SERVICE[0]} via 10.53.0.1")
    server = packet_lab.start(f"server {packet_lab.nsd.endpoint}")

    def announced():
        return SERVICE[0] in packet_lab.server_host.run("ip", "route", "show", "table", 5300,
                                                        check=False).stdout

    wait_until(announced)
    server.ctl("drain")
    assert not announced() and server.ctl_json("status")["state"] == "draining"
    client = Client(SERVICE[0], host=packet_lab.client_host)
    for tcp in False, True:
        assert client.lookup("www.example.test", tcp=tcp) == ["192.0.2.1"]
    server.ctl("undrain")
    assert announced() and server.stats()["announced_routes"] == 1

    packet_lab.client_host.ip("link set client0 down")
    wait_until(lambda: not announced())
    packet_lab.client_host.ip("link set client0 up")
    wait_until(announced)
