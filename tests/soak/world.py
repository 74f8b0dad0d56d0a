"""What is true during a soak: the configuration, the upstreams' data, and what was done when.

A name's second-last label says how it is treated. An upstream's address tells who made it, for
which name and in which second, so any reply can be judged by itself.
"""

import collections
import ipaddress
import math
import threading
import time
import zlib

from harness.mock_upstream import encode

FAKE_RANGE = ipaddress.ip_network("198.18.0.0/22")
FIXED_ADDRESS = "192.0.2.99"
STALE_TTL = 77  #: Above every upstream TTL, so that it marks an expired answer.
STALE_SECONDS = 30
BIG_STRINGS = 8
#: Where the names below switch.test go, in turn, with each reload.
SWITCH_TARGETS = ("near", "block", "far")

CONFIG = f"""
    server {{near}} -group near
    server {{far}} -group far -exclude-default-group
    resolvers 2
    cache-size 1000
    cache-persist yes
    prefetch-domain yes
    serve-expired-reply-ttl {STALE_TTL}
    serve-expired-ttl {STALE_SECONDS}
    serve-expired-max-age {STALE_SECONDS}
    state-file state
    store-fakeip yes
    fakeip -inet4 {FAKE_RANGE}
    audit-enable yes
    audit-file audit.log
    address /fixed.test/{FIXED_ADDRESS}
    domain-set -name fake -entry fake.test
    domain-set -name switch -entry switch.test
    domain-set -name ads -file {{ads}}
    rule -domain ads -to block
    rule -domain fake -to fakeip
    rule -domain switch -to {{switch}}
"""


def kind_of(name):
    return name.split(".")[-2] if "." in name else ""


def mark(group, name):
    return zlib.crc32(f"{group} {name}".encode()) & 0xffff


def ttl_of(name):
    return 2 + mark("", name) % 19


def alias_target(name):
    return f"{name.split('.')[0]}.target.test"


def big_text(name):
    """Too large for UDP, from the upstream as well as to the client."""
    return " ".join([f'"{name:x<200}"'] * BIG_STRINGS)


class World:
    def __init__(self):
        self.began = time.monotonic()
        self.flushed_before = 0  #: No answer made before this second may be served any more.
        self.reloads_begun = self.reloads_done = 0
        self.outage_until = {"near": -math.inf, "far": -math.inf}
        self.counts = collections.Counter()
        self.faults = collections.Counter()
        self.lock = threading.Lock()

    def now(self):
        return time.monotonic() - self.began

    def count(self, what):
        with self.lock:
            self.counts[what] += 1

    def fault(self, kind, detail):
        with self.lock:
            self.faults[kind] += 1
            if self.faults[kind] <= 3:
                print(f"{self.now():7.1f} s  FAULT {kind}: {detail}", flush=True)

    def records(self, group, name, qtype):
        """The answer section that an upstream gives now, as Request.reply() takes it."""
        kind, ttl = kind_of(name), ttl_of(name)
        if kind == "alias":
            return [f"@ {ttl} CNAME {alias_target(name)}.",
                    f"{alias_target(name)} {ttl} {qtype} {self.address(group, name, qtype)}"]
        if kind == "big":
            return [f"@ {ttl} TXT {big_text(name)}"]
        return [f"@ {ttl} {qtype} {self.address(group, name, qtype)}"]

    def address(self, group, name, qtype):
        number = int(self.now()) % 0x10000 << 16 | mark(group, name)
        if qtype == "A":
            return ipaddress.IPv4Address(number)
        return ipaddress.IPv6Address(0xfd << 120 | number)

    def origin_of(self, address):
        """The second in which an upstream made `address`, and its mark."""
        second, its_mark = divmod(int(ipaddress.ip_address(address)) & 0xffffffff, 0x10000)
        now = int(self.now())
        return now - (now - second) % 0x10000, its_mark


class Upstream:
    """Drives a mock. `trouble` is None or one of TROUBLES."""

    TROUBLES = ("silent", "failing", "forged")

    def __init__(self, world, group, mock, lies):
        self.world, self.group, self.mock, self.lies = world, group, mock, lies
        self.trouble = None
        mock.handler = self.handle

    def handle(self, request):
        self.mock.requests.clear()
        self.world.count("upstream requests")
        if self.trouble == "silent":
            return None
        if self.trouble == "failing":
            return request.reply(rcode="SERVFAIL")
        if self.trouble == "forged":
            forgery = self.answer(request, "forger")
            cut_short = encode(request, forgery)[:-3]
            forgery.id ^= 1
            return [forgery, cut_short]
        return self.answer(request, "liar" if self.lies and request.query.id < 650 else self.group)

    def answer(self, request, author):
        kind = kind_of(request.name)
        if kind == "absent":
            return request.negative(ttl=ttl_of(request.name))
        if request.qtype not in (("TXT",) if kind == "big" else ("A", "AAAA")):
            return request.negative("NOERROR")
        return request.reply(*self.world.records(author, request.name, request.qtype))
