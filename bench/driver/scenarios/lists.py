"""What a large rule list costs to load and to keep."""

from typing import Iterator

from ..results import Figure, Result, Target
from ..rig import MEMIF, ShardnsRig, resident_bytes
from ..session import Session

REPEATS_MOST = 3
#: "About ten times" for ten times the input, with room for noise and for tables that double.
GROWTH_MOST = 13


def cost(session: Session, domains: int) -> tuple[Figure, Figure]:
    """The time of a reload that brings the list in, and what a server started with it holds."""
    blocking = session.blocking(domains)
    seconds, megabytes = [], []
    for _ in range(min(session.effort.repeats, REPEATS_MOST)):
        rig = ShardnsRig(session, MEMIF)
        bare = resident_bytes(rig.process)
        with open(rig.server.config_path, "a") as config:
            config.write(blocking)
        seconds.append(rig.time_command("reload"))
        rig.start_server()
        megabytes.append((resident_bytes(rig.process) - bare) / 1e6)
        rig.close()
    subject = f"{domains:,} domains and {domains // 1000:,} patterns"
    return Figure(f"{subject}: reload", "s", seconds), Figure(f"{subject}: memory", "MB", megabytes)


def load(session: Session) -> Iterator[Result]:
    """Time and memory to put a large list in force, and how they grow."""
    small_time, small_memory = cost(session, session.effort.size // 10)
    time, memory = cost(session, session.effort.size)
    yield Result(
        f"A list of {session.effort.size:,} domains", [small_time, time, small_memory, memory],
        [Target("time until in force", time.median, "at most", 3, "s"),
         Target("memory", memory.median, "under", 100, "MB"),
         Target("time against a tenth of it", time.median / small_time.median, "at most",
                GROWTH_MOST, "x"),
         Target("memory against a tenth of it", memory.median / small_memory.median, "at most",
                GROWTH_MOST, "x")],
        "Memory is the growth of the resident set over that of a server without the list.")
