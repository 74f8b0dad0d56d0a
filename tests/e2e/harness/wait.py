"""Waiting for a condition, which tests do in place of sleeping."""

import time
from typing import Callable, Optional, TypeVar

T = TypeVar("T")

#: Seconds. Generous, because only a failing test ever waits this long.
DEADLINE = 30.0


def wait_until(condition: Callable[[], Optional[T]], what: str = "the condition",
               timeout: float = DEADLINE, interval: float = 0.05) -> T:
    """Calls `condition` until its value is true, and returns that value."""
    deadline = time.monotonic() + timeout
    while True:
        value = condition()
        if value:
            return value
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout:g} s for {what}")
        time.sleep(interval)
