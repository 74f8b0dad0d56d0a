"""A scriptable upstream on UDP and TCP that records what it is asked."""

import contextlib
import socket
import socketserver
import threading
import time
from dataclasses import dataclass
from typing import Any, Callable, Iterable, Optional, Union

import dns.flags
import dns.message
import dns.name
import dns.rcode
import dns.rdatatype
import dns.rrset
from dns.exception import TooBig
from dns.message import Message

from .network import LOCAL, Host, endpoint, family_of, free_port

Packet = Union[Message, bytes]
#: What a handler returns: a packet, several to send in turn, or None for silence.
Reply = Union[Packet, list[Packet], None]


@dataclass(frozen=True)
class Request:
    query: Message
    tcp: bool
    source: tuple[str, int]
    time: float  #: time.monotonic()

    @property
    def name(self) -> str:
        """Lower case, without the final dot."""
        return self.query.question[0].name.to_text(omit_final_dot=True).lower()

    @property
    def qtype(self) -> str:
        return dns.rdatatype.to_text(self.query.question[0].rdtype)

    def reply(self, *answer: str, rcode: str = "NOERROR", authority: Iterable[str] = (),
              additional: Iterable[str] = ()) -> Message:
        """Builds a reply from records such as "@ 60 A 192.0.2.1", where @ is the name asked."""
        reply = dns.message.make_response(self.query, recursion_available=True)
        reply.set_rcode(dns.rcode.from_text(rcode))
        for section, lines in ((reply.answer, answer), (reply.authority, authority),
                               (reply.additional, additional)):
            for line in lines:
                owner, ttl, rtype, data = line.split(None, 3)
                name = self.query.question[0].name if owner == "@" else dns.name.from_text(owner)
                section.append(dns.rrset.from_text_list(name, int(ttl), "IN", rtype, [data],
                                                        origin=dns.name.root, relativize=False))
        return reply

    def negative(self, rcode: str = "NXDOMAIN", ttl: int = 60) -> Message:
        """NXDOMAIN, or NODATA with "NOERROR", with the SOA of the name's top-level domain."""
        zone = self.name.rsplit(".", 1)[-1] or "."
        return self.reply(rcode=rcode, authority=[f"{zone} {ttl} SOA ns. admin. 1 1 1 1 {ttl}"])


def encode(request: Request, packet: Packet) -> bytes:
    """A message too large for the query's UDP size is truncated, as a real server would."""
    if isinstance(packet, bytes):
        return packet
    try:
        return packet.to_wire(max_size=65535 if request.tcp else max(request.query.payload, 512))
    except TooBig:
        truncated = request.reply()
        truncated.flags |= dns.flags.TC
        return truncated.to_wire()


class UdpHandler(socketserver.BaseRequestHandler):
    server: Any

    def handle(self) -> None:
        packet, sock = self.request
        with contextlib.suppress(OSError):
            for reply in self.server.mock.respond(packet, False, self.client_address):
                sock.sendto(reply, self.client_address)


class TcpHandler(socketserver.StreamRequestHandler):
    server: Any

    def handle(self) -> None:
        with contextlib.suppress(OSError):
            while length := self.rfile.read(2):
                packet = self.rfile.read(int.from_bytes(length, "big"))
                for reply in self.server.mock.respond(packet, True, self.client_address):
                    self.wfile.write(len(reply).to_bytes(2, "big") + reply)


class MockUpstream:
    """Answers from the records given to set(), or however `handler` says.

    Assign `handler` at any time: `lambda request: None` is an outage. Each query has a thread of
    its own, so a handler may sleep or wait for an event.
    """

    def __init__(self, host: Host = LOCAL, address: str = "127.0.0.1",
                 port: Optional[int] = None) -> None:
        self.address, self.port = address, port or free_port()
        self.endpoint = endpoint(address, self.port)
        self.handler: Callable[[Request], Reply] = self.answer_from_records
        self.requests: list[Request] = []
        self.records: dict[str, dict[str, list[str]]] = {}
        with host.entered():
            self.servers = [self.listen(socketserver.ThreadingUDPServer, UdpHandler),
                            self.listen(socketserver.ThreadingTCPServer, TcpHandler)]

    def set(self, name: str, qtype: str, *data: str, ttl: int = 300) -> None:
        """Replaces one record set. The name "*" stands for every name not set otherwise."""
        self.records.setdefault(name.lower(), {})[qtype] = [f"@ {ttl} {qtype} {d}" for d in data]

    def asked(self, name: Optional[str] = None, qtype: Optional[str] = None) -> list[Request]:
        """The requests so far, or those for one name or type."""
        return [request for request in list(self.requests)
                if (name is None or request.name == name.lower())
                and qtype in (None, request.qtype)]

    def answer_from_records(self, request: Request) -> Message:
        types = self.records.get(request.name, self.records.get("*"))
        if types is None:
            return request.negative()
        if not types.get(request.qtype):
            return request.negative("NOERROR")
        return request.reply(*types[request.qtype])

    def close(self) -> None:
        for server in self.servers:
            server.shutdown()
            server.server_close()

    def listen(self, kind: Any, handler: Any) -> Any:
        server = type("Server", (kind,), {
            "address_family": family_of(self.address), "allow_reuse_address": True,
            "daemon_threads": True, "request_queue_size": 128, "mock": self,
        })((self.address, self.port), handler)
        server.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        return server

    def respond(self, packet: bytes, tcp: bool, source: Any) -> list[bytes]:
        request = Request(dns.message.from_wire(packet), tcp, source[:2], time.monotonic())
        self.requests.append(request)
        reply = self.handler(request)
        if reply is None:
            return []
        return [encode(request, each) for each in (reply if isinstance(reply, list) else [reply])]
