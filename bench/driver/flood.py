"""A flood of names in a zone that the upstream leaves unanswered, among honest queries."""

from dataclasses import dataclass

from .generator import Sample
from .rig import NAP_US, Rig
from .session import HOT_NAMES

SHARES = 10_000
#: Longer than a client waits for any of the servers.
TIMEOUT_MS = 3500
WINDOW = 65535


@dataclass(frozen=True)
class Mix:
    """Queries a second. Without `is_paced` only their proportions hold, at the top rate."""

    flood: int
    hits: int
    misses: int
    is_paced: bool = True


def offer(rig: Rig, mix: Mix, seconds: float, expect: str = "answer") -> Sample:
    """The server must be running."""
    total = mix.flood + mix.hits + mix.misses
    return rig.generator.run(
        workload="flood", expect=expect, names=HOT_NAMES, hits=SHARES * mix.hits // total,
        misses=SHARES * mix.misses // total, rate=total if mix.is_paced else 0, window=WINDOW,
        timeout=TIMEOUT_MS, nap=NAP_US if rig.nsd_shares_cpu else 0,
        duration=round(1000 * seconds))
