"""How long a large cache takes to save and to load."""

from typing import Iterator

from ..generator import Load
from ..results import Figure, Result, Target
from ..rig import MEMIF, ShardnsRig
from ..session import Session


def save_and_load(session: Session) -> Iterator[Result]:
    """A checkpoint of a large cache, and the time that loading it adds to a start."""
    names, repeats = session.effort.size, range(session.effort.repeats)
    rig = ShardnsRig(session, MEMIF, "cache-persist yes", entries=names + names // 10)
    empty_start = min(rig.start_server() for _ in repeats)
    rig.warm(Load(names=names), passes=1)
    saves = Figure("save", "s", [rig.time_command("cache checkpoint") for _ in repeats])
    loads = Figure("load", "s", [rig.start_server() - empty_start for _ in repeats])
    with rig.running():
        loaded = rig.server.stats()["cache_loaded"]
    if loaded < 0.99 * names:
        raise RuntimeError(f"only {loaded} of {names} entries were loaded:\n{rig.process.log}")
    yield Result(f"Cache file, {loaded:,} A answers", [saves, loads],
                 [Target(figure.subject, figure.median, "at most", 2, "s")
                  for figure in (saves, loads)],
                 f"The file has {rig.server.cache_path.stat().st_size / 1e6:.0f} MB. A save "
                 "includes the sync; a load is a start with the file less one with an empty cache.")
