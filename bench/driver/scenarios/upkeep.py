"""Whether reloads, checkpoints and flushes cost queries."""

import time
from concurrent.futures import ThreadPoolExecutor
from typing import Iterator

from ..generator import Load, Sample
from ..results import RATE, Figure, Result, Target, faults
from ..rig import VETH, ShardnsRig
from ..session import Session

LEAD_SECONDS = 0.2
#: Wide open: a server that stalls must lose queries, not merely slow the generator down.
WINDOW = 65536


def during(rig: ShardnsRig, load: Load, command: str) -> list[Sample]:
    """Keeps up the load from before the command until after its `ok`."""
    def later() -> None:
        time.sleep(LEAD_SECONDS)
        rig.server.ctl(command, timeout=600)

    samples, done = [], False
    with rig.running(), ThreadPoolExecutor() as pool:
        pending = pool.submit(later)
        while not done:
            done = pending.done()
            samples.append(rig.timed(load, max(rig.session.effort.seconds, 2 * LEAD_SECONDS)))
        pending.result()
    return samples


def under_load(session: Session) -> Iterator[Result]:
    """A reload of a large list, a checkpoint and a flush, at half of the top rate over veth."""
    rules = session.effort.size
    rig = ShardnsRig(session, VETH, "cache-persist yes\n" + session.blocking(rules),
                     service_cpu=session.cpus.upstream)
    rig.warm(Load())
    rate = round(rig.measure(Load()).rate / 2)
    # The list changes, so that the reload has to compile it.
    config = rig.server.config_path
    config.write_text(config.read_text().replace(session.blocking(rules),
                                                 session.blocking(rules + 1)))
    figures, targets = [], []
    for command in "reload", "cache checkpoint", "cache flush":
        samples = during(rig, Load(rate=rate, window=WINDOW, forwarded=True), command)
        figures.append(Figure(command, RATE, [sample.rate for sample in samples],
                              remarks=faults(samples)))
        targets.append(Target(f"lost or wrong during {command}",
                              sum(sample.sent - sample.correct for sample in samples), "at most", 0,
                              "queries"))
    yield Result("Upkeep at half of the top rate, veth", figures, targets,
                 f"The generator aims at {rate:,} queries a second, with {rules:,} rules loaded. "
                 "The worker has its CPU to itself, and the other threads share NSD's.")
