"""Keeps the kernel's movable threads off the server's CPU, which an appliance would isolate."""

import contextlib
import os
from pathlib import Path
from typing import Iterator

PF_KTHREAD = 0x00200000


def kernel_threads() -> Iterator[int]:
    for path in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(FileNotFoundError, ProcessLookupError):
            flags = int(path.read_text().rpartition(")")[2].split()[6])
            if flags & PF_KTHREAD:
                yield int(path.parent.name)


def give_back(thread: int, cpus: set[int]) -> None:
    with contextlib.suppress(ProcessLookupError):
        os.sched_setaffinity(thread, cpus)


@contextlib.contextmanager
def isolated(cpu: int) -> Iterator[None]:
    """One time slice of such a thread decides a 99th percentile, and overflows a receive ring."""
    with contextlib.ExitStack() as moved:
        for thread in kernel_threads():
            # The kernel refuses for those bound to a CPU, and for workqueues.
            with contextlib.suppress(OSError):
                cpus = os.sched_getaffinity(thread)
                if cpus > {cpu}:
                    os.sched_setaffinity(thread, cpus - {cpu})
                    moved.callback(give_back, thread, cpus)
        yield
