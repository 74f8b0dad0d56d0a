"""Stopping one thread of a server while the others run on."""

import contextlib
import ctypes
import os
from pathlib import Path

PTRACE_ATTACH, PTRACE_DETACH, WAIT_ALL = 16, 17, 0x40000000
libc = ctypes.CDLL(None, use_errno=True)


@contextlib.contextmanager
def stalled(server, name):
    """Holds the first thread whose name starts with `name`."""
    thread = next(int(task.name) for task in Path(f"/proc/{server.process.pid}/task").iterdir()
                  if (task / "comm").read_text().startswith(name))
    assert libc.ptrace(PTRACE_ATTACH, thread, None, None) == 0, os.strerror(ctypes.get_errno())
    os.waitpid(thread, WAIT_ALL)
    try:
        yield
    finally:
        libc.ptrace(PTRACE_DETACH, thread, None, None)
