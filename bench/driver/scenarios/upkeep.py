"""Whether reloads, checkpoints and flushes cost queries."""

import os
import statistics
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Iterator

from ..generator import Load, Sample
from ..results import RATE, Figure, Result, Target, faults
from ..rig import VETH, ShardnsRig
from ..session import Session

COMMANDS = "reload", "cache checkpoint", "cache flush"
CONTROL = "nothing"
REPEATS_MOST = 3
HIGHEST_PRIORITY = -20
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


def verdicts(command: str, runs: list[Sample], rate: int) -> list[Target]:
    sent = sum(run.sent for run in runs)
    return [Target(f"lost or wrong during {command}", sent - sum(run.correct for run in runs),
                   "at most", 0, "queries", f"of {sent:,}"),
            Target(f"load kept up during {command}",
                   100 * sent / sum(run.seconds for run in runs) / rate, "at least", 95, "%")]


def under_load(session: Session) -> Iterator[Result]:
    """Reloads, checkpoints and flushes of a large cache, at half of the top rate over veth."""
    size = session.effort.size
    rig = ShardnsRig(session, VETH, "poll spin\ncache-persist yes\n" + session.blocking(size),
                     service_cpu=session.cpus.upstream)
    rig.warm(Load())
    rate = round(statistics.median(rig.measure(Load()).rate for _ in range(3)) / 2)
    # It may share its CPU with the work in question, and must keep its pace all the same.
    os.setpriority(os.PRIO_PROCESS, rig.generator.popen.pid, HIGHEST_PRIORITY)
    config = rig.server.config_path
    load = Load(rate=rate, window=WINDOW, forwarded=True)
    samples: dict[str, list[Sample]] = {command: [] for command in COMMANDS}
    for rules in range(size, size + min(session.effort.repeats, REPEATS_MOST)):
        # The list changes, so that the reload has to compile it.
        config.write_text(config.read_text().replace(session.blocking(rules),
                                                     session.blocking(rules + 1)))
        rig.warm(Load(names=size), passes=1)
        rig.warm(Load())
        for command, runs in samples.items():
            runs += during(rig, load, command)
    samples[CONTROL] = [rig.measure(load) for _ in max(samples.values(), key=len)]
    yield Result("Upkeep at half of the top rate, veth",
                 [Figure(command, RATE, [run.rate for run in runs], remarks=faults(runs))
                  for command, runs in samples.items()],
                 [target for command in COMMANDS
                  for target in verdicts(command, samples[command], rate)],
                 f"The generator aims at {rate:,} queries a second, with {size:,} rules and as "
                 "many cached answers. The worker spins on a CPU of its own, and the other threads "
                 "share NSD's. The last row shows what stalls of the machine alone lose.")
