"""Many queries from dnsperf, none of which may be lost."""

import contextlib
import re
import signal
from typing import Iterable, Iterator

from .lab import Lab
from .process import Process
from .shardns import Shardns


def dnsperf(lab: Lab, server: Shardns, names: Iterable[str]) -> list[object]:
    queries = lab.subdirectory("queries") / "queries.txt"
    queries.write_text("".join(f"{name} A\n" for name in names))
    return ["dnsperf", "-s", server.client.address, "-p", server.client.port, "-d", queries,
            "-c", 16, "-q", 32, "-t", 20]


def assert_all_answered(report: str) -> None:
    assert re.search(r"Queries lost:\s+0 ", report), report
    assert re.search(r"Response codes:\s+NOERROR \d+ \(100.00%\)\n", report), report


def ask_all(lab: Lab, server: Shardns, names: Iterable[str]) -> None:
    """Asks once for each name's A record, and requires NOERROR."""
    assert_all_answered(lab.client_host.run(*dnsperf(lab, server, names), "-n", 1).stdout)


@contextlib.contextmanager
def steady_load(lab: Lab, server: Shardns, names: Iterable[str]) -> Iterator[None]:
    """Asks for the names in turn, from before the block until after it, and requires NOERROR."""
    def await_queries() -> None:
        enough = server.stats()["queries"] + 100
        process.wait_for(lambda: server.stats()["queries"] > enough, "the load")

    process = Process([*dnsperf(lab, server, names), "-Q", 2000, "-l", 600],
                      lab.subdirectory("load") / "dnsperf.log", lab.client_host)
    try:
        await_queries()
        yield
        await_queries()
    finally:
        process.stop(signal.SIGINT)
    assert_all_answered(process.log)
