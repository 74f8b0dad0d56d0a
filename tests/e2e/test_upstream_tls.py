"""DNS over TLS and HTTPS towards a real Unbound, whose certificate comes from a local CA."""

import base64
import contextlib
import hashlib
import itertools
import select
import socket
import socketserver
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

import dns.rcode
import pytest

from harness.client import Client
from harness.network import LOCAL, free_port
from harness.process import Process
from harness.wait import wait_until

ANSWER = ["192.0.2.7"]
names = (f"name{number}.example.test" for number in itertools.count())

# It answers from local data alone and refuses the rest, so it never sends a query.
UNBOUND_CONFIG = """\
server:
    interface: 127.0.0.1@{plain}
    interface: 127.0.0.1@{tls}
    interface: 127.0.0.1@{https}
    tls-port: {tls}
    https-port: {https}
    tls-service-key: "server.key"
    tls-service-pem: "server.pem"
    incoming-num-tcp: 100
    directory: "{directory}"
    chroot: ""
    username: ""
    pidfile: ""
    use-syslog: no
    extended-statistics: yes
    module-config: "iterator"
    do-not-query-address: 0.0.0.0/0
    do-not-query-address: ::/0
    local-zone: "." refuse
    local-zone: "example.test." redirect
    local-data: "example.test. 300 A 192.0.2.7"
remote-control:
    control-enable: yes
    control-interface: "{directory}/control"
"""


class Unbound:
    """Its certificate is for dns.test and 127.0.0.1, and signed by `authority`."""

    def __init__(self, directory):
        self.directory = directory
        self.authority, self.other_authority = directory / "ca.pem", directory / "other.pem"
        self.make_certificate("ca")
        self.make_certificate("other")
        self.make_certificate("server", "-CA", "ca.pem", "-CAkey", "ca.key", "-addext",
                              "subjectAltName=DNS:dns.test,IP:127.0.0.1")
        self.ports = {name: free_port() for name in ("plain", "tls", "https")}
        self.config = directory / "unbound.conf"
        self.config.write_text(UNBOUND_CONFIG.format(directory=directory, **self.ports))
        self.process = Process(["/usr/sbin/unbound", "-d", "-c", self.config], directory / "log")
        client = Client("127.0.0.1", self.ports["plain"])
        self.process.wait_for(lambda: client.responds("example.test"), "Unbound to answer")

    def make_certificate(self, name, *options):
        LOCAL.run("env", "-C", self.directory, "openssl", "req", "-x509", "-newkey", "ed25519",
                  "-nodes", "-subj", f"/CN={name}", "-keyout", f"{name}.key", "-out",
                  f"{name}.pem", *options)

    def pin(self, name):
        key = subprocess.check_output(["openssl", "pkey", "-pubout", "-outform", "der", "-in",
                                       self.directory / f"{name}.key"])
        return base64.b64encode(hashlib.sha256(key).digest()).decode()

    def count(self, counter):
        lines = LOCAL.run("/usr/sbin/unbound-control", "-c", self.config, "stats_noreset").stdout
        return int(dict(line.split("=") for line in lines.splitlines())[counter])


class RelayHandler(socketserver.BaseRequestHandler):
    def handle(self):
        relay, near = self.server, self.request
        number = next(relay.serial_numbers)
        relay.first_bytes.append(near.recv(1, socket.MSG_PEEK))
        with contextlib.suppress(OSError), socket.create_connection(relay.target) as far:
            for end in near, far:
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while True:
                source = select.select([near, far], [], [])[0][0]
                data = source.recv(65536)
                if not data or (number < relay.cut_below and source is near):
                    return
                if number >= relay.frozen_below:
                    (far if source is near else near).sendall(data)


class Relay(socketserver.ThreadingTCPServer):
    """Stands between shardns and Unbound, to count connections and to break them."""

    daemon_threads = True

    def __init__(self, port):
        super().__init__(("127.0.0.1", free_port()), RelayHandler)
        self.port, self.target = self.server_address[1], ("127.0.0.1", port)
        self.serial_numbers = itertools.count()
        self.first_bytes = []
        self.cut_below = self.frozen_below = 0
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    @property
    def connections(self):
        return len(self.first_bytes)

    def cut(self):
        """Each present connection closes when its next query arrives."""
        self.cut_below = self.connections

    def freeze(self):
        """Each present connection swallows everything, as when a NAT has forgotten it."""
        self.frozen_below = self.connections


@pytest.fixture(scope="module")
def unbound(tmp_path_factory):
    running = Unbound(tmp_path_factory.mktemp("unbound"))
    yield running
    running.process.stop()


@pytest.fixture(params=["tls", "https"])
def scheme(request):
    return request.param


@pytest.fixture
def relay(unbound, scheme):
    with Relay(unbound.ports[scheme]) as running:
        yield running
        running.shutdown()


def ask_at_once(server, count):
    with ThreadPoolExecutor(count) as threads:
        return list(threads.map(server.lookup, list(itertools.islice(names, count))))


def test_connections_are_shared_reopened_and_resumed(lab, unbound, scheme, relay):
    server = lab.prepare(f"""
        server {scheme}://dns.test:{relay.port} -host-ip 127.0.0.1
        ca-file {unbound.authority}
        resolvers 1""", launcher=["env", f"https_proxy=http://127.0.0.1:{free_port()}"])
    server.start()
    assert ask_at_once(server, 30) == [ANSWER] * 30
    assert server.lookup(next(names)) == ANSWER
    assert relay.connections <= 4

    resumed = unbound.count("num.query.tls.resume")
    relay.cut()
    assert ask_at_once(server, 30) == [ANSWER] * 30
    assert relay.connections > relay.cut_below
    assert unbound.count("num.query.tls.resume") > resumed


def test_a_connection_that_dies_silently_is_replaced(lab, unbound, scheme, relay):
    server = lab.start(f"server {scheme}://127.0.0.1:{relay.port}\nca-file {unbound.authority}")
    assert server.lookup(next(names)) == ANSWER
    relay.freeze()
    assert server.lookup(next(names)) == ANSWER


def test_verification(lab, unbound, scheme, relay):
    good_pin, bad_pin = unbound.pin("server"), unbound.pin("other")
    cases = [
        ("", True),
        ("-host-name dns.test", True),
        ("-host-name wrong.test", False),
        ("-host-name wrong.test -tls-host-verify dns.test", True),
        ("-host-name - -tls-host-verify 127.0.0.2", False),
        ("-host-name wrong.test -no-check-certificate", True),
        (f"-spki-pin {good_pin}", True),
        (f"-spki-pin {bad_pin}", False),
        (f"-spki-pin {bad_pin} -no-check-certificate", False),
    ]
    plain = lab.mock()
    server = lab.start(f"server {plain.endpoint}\nca-file {unbound.authority}\n" + "".join(
        f"server {scheme}://127.0.0.1:{relay.port} {options} -group g{number} -e\n"
        f"nameserver /case{number}.example.test/g{number}\n"
        for number, (options, _) in enumerate(cases)))
    for number, (options, accepted) in enumerate(cases):
        reply = server.ask(f"case{number}.example.test")
        assert reply.rcode() == (dns.rcode.NOERROR if accepted else dns.rcode.SERVFAIL), options
    assert "not valid for wrong.test: hostname mismatch" in server.log
    assert "does not match -spki-pin" in server.log
    assert not plain.requests
    assert set(relay.first_bytes) == {b"\x16"}, "something other than a TLS handshake was sent"


def test_a_reload_changes_the_authorities(lab, unbound, scheme):
    line = f"server {scheme}://127.0.0.1:{unbound.ports[scheme]}\n"
    server = lab.start(line)
    assert server.ask(next(names)).rcode() == dns.rcode.SERVFAIL
    for authority, expected in (unbound.authority, ANSWER), (unbound.other_authority, []):
        server.configure(f"{line}ca-file {authority}")
        server.ctl("reload")
        assert server.lookup(next(names)) == expected


def test_a_host_name_is_bootstrapped(lab, unbound, scheme):
    bootstrap = lab.mock()
    bootstrap.handler = lambda request: (
        request.reply("@ 60 A 127.0.0.9", "@ 60 A 127.0.0.1") if request.qtype == "A"
        else request.negative("NOERROR"))
    server = lab.start(f"""
        server {scheme}://dns.test:{unbound.ports[scheme]}
        server {bootstrap.endpoint} -bootstrap-dns
        ca-file {unbound.authority}""")
    wait_until(lambda: server.lookup(next(names)) == ANSWER, "the address that works")
    assert {request.name for request in bootstrap.requests} == {"dns.test"}


def test_an_http_error_is_a_failure_and_is_explained(lab, unbound):
    server = lab.start(f"server https://127.0.0.1:{unbound.ports['https']}/wrong -k")
    assert server.ask(next(names)).rcode() == dns.rcode.SERVFAIL
    server.wait_for_log("HTTP status 404")


def test_a_bad_ca_file_stops_the_start(lab, unbound):
    authority = lab.write("ca.pem", "not a certificate\n")
    server = lab.prepare(f"server-tls 127.0.0.1:{unbound.ports['tls']}\nca-file {authority}")
    server.start(wait=False)
    assert server.end() != 0
    assert f"{authority} holds no PEM certificate" in server.log
