"""Kernel sockets: `bind`, `bind-tcp`, and TCP on the ports' addresses."""

import contextlib
import dataclasses
import shutil
import socket
import tempfile
import threading
from pathlib import Path

import dns.message
import dns.rcode
import pytest

from harness.client import Client, values
from harness.lab import PORT_NAME, SERVER_V4, SERVER_V6
from harness.network import LOCAL, free_port
from harness.process import Process
from harness.shardns import BINARY, run_shardns
from harness.wait import wait_until

AS_NOBODY = ["setpriv", "--reuid=nobody", "--regid=nogroup", "--clear-groups", "--pdeathsig=TERM"]


def frame(name, qtype="A"):
    wire = dns.message.make_query(name, qtype).to_wire()
    return len(wire).to_bytes(2, "big") + wire


def receive(stream):
    return dns.message.from_wire(stream.read(int.from_bytes(stream.read(2), "big")))


def short_answers(tool, client, *words):
    return client.host.run(tool, f"@{client.address}", "-p", client.port, "+short",
                           *words).stdout.split()


def test_real_clients_over_udp_and_tcp(server):
    for tool in "dig", "kdig":
        for options in ["+notcp"], ["+tcp"], ["+tcp", "+keepopen"]:
            assert short_answers(tool, server.client, *options, "www.example.test",
                                 "mail.example.test") == ["192.0.2.1", "192.0.2.25"]
    assert len(short_answers("dig", server.client, "huge.example.test", "TXT")) == 250


def test_a_slow_answer_is_overtaken_and_outlives_a_half_close(lab):
    upstream, release = lab.mock(), threading.Event()

    def answer(request):
        if request.name == "slow.test":
            release.wait(30)
        return request.reply("@ 60 A 192.0.2.1")

    upstream.handler = answer
    server = lab.start(f"server {upstream.endpoint}")
    with server.client.connect(tcp=True) as sock, sock.makefile("rb") as stream:
        sock.sendall(frame("slow.test") + frame("fast.test"))
        sock.shutdown(socket.SHUT_WR)
        assert receive(stream).question[0].name.to_text() == "fast.test."
        release.set()
        assert receive(stream).question[0].name.to_text() == "slow.test."
        assert stream.read() == b""


def test_a_long_pipeline_is_answered_in_full(server):
    names = [f"n{index % 300}.wild.example.test." for index in range(1500)]
    with server.client.connect(tcp=True) as sock, sock.makefile("rb") as stream:
        sock.sendall(b"".join(map(frame, names)))
        replies = [receive(stream) for _ in names]
    assert sorted(reply.question[0].name.to_text() for reply in replies) == sorted(names)
    assert all(values(reply) == ["192.0.2.42"] for reply in replies)


def test_limits_shed_idle_connections_and_follow_a_reload(lab):
    server = lab.start(f"server {lab.nsd.endpoint}\ntcp-max-connections 4")
    with contextlib.ExitStack() as stack:
        idle = [stack.enter_context(server.client.connect(tcp=True)) for _ in range(4)]
        assert server.lookup("www.example.test", tcp=True) == ["192.0.2.1"]
        assert idle[0].recv(1) == b""
        assert server.stats()["tcp_connections_shed"] == 1

        server.configure(f"server {lab.nsd.endpoint}\ntcp-idle-time 1")
        server.ctl("reload")
        assert [sock.recv(1) for sock in idle] == [b""] * 4


def test_few_descriptors_leave_room_for_upstream_sockets(lab):
    server = lab.prepare(f"server-tcp {lab.nsd.endpoint}", ["prlimit", "--nofile=128:128"])
    server.start()
    with contextlib.ExitStack() as stack:
        for index in range(200):
            client = dataclasses.replace(server.client, source=f"127.0.0.{2 + index % 20}")
            stack.enter_context(client.connect(tcp=True))
        assert server.lookup("www.example.test", tcp=True) == ["192.0.2.1"]
        assert server.stats()["tcp_connections_shed"] >= 200 - 64


def test_a_port_in_use_says_what_to_do(lab, server):
    for directive in "bind", "bind-tcp":
        path = lab.write("second.conf", f"server {lab.nsd.endpoint}\ncache-persist no\n"
                                        f"{directive} {server.client.endpoint}\n")
        result = run_shardns("run", "-c", path)
        assert result.returncode == 1
        assert "second.conf:3: " in result.stderr and "stop the program" in result.stderr


def test_a_port_serves_tcp_and_local_clients_beside_wildcards(packet_lab):
    server = packet_lab.start(f"""
        server {packet_lab.nsd.endpoint}
        bind :53 -name any
        bind-tcp [::]:53 -name any
        rule -listener any -to rcode:NOTIMP
        rule -listener {PORT_NAME} -to default""")
    inside = packet_lab.server_host
    for address in SERVER_V4, SERVER_V6:
        for host in packet_lab.client_host, inside:
            for transport in "+notcp", "+tcp":
                assert short_answers("dig", Client(address, host=host), transport,
                                     "www.example.test") == ["192.0.2.1"]
    for tcp in False, True:
        reply = Client("127.0.0.1", host=inside).ask("www.example.test", tcp=tcp)
        assert reply.rcode() == dns.rcode.NOTIMP
    assert len(server.lookup("huge.example.test", "TXT", tcp=True)) == 250


@pytest.fixture
def open_directory(root):
    """A directory that the user nobody can reach, with a copy of the binary."""
    with tempfile.TemporaryDirectory() as name:
        shutil.chown(name, "nobody")
        shutil.copy(BINARY, name)
        yield Path(name)


def test_serving_needs_no_root(lab, open_directory):
    binary, config = open_directory / BINARY.name, open_directory / "shardns.conf"
    client = Client("127.0.0.1", free_port())
    config.write_text(f"bind {client.endpoint}\nbind-tcp {client.endpoint}\ncontrol control\n"
                      f"cache-persist no\nserver {lab.nsd.endpoint}\n")
    process = Process([*AS_NOBODY, binary, "run", "-c", config], open_directory / "stderr.log")
    try:
        process.wait_for(lambda: client.responds("www.example.test"), "an answer")
        assert short_answers("dig", client, "+tcp", "www.example.test") == ["192.0.2.1"]
        LOCAL.run(*AS_NOBODY, binary, "ctl", "-c", config, "shutdown")
        wait_until(lambda: not process.running, "the server to exit")
    finally:
        assert process.stop() == 0, process.log


def test_a_privileged_port_without_root_says_what_to_do(lab, open_directory):
    config = open_directory / "shardns.conf"
    config.write_text("bind 127.0.0.1:53\nserver 127.0.0.1:5300\ncache-persist no\n")
    result = lab.namespace().run(*AS_NOBODY, open_directory / BINARY.name, "run", "-c", config,
                                 check=False)
    assert result.returncode == 1 and "CAP_NET_BIND_SERVICE" in result.stderr
