"""Devices as they come, and devices that fail. tests/pci has the same on emulated NICs."""

import os
import signal
import socket
import time
from dataclasses import replace
from pathlib import Path

import pytest

import frames
from freeze import frozen_thread
from harness.client import Client, values
from harness.lab import CLIENT_DEVICE, CLIENT_V4, SERVER_DEVICE, SERVER_V4
from harness.network import LOCAL
from harness.shardns import ControlError, run_shardns
from harness.wait import wait_until
from test_ports import ANSWER, CPU, NAME, memif_device, server_with, threads_of

SERVICE = "10.99.0.53"
LOCAL_NAME = f"address /{NAME}/{ANSWER[0]}\nserver 127.0.0.1:9"
WATCHED = f"-ip {SERVER_V4}/24 -service-ip {SERVICE}\nhttp 127.0.0.1:8053\n{LOCAL_NAME}"
#: enum rte_eth_event_type
RESET, REMOVAL, RECOVERING, RECOVERED, NOT_RECOVERED = 3, 6, 12, 13, 14
#: net_tap gives its kernel end the port's own MAC at each start.
KERNEL_END = "link set wire0 address 02:00:00:00:00:99"
SLOW_PROTOCOLS = 0x8809


def health(server):
    return server.host.run("curl", "-s", "-w", "%{http_code}", "127.0.0.1:8053/health").stdout


def wait_for_service(server, working):
    """Every sign by which the world judges the server."""
    def agree():
        routes = server.host.run("ip", "route", "show", "table", 5300, check=False).stdout
        port, = server.ctl_json("ports")
        return {SERVICE in routes, health(server).endswith("200"), port["link"] == "up",
                port["fault"] == "none", server.stats()["ports_faulty"] == 0} == {working}

    wait_until(agree, "service" if working else "the withdrawal")


def memif_pair(lab):
    """A server, the second server whose TAP device is the way onto its wire, and a client."""
    memif = memif_device(lab)
    server = server_with(lab, f"port dns0 -dev {memif},role=server {WATCHED}", lab.server_host)
    peer = server_with(lab, f"port peer0 -dev {memif},role=client -ip {CLIENT_V4}/24",
                       lab.namespace())
    server.start()
    peer.start()
    client = replace(server.client, host=peer.host)
    wait_until(lambda: client.responds(NAME), "the memif link")
    return server, peer, client


def test_a_queue_that_takes_nothing_withdraws_the_service_until_it_does(xdp_lab):
    server, peer, client = memif_pair(xdp_lab)
    wait_for_service(server, True)
    with server.host.entered(), socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as tap:
        tap.bind(("dns0", 0))
        peer.send_signal(signal.SIGSTOP)
        try:
            for _ in range(3000):
                tap.send(frames.OUR_MAC * 2 + bytes(48))
            wait_for_service(server, False)
        finally:
            peer.send_signal(signal.SIGCONT)
    assert "port dns0: its device takes no frames to send" in server.log
    wait_for_service(server, True)
    wait_until(lambda: client.responds(NAME), "an answer")
    assert server.stats()["port_faults"] == 1


@pytest.fixture(scope="module")
def driver_events(tmp_path_factory):
    """A launcher that lets a test play the driver."""
    library = tmp_path_factory.mktemp("events") / "events.so"
    LOCAL.run("cc", "-D_GNU_SOURCE", "-shared", "-fPIC", "-o", library,
              Path(__file__).with_name("driver_events.c"))
    return ["env", f"LD_PRELOAD={library}", "ASAN_OPTIONS=verify_asan_link_order=0"]


@pytest.fixture
def eventful(xdp_lab, driver_events):
    """A server on net_tap, whose kernel end a bridge joins to the client, and a way to fail it."""
    lab = xdp_lab
    device = "net_tap0,iface=wire0,mac=02:00:00:00:00:01"
    server = server_with(lab, f"port dns0 -dev {device} {WATCHED}", lab.server_host, driver_events)
    os.mkfifo(server.directory / "events")
    server.start()
    lab.server_host.hide_from_kernel("wire0")
    lab.server_host.ip("link add br0 type bridge", KERNEL_END,
                       "link set wire0 master br0", f"link set {SERVER_DEVICE} master br0")
    lab.server_host.hide_from_kernel("br0")
    lab.server_host.ip("link set br0 up")
    wait_until(lambda: server.client.responds(NAME), "the link")
    return server, lambda event: (server.directory / "events").write_bytes(bytes([event]))


def test_a_device_is_restarted_when_its_driver_asks_but_not_for_ever(eventful):
    server, raise_event = eventful
    for count in 1, 2, 3:
        raise_event(RESET)
        wait_until(lambda: server.log.count("the device works again") == count, "the restart")
        server.host.ip(KERNEL_END)
        wait_until(lambda: server.client.responds(NAME), "an answer")
    wait_for_service(server, True)
    assert server.lookup(NAME, tcp=True) == ANSWER
    assert server.stats()["port_faults"] == 3
    raise_event(RESET)
    assert server.end() == 1 and "its device keeps failing" in server.log


@pytest.mark.parametrize("last, cause", [(REMOVAL, "is being removed"),
                                         (NOT_RECOVERED, "could not recover")])
def test_a_driver_may_recover_by_itself_or_give_up(eventful, last, cause):
    server, raise_event = eventful
    raise_event(RECOVERING)
    wait_for_service(server, False)
    assert "port dns0: its device has had an error" in health(server)
    assert server.ctl_json("status")["state"] != "serving"
    raise_event(RECOVERED)
    wait_for_service(server, True)
    raise_event(last)
    assert server.end() == 1 and cause in server.log


@pytest.mark.parametrize("deleted", [SERVER_DEVICE, "dns0"])
def test_a_deleted_device_ends_the_server_which_still_saves(xdp_lab, deleted):
    server = xdp_lab.start(f"server {xdp_lab.nsd.endpoint}\ncache-persist yes")
    assert server.lookup(NAME) == ANSWER
    xdp_lab.server_host.ip(f"link delete {deleted}")
    assert server.end() == 1 and "the server must be started again" in server.log
    assert NAME.split(".")[1].encode() in server.cache_path.read_bytes()


def test_a_tap_device_that_was_down_for_a_moment_ends_the_server(xdp_server):
    xdp_server.host.ip("link set dns0 down", "link set dns0 up")
    assert xdp_server.end() == 1 and "its TAP device was set down" in xdp_server.log


def test_a_renamed_interface_stays_in_service(xdp_lab):
    server = server_with(xdp_lab, f"port dns0 -dev net_af_xdp0,iface={SERVER_DEVICE} {WATCHED}",
                         xdp_lab.server_host)
    server.start()
    server.host.ip(f"link set {SERVER_DEVICE} down")
    server.wait_for_log("port dns0: link is down")
    server.host.ip(f"link set {SERVER_DEVICE} name renamed0", "link set renamed0 up")
    wait_for_service(server, True)
    wait_until(lambda: server.client.responds(NAME), "an answer")


def test_xstats_and_the_offload_switch(xdp_lab):
    server = server_with(xdp_lab, f"port dns0 -dev net_tap0,iface=wire0 -ip {SERVER_V4}/24 "
                                  "-offload no", xdp_lab.server_host)
    server.start()
    assert "checksum" not in server.ctl_json("ports")[0]["offloads"]
    assert "rx_good_packets" in {row["name"] for row in server.ctl_json("xstats", "dns0")}
    with pytest.raises(ControlError, match="no port"):
        server.ctl("xstats", "dns1")


@pytest.mark.parametrize("use, named", [
    (["link add br0 type bridge", f"link set {SERVER_DEVICE} master br0"], "the host's br0"),
    ([f"link add link {SERVER_DEVICE} name upper0 type macvlan"], "the host's upper0"),
    ([f"route add ::/0 via fe80::1 dev {SERVER_DEVICE}"], "has a route through"),
    (["link add near0 up type veth peer name near1", "link set near1 up",
      f"route add default nexthop dev near0 nexthop dev {SERVER_DEVICE}"], "has a route through"),
], ids=["bridge", "upper", "route", "multipath"])
def test_an_interface_that_the_host_stands_on_is_refused(xdp_lab, use, named):
    host = xdp_lab.server_host
    host.sysctl(f"ipv6/conf/{SERVER_DEVICE}/disable_ipv6", 0)
    host.ip(*use)
    server = xdp_lab.prepare("server 127.0.0.1:9")
    server.start(wait=False)
    assert server.end() == 1 and named in server.log
    assert named in run_shardns("doctor", "-c", server.config_path, host=host).stdout


def test_offloaded_tags_arrive_and_the_interface_is_given_back_as_it_was(xdp_lab):
    """A bridge hands a tag to a veth beside the frame, as a VLAN interface does."""
    lab, host = xdp_lab, xdp_lab.client_host
    host.ip("link add br0 up type bridge", "link add near0 up type veth peer name near1",
            "link set near1 up master br0", f"link set {CLIENT_DEVICE} master br0")
    lab.server_host.run("ethtool", "-K", SERVER_DEVICE, "gro", "on")
    features = lab.server_host.run("ethtool", "-k", SERVER_DEVICE).stdout
    lab.port_options += " -vlan 7"
    server, wire = lab.start(LOCAL_NAME), frames.Wire(lab)
    wire.socket.bind(("near0", frames.ALL))

    wire.send(frames.ipv4(frames.udp(frames.query())), tag=7)
    reply = wire.receive()
    assert (reply.tag, values(reply.message)) == (7, ANSWER)
    assert lab.server_host.run("ethtool", "-k", SERVER_DEVICE).stdout != features
    server.stop()
    assert lab.server_host.run("ethtool", "-k", SERVER_DEVICE).stdout == features


def prepare_bond(lab, mode):
    lab.server_host.ip("link add server1 up type veth peer name unused", "link set unused up")
    members = " ".join(f"--vdev net_af_packet{number},iface=server{number}" for number in (0, 1))
    return server_with(lab, f"dpdk-args {members}\nport dns0 -dev net_bonding0,mode={mode},"
                            f"member=net_af_packet0,member=net_af_packet1 {WATCHED}",
                       lab.server_host)


def start_bond(lab, mode):
    server = prepare_bond(lab, mode)
    server.start()
    return server


def test_an_active_backup_bond_serves(xdp_lab):
    server = start_bond(xdp_lab, "active-backup")
    wait_until(lambda: server.client.responds(NAME), "the bond")
    assert server.lookup(NAME) == server.lookup(NAME, tcp=True) == ANSWER
    assert len({row["device"] for row in server.ctl_json("xstats")}) == 2


def test_a_bond_of_kernel_interfaces_is_down_with_the_one_in_use_and_ends_with_all(xdp_lab):
    server = start_bond(xdp_lab, "active-backup")
    assert "this bond will not fail over" in server.log
    server.host.ip("link delete server1")
    wait_for_service(server, True)
    xdp_lab.client_host.ip(f"link set {CLIENT_DEVICE} down")
    wait_until(lambda: health(server).endswith("503") and not server.stats()["announced_routes"])
    server.host.ip(f"link delete {SERVER_DEVICE}")
    assert server.end() == 1 and "its interface is gone" in server.log


def test_a_member_that_the_host_stands_on_is_refused(xdp_lab):
    server = prepare_bond(xdp_lab, "lacp")
    server.host.add_addresses("server1", "10.54.0.9/24")
    server.start(wait=False)
    complaint = "interface server1 has the address 10.54.0.9"
    assert server.end() == 1 and complaint in server.log
    assert complaint in run_shardns("doctor", "-c", server.config_path, host=server.host).stdout


def test_an_idle_lacp_bond_keeps_speaking_and_is_down_without_a_partner(xdp_lab):
    server = start_bond(xdp_lab, "lacp")
    server.wait_for_log("no member has an LACP partner")
    wait_for_service(server, False)
    assert "announced: 1" not in server.log
    with xdp_lab.client_host.entered(), socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as wire:
        wire.bind((CLIENT_DEVICE, SLOW_PROTOCOLS))
        wire.settimeout(40)
        first = wire.recv(1500)
        # As a switch: active, with a short timeout, in sync, collecting and distributing.
        actor = bytes([1, 20, 0, 1]) + frames.OUR_MAC + bytes([0, 1, 0, 1, 0, 1, 0x3f, 0, 0, 0])
        deadline = time.monotonic() + 30
        while not health(server).endswith("200"):
            assert time.monotonic() < deadline
            wire.send(first[:6] + frames.OUR_MAC + first[12:16] + actor + b"\2" + first[17:36]
                      + first[56:])
            first = wire.recv(1500)
    wait_until(lambda: server.client.responds(NAME), "an answer")


def test_arp_is_answered_while_other_frames_overflow_the_kernels_ring(packet_lab):
    packet_lab.port_options = f"-dev net_af_packet0,iface={SERVER_DEVICE} -ip {SERVER_V4}/24"
    server, wire = packet_lab.start(LOCAL_NAME), frames.Wire(packet_lab)
    junk = frames.ipv4(bytes(1400))

    def overflow():
        for _ in range(200):
            wire.send(junk[:9] + b"\6" + junk[10:])
        return server.stats()["dropped_kernel_full"]

    with frozen_thread(server, "tap"):
        wait_until(overflow, "the ring to fill")
        passed = server.stats()["kernel_frames"]
        wire.socket.close()
        wire = frames.Wire(packet_lab)
        wire.send(frames.arp_request(CLIENT_V4), frames.ARP, to=b"\xff" * 6)
        wait_until(lambda: server.stats()["kernel_frames"] > passed, "the request to be queued")
    assert wire.receive().kind == frames.ARP


def test_many_queues_share_several_tap_threads(packet_lab):
    packet_lab.port_options = (f"-dev net_af_packet0,iface={SERVER_DEVICE} -ip {SERVER_V4}/24 "
                               f"-queues 12 -cpus {CPU}")
    server = packet_lab.start(LOCAL_NAME)
    assert [name for _, name, _ in threads_of(server)].count("tap") == 3
    for _ in range(40):
        assert Client(SERVER_V4, host=packet_lab.client_host).lookup(NAME, tcp=True) == ANSWER


def test_the_store_runs_on_its_cpu(lab):
    cpus = os.sched_getaffinity(0)
    server = lab.start(f"{LOCAL_NAME}\nstate-file {lab.directory}/state\nstore-cpu {CPU}")
    places = {name: os.sched_getaffinity(thread) for thread, name, _ in threads_of(server)}
    assert places["store"] == {CPU} and places["resolver-0"] == (cpus - {CPU} or cpus)
    assert f"the store on CPU {CPU}" in server.log


@pytest.mark.parametrize("words, cause", [
    ("--no-huge", "DPDK has given up: Cannot allocate ethdev"), ("--no-huge -m 1", "DPDK")])
def test_no_failure_of_dpdk_ends_in_a_backtrace(xdp_lab, driver_events, words, cause):
    server = xdp_lab.prepare(f"{LOCAL_NAME}\ndpdk-args {words}", driver_events)
    (server.directory / "panic").touch()
    server.start(wait=False)
    assert server.end() == 1 and cause in server.log and "librte" not in server.log
