"""A DNS client, on dnspython, that asks one address from inside one namespace."""

import contextlib
import socket
from dataclasses import dataclass
from typing import Any, Optional

import dns.message
import dns.query
import dns.rdatatype
from dns.message import Message

from .network import LOCAL, Host, endpoint, family_of

TIMEOUT = 15.0


@dataclass(frozen=True)
class Client:
    """dataclasses.replace() gives one with another address or source."""

    address: str
    port: int = 53
    host: Host = LOCAL
    source: Optional[str] = None

    @property
    def endpoint(self) -> str:
        return endpoint(self.address, self.port)

    def connect(self, tcp: bool = False) -> socket.socket:
        """A connected socket with a timeout, for tests that handle the bytes themselves."""
        with self.host.entered():
            sock = socket.socket(family_of(self.address),
                                 socket.SOCK_STREAM if tcp else socket.SOCK_DGRAM)
        sock.settimeout(TIMEOUT)
        if self.source:
            sock.bind((self.source, 0))
        sock.connect((self.address, self.port))
        return sock

    def exchange(self, query: Message, tcp: bool = False, timeout: float = TIMEOUT) -> Message:
        """Sends the query once, from a new port. Raises dns.exception.Timeout on silence."""
        send: Any = dns.query.tcp if tcp else dns.query.udp
        with self.host.entered():
            reply: Message = send(query, self.address, timeout, self.port, self.source)
        return reply

    def ask(self, name: str, qtype: str = "A", tcp: bool = False, timeout: float = TIMEOUT,
            **options: Any) -> Message:
        """`options` are those of dns.message.make_query(): use_edns, want_dnssec, payload..."""
        return self.exchange(dns.message.make_query(name, qtype, **options), tcp, timeout)

    def lookup(self, name: str, qtype: str = "A", **options: Any) -> list[str]:
        """The data of the answer's records of that type, as sorted text."""
        return values(self.ask(name, qtype, **options), qtype)

    def ask_from_many_ports(self, name: str, qtype: str = "A", count: int = 32,
                            **options: Any) -> list[Message]:
        """Asks `count` times at once. 32 ports miss one of two queues once in 2**31 runs."""
        query = dns.message.make_query(name, qtype, **options)
        with contextlib.ExitStack() as stack:
            sockets = [stack.enter_context(self.connect()) for _ in range(count)]
            for sock in sockets:
                sock.send(query.to_wire())
            replies = [dns.message.from_wire(sock.recv(65535)) for sock in sockets]
        assert all(query.is_response(reply) for reply in replies)
        return replies

    def exchange_bytes(self, packet: bytes, timeout: float = TIMEOUT) -> Optional[bytes]:
        """Sends one datagram as it is. Returns the reply, or None on silence."""
        with self.connect() as sock:
            sock.settimeout(timeout)
            sock.send(packet)
            try:
                return sock.recv(65535)
            except TimeoutError:
                return None

    def responds(self, name: str) -> bool:
        """One quick try, for waiting until a server is up."""
        try:
            return self.exchange_bytes(dns.message.make_query(name, "A").to_wire(), 0.2) is not None
        except OSError:
            return False


def values(reply: Message, qtype: str = "A") -> list[str]:
    """The data of the answer section's records of one type, as sorted text."""
    wanted = dns.rdatatype.from_text(qtype)
    return sorted(record.to_text() for rrset in reply.answer if rrset.rdtype == wanted
                  for record in rrset)
