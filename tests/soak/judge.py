"""Decides whether a reply is one that a right resolver could have given."""

import ipaddress
import threading
from dataclasses import dataclass

import dns.exception
import dns.flags
import dns.message
import dns.rcode
import dns.rdatatype

from harness.client import values

from . import world as truth

#: Seconds that an answer may take from the upstream to the cache, and a failure may linger.
SLACK = 5
#: A FakeIP mapping that was used this recently is far from the pool's least recently used.
FAKE_HOLD = 20


class Wrong(Exception):
    """Its arguments are the kind of fault and its details."""


def require(condition, kind, detail=""):
    if not condition:
        raise Wrong(kind, detail)


@dataclass
class Question:
    """A query, and what was settled when it was sent."""

    name: str
    qtype: str
    query: dns.message.Message
    wire: bytes
    tcp: bool
    sent: float
    flushed_before: int
    reloads_done: int


class Judge:
    def __init__(self, world):
        self.world = world
        self.fake_holders = {}  #: address: (name, when it was last given)
        self.fake_addresses = {}  #: name: address
        self.fake_lock = threading.Lock()

    def take(self, question, wire):
        """Counts the reply, or reports it. Any thread."""
        reply = None
        try:
            reply = dns.message.from_wire(wire)
            check_envelope(question, reply, wire)
            self.world.count("replies, " + self.check_content(question, reply))
        except dns.exception.DNSException as error:
            self.world.fault("unreadable reply", f"{question.name}: {error!r}: {wire.hex()}")
        except Wrong as wrong:
            self.world.fault(wrong.args[0], f"{question.name} {question.qtype}, sent at "
                             f"{question.sent:.1f} s: {wrong.args[1]}\n{reply}")

    def check_content(self, question, reply):
        """Returns what kind of reply it is."""
        kind = truth.kind_of(question.name)
        if kind == "ads":
            return check_blocked(reply)
        if kind == "fixed":
            require(values(reply) == [truth.FIXED_ADDRESS], "wrong address")
            return "fixed address"
        if kind == "fake":
            return self.check_fake(question, reply)
        groups = {"near"}
        if kind == "switch":
            groups = {truth.SWITCH_TARGETS[number % len(truth.SWITCH_TARGETS)]
                      for number in range(question.reloads_done, self.world.reloads_begun + 1)}
        if groups == {"block"} or ("block" in groups and reply.rcode() == dns.rcode.NXDOMAIN):
            return check_blocked(reply)
        return self.check_forwarded(question, reply, groups - {"block"})

    def check_forwarded(self, question, reply, groups):
        kind = truth.kind_of(question.name)
        if reply.rcode() == dns.rcode.SERVFAIL:
            require(any(question.sent < self.world.outage_until[group] + SLACK for group in groups),
                    "SERVFAIL without an outage")
            return "SERVFAIL in an outage"
        if kind == "absent":
            require(is_denial(reply), "wrong denial")
            return "NXDOMAIN"
        require(reply.rcode() == dns.rcode.NOERROR, "wrong rcode")
        if kind == "big" and not question.tcp:
            require(reply.flags & dns.flags.TC and not reply.answer, "not truncated")
            return "truncated"
        if kind == "big":
            require(values(reply, "TXT") == [truth.big_text(question.name)], "wrong text")
            return "large"
        aliases = [truth.alias_target(question.name) + "."] if kind == "alias" else []
        require([target.lower() for target in values(reply, "CNAME")] == aliases, "wrong alias")
        return self.check_address(question, reply, groups)

    def check_address(self, question, reply, groups):
        addresses = values(reply, question.qtype)
        require(len(addresses) == 1, "wrong address")
        made, mark = self.world.origin_of(addresses[0])
        require(mark in [truth.mark(group, question.name) for group in groups], "wrong address",
                f"not from {groups}")
        require(made >= question.flushed_before, "flushed answer", f"made at {made} s")
        ttl, left = reply.answer[0].ttl, made + truth.ttl_of(question.name) - question.sent
        if ttl == truth.STALE_TTL:
            require(-left <= truth.STALE_SECONDS + SLACK, "answer too old", f"made at {made} s")
            return "expired address"
        require(ttl <= min(truth.ttl_of(question.name), left + SLACK), "TTL too long",
                f"made at {made} s")
        return "fresh address"

    def check_fake(self, question, reply):
        addresses = values(reply)
        require(len(addresses) == 1 and ipaddress.ip_address(addresses[0]) in truth.FAKE_RANGE,
                "wrong FakeIP address")
        name, address, recently = question.name, addresses[0], self.world.now() - FAKE_HOLD
        with self.fake_lock:
            former_address = self.fake_addresses.get(name, address)
            _, own_use = self.fake_holders.get(former_address, (name, 0))
            holder, use = self.fake_holders.get(address, (name, 0))
            self.fake_addresses.pop(holder, None)
            self.fake_addresses[name] = address
            self.fake_holders[address] = name, question.sent
        require(address == former_address or own_use < recently, "FakeIP name moved",
                f"from {former_address}")
        require(holder == name or use < recently, "FakeIP address shared", f"with {holder}")
        return "FakeIP"


def check_envelope(question, reply, wire):
    query = question.query
    question_end = 12 + len(query.question[0].name.to_wire()) + 4
    require(query.is_response(reply) and wire[12:question_end] == question.wire[12:question_end],
            "question not echoed")
    require((reply.edns, reply.ednsflags) == (query.edns, query.ednsflags), "wrong EDNS")
    require(question.tcp or len(wire) <= max(query.payload, 512), "reply too large")


def is_denial(reply):
    return (reply.rcode() == dns.rcode.NXDOMAIN and not reply.answer
            and [rrset.rdtype for rrset in reply.authority] == [dns.rdatatype.SOA])


def check_blocked(reply):
    require(is_denial(reply), "not blocked")
    return "blocked"
