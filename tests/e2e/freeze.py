"""Stopping one thread of a server while the others run on."""

import contextlib
import ctypes
import os
from pathlib import Path

import pytest

PTRACE_SEIZE, PTRACE_INTERRUPT, PTRACE_DETACH, WAIT_ALL = 0x4206, 0x4207, 17, 0x40000000


@contextlib.contextmanager
def frozen_thread(server, name):
    """Stops one thread of the server, as a debugger does."""
    ptrace = ctypes.CDLL(None).ptrace
    tasks = Path(f"/proc/{server.process.popen.pid}/task")
    thread = next(int(task.name) for task in tasks.iterdir()
                  if name in (task / "comm").read_text())
    if ptrace(PTRACE_SEIZE, thread, None, None) != 0:
        pytest.skip("needs ptrace")
    try:
        ptrace(PTRACE_INTERRUPT, thread, None, None)
        os.waitpid(thread, WAIT_ALL)
        yield
    finally:
        ptrace(PTRACE_DETACH, thread, None, None)
