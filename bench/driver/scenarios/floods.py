"""What a flood under one dead zone does to everybody else."""

import re
from dataclasses import dataclass
from typing import Iterator

from .. import flood
from ..generator import Load, Sample
from ..peer_rig import PeerRig
from ..peers import DNSDISTS_ON_XDP, KNOT_RESOLVER, SMARTDNS, UNBOUND
from ..results import Figure, Result, Target
from ..rig import MEMIF, VETH, ReflectorRig, Rig, ShardnsRig, Upstream
from ..session import Session

STEADY = flood.Mix(flood=12_000, hits=7000, misses=1000)
TOP = flood.Mix(flood=989, hits=10, misses=1, is_paced=False)
#: A flood lasts this many of the usual turns, since a server needs time to notice it.
TURNS = 20
#: Small enough that the honest misses cannot make the cache grow much.
ENTRIES = 20_000
GROWTH_MOST_MB = 8
#: One dnsdist stands for all, as each flood takes long.
PEERS = DNSDISTS_ON_XDP[0], UNBOUND, KNOT_RESOLVER, SMARTDNS


@dataclass
class Outcome:
    name: str
    sample: Sample

    def answered(self, part: str) -> float:
        counts = self.sample.parts[part]
        return 100 * counts["correct"] / counts["sent"]

    @property
    def hits_lost(self) -> int:
        return self.sample.parts["hits"]["sent"] - self.sample.parts["hits"]["correct"]

    @property
    def share_passed_on(self) -> float:
        return 100 * self.sample.upstream["silent"] / self.sample.parts["flood"]["sent"]

    def figure(self) -> Figure:
        rate = self.sample.parts["flood"]["sent"] / self.sample.seconds
        passed_on = [f"{self.share_passed_on:.3g}% of it passed on"] if self.sample.upstream else []
        return Figure(self.name, "% of honest misses", [self.answered("misses")],
                      remarks=[f"a flood of {rate:,.0f} a second", *passed_on,
                               f"{self.answered('hits'):.2f}% of hits answered"])


def endure(rig: Rig, mix: flood.Mix) -> Outcome:
    rig.warm(Load())
    with rig.running():
        sample = flood.offer(rig, mix, TURNS * rig.session.effort.seconds)
    return Outcome(rig.name, sample)


def ceiling(session: Session, mix: flood.Mix) -> Outcome:
    """What the reflector loses is lost to the wire and the machine, whatever the server does."""
    rig = ReflectorRig(session, VETH, "--drop-flood")
    with rig.running():
        return Outcome(f"{rig.name}, {VETH}",
                       flood.offer(rig, mix, TURNS * session.effort.seconds, expect="echo"))


def endure_and_judge(session: Session, wire: str, mix: flood.Mix) -> tuple[Outcome, list[Target]]:
    rig = ShardnsRig(session, wire, name=f"shardns, {wire}", entries=ENTRIES,
                     upstream=Upstream.WIRE)
    outcome = endure(rig, mix)
    with rig.running():
        before = rig.server.stats()["memory_allocated"]
        flood.offer(rig, mix, TURNS * session.effort.seconds / 2)
        growth = rig.server.stats()["memory_allocated"] - before
    targets = [
        Target(f"honest misses answered, {wire}", outcome.answered("misses"), "at least", 99.9,
               "%"),
        Target(f"flood passed on, {wire}", outcome.share_passed_on, "under", 5, "%"),
        Target(f"wrong answers, {wire}",
               sum(part["wrong"] for part in outcome.sample.parts.values()), "at most", 0,
               "queries"),
        Target(f"upstream marked down, {wire}",
               len(re.findall(r"upstream \S+ is down", rig.server.process.log)),
               "at most", 0, "times"),
        Target(f"memory growth as the flood goes on, {wire}", growth / 1e6, "at most",
               GROWTH_MOST_MB, "MB")]
    if mix.is_paced:
        targets.append(Target(f"hits lost, {wire}", outcome.hits_lost, "at most", 0, "queries"))
    return outcome, targets


def contest(session: Session, title: str, mix: flood.Mix, wires: list[str]) -> Result:
    """Each server starts afresh, and is gone before the next."""
    figures, targets = [], []
    for wire in wires:
        with session.cleanup:
            outcome, verdicts = endure_and_judge(session, wire, mix)
        figures.append(outcome.figure())
        targets += verdicts
    if not mix.is_paced:
        with session.cleanup:
            spinning = ShardnsRig(session, VETH, "poll spin", f"shardns, {VETH}, poll spin",
                                  ENTRIES, upstream=Upstream.WIRE)
            figures.append(endure(spinning, mix).figure())
        with session.cleanup:
            figures.append(ceiling(session, mix).figure())
    for peer in (peer for peer in PEERS if session.wants(peer.name)):
        with session.cleanup:
            figures.append(endure(PeerRig(session, peer, Upstream.WIRE), mix).figure())
    return Result(title, figures, targets,
                  "The generator plays the upstream, and leaves the flood's zone unanswered. Each "
                  "query is sent once, and the share passed on includes the server's retries. The "
                  "peers are on veth. The reflector discards the flood unread, and so shows the "
                  "most that this wire and machine allow.")


def dead_zone(session: Session) -> Iterator[Result]:
    """Random names under a dead zone, at 12,000 a second and at the top rate, beside the peers."""
    yield contest(session, "A flood of 12,000 names a second", STEADY, [VETH])
    yield contest(session, "A flood at the generator's top rate", TOP, [VETH, MEMIF])
