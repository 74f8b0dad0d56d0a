"""A rig is one server under test with its wire, upstream and generator, in namespaces of its own.

The namespaces have no route out. Between its turns a rig is stopped by signal, so that
several can be measured in turn without one costing another anything.
"""

import contextlib
import dataclasses
import enum
import functools
import os
import signal
import socket
import sys
import time
from pathlib import Path
from typing import Iterator, Optional, Union

from harness.client import Client
from harness.lab import (CLIENT_DEVICE, CLIENT_V4, CLIENT_V6, PORT_NAME, SERVER_DEVICE, SERVER_V4,
                         SERVER_V6, Lab)
from harness.network import Namespace, add_veth, endpoint
from harness.nsd import Nsd
from harness.process import Process
from harness.shardns import BINARY

from .generator import Generator, Load, Sample, dpdk_arguments
from .session import REFLECTOR, IdleShare, Session, pinned

MEMIF, VETH = "memif", "veth"
#: Queries in flight. A veth's ring, and a socket's default buffer, overflow at 256.
WINDOWS = {MEMIF: 512, VETH: 192}
NAP_US = 50
#: Past these shares of a run, the generator set the pace and not the server.
BEHIND_MOST, SHARED_IDLE_LEAST = 0.25, 0.10
#: A server that sleeps for more of a run than this was waiting for the generator.
SERVER_IDLE_MOST = 0.10
SETTLE_SECONDS = 0.05
CACHE_ENTRIES = 2_000_000
START_TIMEOUT = 300
UPSTREAM_V4 = "10.53.0.3"
#: Where the generator's many clients are.
CLIENTS_V4, CLIENTS_V6 = "10.128.0.0/10", "fd54::/16"
NEIGHBOUR_LIFETIME_MS = 3_600_000
SO_RCVBUFFORCE, SOCKET_BUFFER = 33, 4 << 20


class Upstream(enum.Enum):
    NSD = enum.auto()  #: On the server's loopback.
    WIRE = enum.auto()  #: The generator, at an address of its own on the wire.
    LOOPBACK = enum.auto()  #: The generator, on a socket on the server's loopback.


def resident_bytes(process: Process) -> int:
    """Without shared pages: a memif server maps the generator's packet buffers."""
    resident, shared = map(int, Path(f"/proc/{process.pid}/statm").read_text().split()[1:3])
    return (resident - shared) * os.sysconf("SC_PAGESIZE")


class Rig(Lab):
    """Subclasses start a server, set `process` and call pause()."""

    server_host: Namespace
    client_host: Namespace
    process: Process

    def __init__(self, session: Session, name: str, wire: str,
                 upstream: Upstream = Upstream.NSD) -> None:
        super().__init__(session.subdirectory())
        self.session, self.name, self.wire, self.upstream = session, name, wire, upstream
        self.generator_options: list[object] = []
        self.generator_descriptors: list[int] = []
        self.connection_options: list[object] = []
        session.cleanup.callback(self.close)
        self.server_host = self.client_host = self.namespace()
        self.client_device: Optional[str] = None
        if wire == MEMIF:
            path = self.directory / "memif"
            self.server_device = f"net_memif0,role=server,socket-abstract=no,socket={path}"
            self.generator_options += ["--memif", path]
        else:
            self.client_host = self.namespace()
            add_veth(self.server_host, SERVER_DEVICE, self.client_host, CLIENT_DEVICE)
            self.server_device = f"net_af_xdp0,iface={SERVER_DEVICE}"
            # No busy polling, which makes a system call of each empty poll.
            self.client_device = f"net_af_xdp0,iface={CLIENT_DEVICE},busy_budget=0"
        if upstream != Upstream.NSD:
            self.generator_options += ["--play-upstream", "yes"]

    @functools.cached_property
    def upstream_endpoint(self) -> tuple[str, int]:
        if self.upstream == Upstream.NSD:
            return self.nsd.client.address, self.nsd.client.port
        if self.upstream == Upstream.WIRE:
            return UPSTREAM_V4, 53
        with self.server_host.entered():
            listener = self.cleanup.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        listener.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, SOCKET_BUFFER)
        listener.bind(("127.0.0.1", 0))
        self.generator_options += ["--upstream-socket", listener.fileno()]
        self.generator_descriptors.append(listener.fileno())
        return "127.0.0.1", listener.getsockname()[1]

    @property
    def nsd_shares_cpu(self) -> bool:
        cpus = self.session.cpus
        return self.upstream == Upstream.NSD and cpus.upstream == cpus.generator

    @functools.cached_property
    def nsd(self) -> Nsd:
        return self.start_nsd({"bench.example": self.session.generated("zone").read_text()},
                              launcher=pinned(self.session.cpus.upstream))

    @functools.cached_property
    def generator(self) -> Generator:
        """Started on first use. Stopped after the server, whose memif may not survive that."""
        return Generator(self.client_host, self.session.cpus.generator, self.client_device,
                         [*self.generator_options, *self.connection_options],
                         self.directory / "loadgen.log", self.generator_descriptors)

    def use_kernel_client(self) -> None:
        """Gives the client's end of the veth to the kernel, for dnsperf, not to the generator."""
        self.client_host.add_addresses(CLIENT_DEVICE, f"{CLIENT_V4}/24")

    def use_kernel_server(self) -> None:
        """Gives the server's end of the veth to the kernel."""
        self.server_host.add_addresses(SERVER_DEVICE, f"{SERVER_V4}/24", f"{SERVER_V6}/64")
        self.server_host.ip(f"route add {CLIENTS_V4} via {CLIENT_V4}",
                            f"route add {CLIENTS_V6} via {CLIENT_V6}")

    def use_connections(self, **options: object) -> None:
        """From now on the generator asks over TLS or HTTPS, as these options of its say."""
        self.stop_generator()
        if self.client_device:
            self.client_device = None
            self.client_host.ip(f"link set {CLIENT_DEVICE} xdp off")
            self.use_kernel_client()
            self.client_host.sysctl("ipv4/tcp_max_tw_buckets", 0)  # Or it would run out of ports.
        self.connection_options = [word for name, value in options.items()
                                   for word in (f"--{name}", value)]

    def send_signal(self, number: int) -> None:
        if hasattr(self, "process") and self.process.running:
            os.killpg(self.process.pid, number)
        if self.upstream != Upstream.NSD and "generator" in vars(self):  # It never sleeps for long.
            self.generator.popen.send_signal(number)

    def pause(self) -> None:
        self.send_signal(signal.SIGSTOP)

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        self.send_signal(signal.SIGCONT)
        try:
            yield
        finally:
            self.pause()

    def offer(self, load: Load, **length: int) -> Sample:
        """One run of the generator, of a `duration` or of `passes`. The server must be running."""
        cpus = self.session.cpus
        shares_cpu = load.forwarded and self.nsd_shares_cpu
        generator_idle, server_idle = IdleShare(cpus.generator), IdleShare(cpus.server)
        sample = self.generator.run(**load.options(), window=load.window or WINDOWS[self.wire],
                                    nap=NAP_US if shares_cpu else 0, **length)
        if self.connection_options:  # Replies come in batches, which `behind` takes for a queue.
            sample.generator_limited = server_idle.so_far() > SERVER_IDLE_MOST and not sample.lost
        else:
            sample.generator_limited = sample.behind > BEHIND_MOST
        if shares_cpu:  # Queries that wait for NSD seem to be at the server.
            sample.generator_limited |= generator_idle.so_far() < SHARED_IDLE_LEAST
        return sample

    def meet_upstream(self) -> None:
        """Waits until misses are answered: the server started before an upstream on the wire."""
        def answers() -> bool:
            sample = self.offer(Load("unique", window=8), duration=round(1000 * SETTLE_SECONDS))
            return sample.correct == sample.sent

        if self.upstream != Upstream.WIRE:
            return
        # The kernel would probe its neighbours between turns, when nothing can answer it.
        with self.server_host.entered():
            for path in Path("/proc/sys/net/ipv4/neigh").glob("*/base_reachable_time_ms"):
                path.write_text(str(NEIGHBOUR_LIFETIME_MS))
        with self.running():
            self.process.wait_for(answers, f"{self.name} to reach its upstream")

    def warm(self, load: Load, passes: int = 2) -> None:
        """Asks each of the load's names, twice because a cache may admit only what recurs."""
        self.meet_upstream()
        with self.running():
            # Without a delay: the replies to nothing but misses would come in bursts that overflow.
            sample = self.offer(dataclasses.replace(load, rate=0, window=WINDOWS[VETH], delay_us=0,
                                                    forwarded=True), passes=passes)
        if sample.correct < 0.99 * passes * load.names:
            raise RuntimeError(f"{self.name} failed to warm up: {sample}\n{self.process.log}")

    def timed(self, load: Load, seconds: float) -> Sample:
        return self.offer(load, duration=round(1000 * seconds))

    def measure(self, load: Load) -> Sample:
        with self.running():
            self.offer(load, duration=round(1000 * SETTLE_SECONDS))
            return self.timed(load, load.stretch * self.session.effort.seconds)

    def profile(self, load: Load) -> None:
        """Holds the load while `perf record` watches, if the session and the rig call for it."""

    def stop_generator(self) -> None:
        if "generator" in vars(self):
            self.generator.close()
            del self.generator

    def close(self) -> None:
        self.send_signal(signal.SIGCONT)
        try:
            super().close()
        finally:
            self.stop_generator()


class ReflectorRig(Rig):
    def __init__(self, session: Session, wire: str, *options: str) -> None:
        super().__init__(session, "reflector", wire)
        self.process = Process(
            [REFLECTOR, *dpdk_arguments(session.cpus.server, self.server_device), "--", *options],
            self.directory / "reflector.log", self.server_host)
        self.cleanup.callback(self.process.stop)
        self.process.wait_for(lambda: "reflecting at" in self.process.log, "the reflector")
        mac = self.process.log.split("reflecting at ")[1][:17]
        self.generator_options += ["--server-mac", mac]
        self.pause()

    def offer(self, load: Load, **length: int) -> Sample:
        return super().offer(dataclasses.replace(load, expect="echo", forwarded=False), **length)


class ShardnsRig(Rig):
    """All threads share one CPU, unless `service_cpu` is given or there are several `workers`."""

    def __init__(self, session: Session, wire: str, config: str = "", name: str = "shardns",
                 entries: int = CACHE_ENTRIES, service_cpu: Union[int, str, None] = None,
                 resolvers: int = 1, binary: Optional[Path] = None,
                 upstream: Upstream = Upstream.NSD, workers: int = 1) -> None:
        super().__init__(session, name, wire, upstream)
        self.workers = workers
        self.generator_options += ["--queues", workers]
        self.server = self.prepare(
            f"{self.upstream_directives()}\ncache-size {entries}\ncache-persist no\n"
            f"resolvers {resolvers}\n"
            f"service-cpus {session.cpus.server if service_cpu is None else service_cpu}\n{config}")
        self.server.binary = binary or self.server.binary
        self.start_server()

    def upstream_directives(self) -> str:
        return f"server {endpoint(*self.upstream_endpoint)}"

    def listener(self) -> tuple[Client, str]:
        if self.wire == VETH:
            self.server_host.hide_from_kernel(SERVER_DEVICE)
        return (Client(SERVER_V4, host=self.client_host),
                f"port {PORT_NAME} -ip {SERVER_V4}/24 -ip {SERVER_V6}/64 {self.port_options()}")

    def port_options(self) -> str:
        cpus = ",".join(map(str, self.session.cpus.servers[:self.workers]))
        return f"-dev {self.server_device} -queues {self.workers} -cpus {cpus}"

    def start_server(self, *arguments: object) -> float:
        """Starts the server, or starts it again, and returns the seconds until it served."""
        self.send_signal(signal.SIGCONT)
        self.server.stop()
        self.stop_generator()
        started = time.monotonic()
        self.server.start(*arguments, timeout=START_TIMEOUT)
        seconds = time.monotonic() - started
        self.process = self.server.process
        self.pause()
        return seconds

    def time_command(self, *words: object) -> float:
        """The seconds that a control command takes."""
        with self.running():
            started = time.monotonic()
            self.server.ctl(*words, timeout=START_TIMEOUT)
            return time.monotonic() - started

    def profile(self, load: Load) -> None:
        profiling = self.session.profiling
        if profiling and self.server.binary == BINARY:
            with self.running(), profiling.recording(self.session.cpus.server, self.name):
                print(self.timed(load, profiling.seconds), file=sys.stderr)

    def timed(self, load: Load, seconds: float) -> Sample:
        before = self.server.stats()
        sample = super().timed(load, seconds)
        after = self.server.stats()
        busy_seconds = (after["busy_ns"] - before["busy_ns"]) / 1e9
        queries = after["queries"] - before["queries"]
        sample.busy_cycles = busy_seconds * sample.tsc_hz / max(queries, 1)
        return sample
