"""What packet-cache files cost to save and to restore."""

import time
from pathlib import Path
from typing import Iterator

from harness.shardns import run_shardns

from ..generator import Load
from ..results import Figure, Result, Target
from ..rig import MEMIF, ShardnsRig, resident_bytes
from ..session import Session
from .lists import GROWTH_MOST, REPEATS_MOST

TARGET_ENTRIES = 100_000
FILE_BYTES_MOST = 2 << 30


def cost(session: Session, entries: int) -> list[Figure]:
    """Seconds to save a full cache, seconds to restore it into an empty one, and the memory."""
    rig = ShardnsRig(session, MEMIF, entries=entries + entries // 10)
    rig.warm(Load(names=entries), passes=1)
    path = rig.directory / "cache.json"
    repeats = range(min(session.effort.repeats, REPEATS_MOST))
    saves = [rig.time_command("packet-cache save", path) for _ in repeats]
    restores, megabytes = [], []
    for _ in repeats:
        rig.start_server()
        bare = resident_bytes(rig.process)
        restores.append(rig.time_command("packet-cache restore", path))
        megabytes.append((resident_bytes(rig.process) - bare) / 1e6)
        with rig.running():
            restored = rig.server.stats()["cache_entries"]
        if restored < 0.99 * entries:
            raise RuntimeError(f"only {restored} of {entries} answers came back")
    rig.close()
    path.unlink()
    return [Figure(f"{entries:,} entries: save", "s", saves),
            Figure(f"{entries:,} entries: restore", "s", restores),
            Figure(f"{entries:,} entries: memory", "MB", megabytes)]


def refusal_seconds(path: Path) -> float:
    with open(path, "wb") as sparse:
        sparse.truncate(FILE_BYTES_MOST + 1)
    started = time.monotonic()
    result = run_shardns("packet-cache", "verify", path)
    seconds = time.monotonic() - started
    path.unlink()
    if "larger than the limit" not in result.stderr:
        raise RuntimeError(f"the file was not refused for its size: {result.stderr}")
    return seconds


def save_and_restore(session: Session) -> Iterator[Result]:
    """Time and memory to save and restore a packet-cache file, and how they grow."""
    sizes = session.effort.size // 10, session.effort.size
    costs = {size: cost(session, size) for size in sorted({*sizes, TARGET_ENTRIES})}
    save, restore, _ = costs[TARGET_ENTRIES]
    yield Result(
        "Packet-cache files", [figure for figures in costs.values() for figure in figures],
        [Target(f"saving {TARGET_ENTRIES:,} entries", save.median, "at most", 1, "s"),
         Target(f"restoring {TARGET_ENTRIES:,} entries", restore.median, "at most", 2, "s"),
         *(Target(f"{what} against a tenth of it", large.median / small.median, "at most",
                  GROWTH_MOST, "x")
           for what, small, large in zip(("saving", "restoring", "memory"), costs[sizes[0]],
                                         costs[sizes[1]])),
         Target("refusing a file past the limit", refusal_seconds(session.directory / "large"),
                "at most", 1, "s")],
        "Memory is the growth of the resident set from a restore, the warmed cache included.")
