"""Whether workers slow each other down. Frames come from memory, which frees both CPUs for them."""

import time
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
            self.process.wait_for(lambda: self.observe(0.2)[1] > WARM_SHARE, "warm shards",
                                  START_TIMEOUT)

    def port_options(self) -> str:
        capture = self.session.generated("pcap", NAMES, "--server-mac", PCAP_MAC)
        return (f"-dev net_pcap0,infinite_rx=1{f',rx_pcap={capture}' * len(self.cpus)} "
                f"-queues {len(self.cpus)} -cpus {','.join(map(str, self.cpus))}")

    def observe(self, seconds: float) -> tuple[float, float]:
        """Shard hits a second, and their share of all queries."""
        before, started = self.server.stats(), time.monotonic()
        time.sleep(seconds)
        after, elapsed = self.server.stats(), time.monotonic() - started
        hits, queries = (after[name] - before[name] for name in ("shard_hits", "queries"))
        return hits / elapsed, hits / max(queries, 1)


def two_workers(session: Session) -> Iterator[Result]:
    """Two workers on two CPUs against one, fed from memory."""
    cpus = [session.cpus.server, session.cpus.generator]
    rigs = [ReplayRig(session, "one worker", cpus[:1]), ReplayRig(session, "two workers", cpus)]
    one, two = figures = [Figure(rig.name, RATE, []) for rig in rigs]
    for _ in range(session.effort.repeats):
        for rig, figure in zip(rigs, figures):
            with rig.running():
                figure.values.append(rig.observe(session.effort.seconds)[0])
    yield Result(f"Hits, {NAMES:,} names, fed from memory", figures,
                 [ratio_target(two, one, 1.8, "x")],
                 "These are the server's own counts: nothing checks the replies.")
