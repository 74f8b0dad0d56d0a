"""shardns on AF_XDP beside the peers on kernel sockets, all over veth."""

import re
import statistics
from typing import Iterator, Sequence

from harness.lab import SERVER_V4

from ..generator import Load
from ..peers import PEERS, UNBOUND
from ..results import (RATE, Figure, Result, Target, compare_rates, fastest, fastest_peer_target,
                       faults, ratio_target, ratios_by_round, take_turns)
from ..rig import VETH, PeerRig, ReflectorRig, Rig, ShardnsRig
from ..session import Session, pinned

#: So large that a stalled server never holds up the sending, which would hide the stall.
OPEN_WINDOW = 8192


def contenders(session: Session) -> list[Rig]:
    return [ShardnsRig(session, VETH), *(PeerRig(session, peer) for peer in PEERS)]


def warm_contenders(session: Session) -> list[Rig]:
    rigs = contenders(session)
    for rig in rigs:
        rig.warm(Load())
    return rigs


def latency(rigs: Sequence[Rig], rate: int) -> Result:
    turns = take_turns(rigs, Load(rate=rate, window=OPEN_WINDOW))
    ours, *peers = figures = [
        Figure(rig.name, "µs", [sample.p99_us for sample in samples], remarks=faults(samples))
        for rig, samples in zip(rigs, turns)]
    best = min(peers, key=lambda figure: figure.median)
    ratios = ratios_by_round(ours, best)
    # The percentile is of the answered queries, so it means little if many were not.
    answered = sum(s.correct for s in turns[0]) / sum(s.sent for s in turns[0])
    return Result("99th-percentile latency of hits, veth", figures,
                  [Target(f"against the best peer, {best.subject}", statistics.median(ratios),
                          "under", 1, "x", by_round=ratios),
                   Target("queries answered", 100 * answered, "at least", 99.9, "%")],
                  f"At {rate:,} queries a second, half the fastest peer's top rate.")


def hits(session: Session) -> Iterator[Result]:
    """Hits over veth beside the reflector and the peers, and their latency."""
    rigs = warm_contenders(session)
    reflector, ours, *peers = compare_rates([ReflectorRig(session, VETH), *rigs], Load())
    against_peers = fastest_peer_target(ours, peers, 2.5)
    ceiling = statistics.median(ratios_by_round(reflector, fastest(peers)))
    against_peers.remark = "; ".join(filter(None, [f"the reflector reaches {ceiling:.3g}x",
                                                   against_peers.remark]))
    yield Result("Hits, 10,000 names, veth", [reflector, ours, *peers],
                 [ratio_target(ours, reflector, 90), against_peers,
                  ratio_target(ours, peers[PEERS.index(UNBOUND)], 2, "x")], charted=True)
    yield latency(rigs, round(fastest(peers).median / 2))


def misses(session: Session) -> Iterator[Result]:
    """Never-repeating names that a local NSD must answer, beside the peers."""
    ours, *peers = compare_rates(contenders(session), Load("unique", forwarded=True))
    yield Result("All misses, veth", [ours, *peers], [fastest_peer_target(ours, peers, 1)],
                 charted=True)


def mix(session: Session) -> Iterator[Result]:
    """95% hits and 5% misses, beside the peers."""
    ours, *peers = compare_rates(warm_contenders(session), Load("mix", forwarded=True))
    yield Result("95% hits and 5% misses, veth", [ours, *peers],
                 [fastest_peer_target(ours, peers, 2)], charted=True)


def run_dnsperf(rig: Rig, *options: object) -> float:
    """The rate of NOERROR replies."""
    with rig.running():
        output = rig.client_host.run(*pinned(rig.session.cpus.generator), "dnsperf", "-s",
                                     SERVER_V4, "-d", rig.session.generated("questions"),
                                     *options, timeout=600).stdout
    answered = re.search(r"NOERROR (\d+)", output)
    seconds = re.search(r"Run time \(s\):\s+([\d.]+)", output)
    if not answered or not seconds:
        raise RuntimeError(f"dnsperf got no answers from {rig.name}:\n{output}")
    return int(answered[1]) / float(seconds[1])


def dnsperf(session: Session) -> Iterator[Result]:
    """Hits as plain dnsperf measures them, beside the peers."""
    rigs = contenders(session)
    for rig in rigs:
        rig.use_kernel_client()
        run_dnsperf(rig, "-n", 2)
    rounds = [[run_dnsperf(rig, "-l", session.effort.seconds) for rig in rigs]
              for _ in range(session.effort.rounds)]
    yield Result("Hits, 10,000 names, dnsperf over veth",
                 [Figure(rig.name, RATE, list(rates)) for rig, rates in zip(rigs, zip(*rounds))],
                 remark="dnsperf makes a system call for each packet, so on one core it is itself "
                        "the limit for a fast server. It checks the response code, not the data.")
