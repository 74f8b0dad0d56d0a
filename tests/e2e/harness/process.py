"""A background process with a log file, which does not outlive the thread that started it."""

import os
import signal
import subprocess
from pathlib import Path
from typing import Callable, Mapping, Optional, Sequence

from .network import LOCAL, Host
from .wait import DEADLINE, wait_until


class Process:
    def __init__(self, words: Sequence[object], log_path: Path, host: Host = LOCAL,
                 environment: Optional[Mapping[str, str]] = None) -> None:
        """Starts `words` in the log's directory. Output is appended to the log."""
        self.log_path = log_path
        with open(log_path, "ab") as log:
            self.log_start = log.tell()
            self.popen = subprocess.Popen(
                host.command("setpriv", "--pdeathsig", "TERM", *words), cwd=log_path.parent,
                stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True,
                env={**os.environ, **(environment or {})})

    @property
    def pid(self) -> int:
        return self.popen.pid

    @property
    def running(self) -> bool:
        return self.popen.poll() is None

    @property
    def log(self) -> str:
        """What this process has written so far."""
        return self.log_path.read_bytes()[self.log_start:].decode(errors="replace")

    def wait_for(self, condition: Callable[[], object], what: str,
                 timeout: float = DEADLINE) -> None:
        """Like wait_until(), but gives up, quoting the log, once the process has exited."""
        def met() -> bool:
            was_running = self.running
            if condition():
                return True
            if not was_running:
                raise RuntimeError(f"exit status {self.popen.returncode} while waiting for "
                                   f"{what}:\n{self.log}")
            return False

        try:
            wait_until(met, what, timeout, interval=0.02)
        except TimeoutError as error:
            raise TimeoutError(f"{error}:\n{self.log}") from None

    def stop(self, signal_number: int = signal.SIGTERM) -> int:
        """Returns the exit status. A process that ignores the signal is killed in the end."""
        self.popen.send_signal(signal_number)
        try:
            return self.popen.wait(DEADLINE)
        except subprocess.TimeoutExpired:
            os.killpg(self.pid, signal.SIGKILL)
            return self.popen.wait()
