"""What the rate limit, the query log, sampling and metrics each cost the cache hits."""

import http.client
import statistics
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import Callable, Iterator, Optional

from harness.network import free_port

from ..generator import Load, Sample
from ..results import Result, compare_rates, ratios_by_round
from ..rig import MEMIF, ShardnsRig
from ..session import Session

#: More than one client can send: every query is counted, and none is turned away.
RATE_LIMIT = 100_000_000
#: So that sampling, which stays on for 10 s, outlasts a round.
TURN_SECONDS_MAX = 0.7


class PolledRig(ShardnsRig):
    """`poll`, if set, is called once during each timed run."""

    poll: Optional[Callable[[], object]] = None

    def timed(self, load: Load, seconds: float) -> Sample:
        with ThreadPoolExecutor(1) as pool:
            run = pool.submit(super().timed, load, min(seconds, TURN_SECONDS_MAX))
            if self.poll:
                time.sleep(min(seconds, TURN_SECONDS_MAX) / 4)
                self.poll()
            return run.result()

    def scrape(self, port: int) -> None:
        with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=30)) as connection:
            with self.server_host.entered():
                connection.connect()
            connection.request("GET", "/metrics")
            if b"shardns_queries_total" not in connection.getresponse().read():
                raise RuntimeError("/metrics gave no figures")


def costs(session: Session) -> Iterator[Result]:
    """Hits with the rate limit, the audit file, `traffic` or /metrics on, against none."""
    port = free_port()
    _, _, audited, sampled, scraped = rigs = [
        PolledRig(session, MEMIF, config, name) for name, config in {
            "all off": "",
            "rate-limit": f"rate-limit {RATE_LIMIT}",
            "audit file": "audit-enable yes\naudit-file audit.log\naudit-size 16m",
            "traffic sampling": "",
            "scraped /metrics": f"http 127.0.0.1:{port}",
        }.items()]
    for rig in rigs:
        rig.warm(Load())
    sampled.time_command("traffic")
    sampled.poll = lambda: sampled.server.ctl("traffic")
    scraped.poll = lambda: scraped.scrape(port)
    plain, *others = figures = compare_rates(rigs, Load())
    for figure in others:
        share = statistics.median(ratios_by_round(figure, plain))
        figure.remarks.append(f"{share:.0%} of {plain.subject}")
    with audited.running():
        stats = audited.server.stats()
    yield Result("Hits with operations features, 10,000 names, memif", figures,
                 remark="All threads share the worker's CPU. `traffic` and /metrics are asked "
                        f"once a turn. The audit file took {stats['audit_lines']:,} lines and "
                        f"dropped {stats['audit_lines_dropped']:,}.")
