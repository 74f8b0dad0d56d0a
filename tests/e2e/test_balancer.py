"""Behind a balancer, the access list, the rules, the rate limit and the logs see the client."""

import dataclasses
import socket
import ssl
import struct

import dns.message
import dns.query
import dns.rcode
import pytest

from harness.certificates import make_certificate
from harness.client import Client, values
from harness.network import LOCAL, free_port
from harness.process import Process
from harness.shardns import run_shardns
from harness.wait import wait_until

FRIEND, CHILD, STRANGER = "127.5.0.1", "127.5.0.2", "127.6.0.1"
TLS = 'tls="openssl", subjectName="dns.test", validateCertificates=false'
HTTPS = f'{TLS}, dohPath="/dns-query"'


def start_behind(lab, directives, port):
    upstream = lab.mock()
    upstream.set("*", "A", "192.0.2.1")
    return lab.start(f"""
        server {upstream.endpoint}
        proxy-from 127.0.0.1
        acl-allow 127.0.0.1 127.5.0.0/16
        rule -client {CHILD} -to block
        audit-enable yes
        audit-file {lab.directory}/audit.log
        {make_certificate(lab.directory)}
        {directives.format(f"127.0.0.1:{port}")}""")


def start_dnsdist(lab, backend):
    front = Client("127.0.0.1", free_port())
    config = lab.write("dnsdist.conf", f"""
        setSecurityPollSuffix("")
        setLocal("{front.endpoint}")
        newServer({{{backend}, checkName="check.test", checkTimeout=10000}})""")
    dnsdist = Process(["dnsdist", "--supervised", "--disable-syslog", "-C", config],
                      lab.directory / "dnsdist.log")
    lab.cleanup.callback(dnsdist.stop)
    # dnsdist 2 logs fields, where 1 logs sentences.
    dnsdist.wait_for(lambda: "as 'up'" in dnsdist.log or 'status="up"' in dnsdist.log,
                     "dnsdist's health check to pass")
    return front


def header_for(client):
    addresses = socket.inet_aton(client) + socket.inet_aton("192.0.2.53")
    return b"\r\n\r\n\0\r\nQUIT\n\x21\x11" + struct.pack("!H8sHH", 12, addresses, 1024, 53)


@pytest.mark.parametrize("directives, options", [
    ("bind {0} -proxy-protocol\nbind-tcp {0} -proxy-protocol", "useProxyProtocol=true"),
    ("bind-tls {0} -proxy-protocol", f"useProxyProtocol=true, {TLS}"),
    ("bind-https {0} -proxy-protocol", f"useProxyProtocol=true, {HTTPS}"),
    ("bind-https {0}", f"addXForwardedHeaders=true, {HTTPS}"),
], ids=["plain", "tls", "https", "x-forwarded-for"])
def test_dnsdist_names_its_clients(lab, directives, options):
    port = free_port()
    server = start_behind(lab, directives, port)
    front = start_dnsdist(lab, f'address="127.0.0.1:{port}", {options}')
    for tcp in False, True:
        for source, rcode in (FRIEND, "NOERROR"), (CHILD, "NXDOMAIN"), (STRANGER, "REFUSED"):
            reply = dataclasses.replace(front, source=source).ask(f"{tcp}.test", tcp=tcp)
            assert dns.rcode.to_text(reply.rcode()) == rcode, (source, tcp)
    audit = lab.directory / "audit.log"
    wait_until(lambda: f"] {FRIEND} query true.test" in audit.read_text())
    server.wait_for_log(f"refused {STRANGER}")
    assert server.stats()["dropped_proxy_header"] == 0


def test_the_header_may_come_ahead_of_tls_but_not_from_a_stranger(lab):
    port = free_port()
    server = start_behind(lab, "bind-tls {0} -proxy-protocol", port)
    context = ssl.create_default_context(cafile=lab.directory / "cert.pem")

    def ask(sender, preamble):
        with Client("127.0.0.1", port, source=sender).connect(tcp=True) as sock:
            for part in preamble[:5], preamble[5:20], preamble[20:]:
                sock.sendall(part)
            with context.wrap_socket(sock, server_hostname="dns.test") as tls:
                dns.query.send_tcp(tls, dns.message.make_query("a.test", "A"))
                return dns.query.receive_tcp(tls)[0].rcode()

    assert ask("127.0.0.1", header_for(FRIEND)) == dns.rcode.NOERROR
    assert ask("127.0.0.1", header_for(STRANGER)) == dns.rcode.REFUSED
    assert ask(CHILD, b"") == dns.rcode.NXDOMAIN
    for sender, preamble in (STRANGER, header_for(FRIEND)), ("127.0.0.1", b""):
        with pytest.raises((OSError, EOFError)):
            ask(sender, preamble)
    server.wait_for_log(f"dropped a PROXY header from {STRANGER}")
    server.wait_for_log("127.0.0.1 is in proxy-from, but sent no valid PROXY header")


@pytest.mark.parametrize("version", ["--http1.1", "--http2"])
def test_only_a_balancer_may_send_x_forwarded_for(lab, version):
    port = free_port()
    start_behind(lab, "bind-https {0}", port)
    query, body = lab.write("query", dns.message.make_query("a.test", "A").to_wire()), "body"

    def ask(sender, *lists):
        status = LOCAL.run(
            "curl", "-sSk", version, "--noproxy", "*", "--interface", sender, "-w", "%{http_code}",
            "-H", "content-type: application/dns-message", "--data-binary", f"@{query}",
            *(f"-HX-Forwarded-For: {each}" for each in lists), "-o", lab.directory / body,
            f"https://127.0.0.1:{port}/dns-query").stdout
        if status != "200":
            return status
        return dns.rcode.to_text(dns.message.from_wire((lab.directory / body).read_bytes()).rcode())

    assert ask("127.0.0.1", FRIEND, CHILD) == "NXDOMAIN"
    assert ask(STRANGER, FRIEND) == "REFUSED"
    assert ask(FRIEND, "junk") == "NOERROR"
    assert ask("127.0.0.1", f"{FRIEND}, junk") == "400"


def test_the_rate_limit_counts_each_client_of_a_balancer(lab):
    balancer = Client("127.0.0.1", free_port())
    server = start_behind(lab, "bind {0} -proxy-protocol\nrate-limit 20 -slip 0", balancer.port)
    wire = dns.message.make_query("a.test", "A").to_wire()
    for network in range(100):
        reply = balancer.exchange_bytes(header_for(f"127.5.{network + 1}.1") + wire)
        assert values(dns.message.from_wire(reply)) == ["192.0.2.1"]
    assert server.stats()["rate_limited"] == 0
    with balancer.connect() as sock:
        for _ in range(100):
            sock.send(header_for(FRIEND) + wire)
        server.wait_for_log(f"the network of {FRIEND} is over the rate-limit")


def test_the_option_needs_senders(lab):
    config = lab.write("bad.conf", "server 127.0.0.1:1\nbind :5300 -proxy-protocol\n")
    result = run_shardns("check", "-c", config)
    assert result.returncode != 0
    assert "bad.conf:2: error: " in result.stderr and "needs a proxy-from" in result.stderr
