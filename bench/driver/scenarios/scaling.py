"""Whether workers slow each other down. Frames come from memory, which frees both CPUs for them."""

import time
from contextlib import ExitStack
from typing import Iterator, Sequence

from ..results import RATE, Figure, Result, ratio_target
from ..rig import MEMIF, START_TIMEOUT, ShardnsRig
from ..session import Session

#: net_pcap keeps each frame in one of the queue's 8,191 buffers.
NAMES = 4000
PCAP_MAC = "02:70:63:61:70:00"
WARM_SHARE = 0.999


class ReplayRig(ShardnsRig):
    """Each worker reads the same capture without end, and its replies are discarded."""

    def __init__(self, session: Session, name: str, cpus: Sequence[int]) -> None:
        self.cpus = cpus
        super().__init__(session, MEMIF, name=name)
        with self.running():
            self.process.wait_for(self.is_warm, "warm shards", START_TIMEOUT)

    def port_options(self) -> str:
        capture = self.session.generated("pcap", NAMES, "--server-mac", PCAP_MAC)
        return (f"-dev net_pcap0,infinite_rx=1{f',rx_pcap={capture}' * len(self.cpus)} "
                f"-queues {len(self.cpus)} -cpus {','.join(map(str, self.cpus))}")

    def count(self) -> tuple[int, int, float]:
        """Shard hits and queries so far, and when."""
        stats = self.server.stats()
        return stats["shard_hits"], stats["queries"], time.monotonic()

    def is_warm(self) -> bool:
        hits, queries, _ = self.count()
        time.sleep(0.2)
        later_hits, later_queries, _ = self.count()
        return later_hits - hits > WARM_SHARE * (later_queries - queries)


def joint_rate(rigs: Sequence[ReplayRig], seconds: float) -> float:
    """Shard hits a second of these servers together, while they all run."""
    with ExitStack() as stack:
        for rig in rigs:
            stack.enter_context(rig.running())
        before = [rig.count() for rig in rigs]
        time.sleep(seconds)
        after = [rig.count() for rig in rigs]
    return sum((end[0] - start[0]) / (end[2] - start[2]) for start, end in zip(before, after))


def two_workers(session: Session) -> Iterator[Result]:
    """Two workers on two CPUs against one, fed from memory."""
    cpus, seconds = [session.cpus.server, session.cpus.generator], session.effort.seconds
    singles = [ReplayRig(session, "one worker", [cpu]) for cpu in cpus]
    pair = ReplayRig(session, "two workers", cpus)
    one, two, apart = figures = [Figure(name, RATE, []) for name in (
        "one worker", "two workers", "two servers of one worker")]
    for _ in range(session.effort.rounds):
        first = joint_rate(singles[:1], seconds)
        two.values.append(joint_rate([pair], seconds))
        one.values.append((first + joint_rate(singles[1:], seconds)) / 2)
        apart.values.append(joint_rate(singles, seconds))
    yield Result(f"Hits, {NAMES:,} names, fed from memory", figures,
                 [ratio_target(two, one, 1.8, "x"), ratio_target(two, apart, 90)],
                 "One worker is the mean of the two CPUs, whose speeds differ on a shared host. "
                 "Two servers share no memory, so they show what sharing costs two workers. "
                 "These are the server's own counts: nothing checks the replies.")
