"""The benchmark moves only the kernel's threads, and puts them back."""

import os
import subprocess
from pathlib import Path

import pytest

from driver import isolation


def test_no_program_counts_as_a_kernel_thread():
    threads = set(isolation.kernel_threads())
    assert not threads & {1, os.getpid(), os.getppid()}
    # A container sees none of them.
    if Path("/proc/2/comm").exists() and Path("/proc/2/comm").read_text() == "kthreadd\n":
        assert 2 in threads


def test_affinities_come_back_after_a_failure(monkeypatch):
    cpus = os.sched_getaffinity(0)
    if len(cpus) < 2:
        pytest.skip("needs two CPUs")
    free, bound, ending = stand_ins = [subprocess.Popen(["sleep", "60"]) for _ in range(3)]
    monkeypatch.setattr(isolation, "kernel_threads", lambda: [each.pid for each in stand_ins])
    try:
        os.sched_setaffinity(bound.pid, [max(cpus)])
        with pytest.raises(KeyboardInterrupt), isolation.isolated(max(cpus)):
            assert os.sched_getaffinity(free.pid) == cpus - {max(cpus)}
            assert os.sched_getaffinity(bound.pid) == {max(cpus)}
            ending.kill()
            ending.wait()
            raise KeyboardInterrupt
        assert os.sched_getaffinity(free.pid) == cpus
    finally:
        for each in stand_ins:
            each.kill()
            each.wait()
