"""What keeping FakeIP mappings in the state file costs."""

import re
from typing import Iterator

from ..generator import Load
from ..results import Figure, Result, Target, compare_rates, ratio_target
from ..rig import MEMIF, ShardnsRig
from ..session import FULL_SIZE, Session

# The store works and rests in a cycle of about a second, and its rest runs on while it is stopped.
NEW_NAMES = Load("unique", expect="fakeip", stretch=6)
LOADED = re.compile(r"loaded (\d+) FakeIP mappings .* in (\d+) ms")


def fakeip_rig(session: Session, stored: str, inet4: str = "198.18.0.0/15") -> ShardnsRig:
    return ShardnsRig(session, MEMIF, f"state-file state\nstore-fakeip {stored}\n"
                      f"fakeip -inet4 {inet4} -inet6 fc00::/111\nrule -to fakeip\n",
                      f"store-fakeip {stored}")


def allocation(session: Session) -> Result:
    stored, plain = rigs = [fakeip_rig(session, "yes"), fakeip_rig(session, "no")]
    figures = compare_rates(rigs, NEW_NAMES)
    with stored.running():
        stats = stored.server.stats()
    return Result("FakeIP for new names, memif", figures, [
        ratio_target(figures[0], figures[1], 50, what=f"against {plain.name}"),
        Target("writes in a commit", stats["store_writes"] / max(stats["store_commits"], 1),
               "at least", 100, "writes"),
    ], "The store shares the one CPU with the worker and the resolver. Each run lasts "
       f"{NEW_NAMES.stretch * session.effort.seconds:g} s, to span several of its commits.")


def loading(session: Session) -> Result:
    rig = fakeip_rig(session, "yes", "10.64.0.0/10")
    with rig.running():
        while rig.server.stats()["fakeip_mappings"] < session.effort.size:
            sample = rig.offer(NEW_NAMES, duration=100)
            # The generator counts every address outside 198.18.0.0/15 as wrong.
            if sample.lost == sample.sent:
                raise RuntimeError(f"no name got an address:\n{rig.process.log}")
    seconds = []
    for _ in range(session.effort.repeats):
        rig.start_server()
        count, milliseconds = map(int, LOADED.findall(rig.process.log)[0])
        if count < session.effort.size:
            raise RuntimeError(f"only {count} mappings were loaded:\n{rig.process.log}")
        seconds.append(milliseconds / 1000 * FULL_SIZE / count)
    figure = Figure("a million mappings", "s", seconds)
    return Result("Loading the state file", [figure],
                  [Target("to load a million mappings", figure.median, "at most", 2, "s")],
                  f"Scaled from {count:,} mappings; the check of the file is included.")


def fakeip(session: Session) -> Iterator[Result]:
    """FakeIP with and without the state file, and the time to load it."""
    yield allocation(session)
    yield loading(session)
