"""A lab is a place for servers, their upstreams and their clients. Closing it removes them all."""

import contextlib
import functools
import itertools
import os
from pathlib import Path
from typing import Any, Mapping, Optional, Sequence

from . import zones
from .client import Client
from .mock_upstream import MockUpstream
from .network import LOCAL, Host, Namespace, add_veth, free_port
from .nsd import Nsd, sign_zone
from .shardns import Shardns

PORT_NAME = "dns0"
SERVER_DEVICE, CLIENT_DEVICE = "server0", "client0"
SERVER_V4, SERVER_V6 = "10.53.0.1", "fd53::1"
CLIENT_V4, CLIENT_V6 = "10.53.0.2", "fd53::2"


class Lab:
    """Servers listen on kernel sockets on loopback, at a free port. Needs no root."""

    def __init__(self, directory: Path) -> None:
        self.directory = directory
        self.server_host: Host = LOCAL
        self.client_host: Host = LOCAL
        self.servers: list[Shardns] = []
        self.cleanup = contextlib.ExitStack()
        self.serial_numbers = itertools.count()

    def listener(self) -> tuple[Client, str]:
        """A client for a new server, and the directives that make the server listen there."""
        client = Client("127.0.0.1", free_port())
        return client, f"bind {client.endpoint}\nbind-tcp {client.endpoint}"

    def prepare(self, config: str, launcher: Sequence[object] = ()) -> Shardns:
        """A configured server that is not started yet. `config` must name its upstreams."""
        client, directives = self.listener()
        server = Shardns(self.subdirectory("server"), client, directives, self.server_host,
                         launcher)
        server.configure(config)
        self.servers.append(server)
        self.cleanup.callback(server.stop)
        return server

    def start(self, config: str, *arguments: object) -> Shardns:
        """A running server, which must exit cleanly when the lab closes."""
        server = self.prepare(config)
        server.start(*arguments)
        return server

    @functools.cached_property
    def nsd(self) -> Nsd:
        """NSD with the zones of zones.py on the server's loopback, started on first use."""
        return self.start_nsd()

    def start_nsd(self, served: Optional[Mapping[str, str]] = None, host: Optional[Host] = None,
                  **options: Any) -> Nsd:
        directory = self.subdirectory("nsd")
        served = served or {"example.test": zones.EXAMPLE,
                            "signed.test": sign_zone(directory, "signed.test", zones.SIGNED)}
        nsd = Nsd(directory, served, host or self.server_host, **options)
        self.cleanup.callback(nsd.close)
        return nsd

    def mock(self, host: Optional[Host] = None, address: str = "127.0.0.1",
             port: Optional[int] = None) -> MockUpstream:
        """A new mock upstream, by default on the server's loopback."""
        mock = MockUpstream(host or self.server_host, address, port)
        self.cleanup.callback(mock.close)
        return mock

    def namespace(self) -> Namespace:
        namespace = Namespace()
        self.cleanup.callback(namespace.close)
        return namespace

    def write(self, name: str, content: "str | bytes") -> Path:
        """Writes a file, such as a rule list, and returns its path."""
        path = self.directory / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def subdirectory(self, kind: str) -> Path:
        path = self.directory / f"{kind}{next(self.serial_numbers)}"
        path.mkdir()
        return path

    def close(self) -> None:
        self.cleanup.close()


class PortLab(Lab):
    """One server at a time has a DPDK port on a veth, with the clients at the other end.

    `driver` is "af_xdp" (one worker) or "af_packet" (two queues, two workers). Needs root.
    """

    server_host: Namespace
    client_host: Namespace

    def __init__(self, directory: Path, driver: str) -> None:
        super().__init__(directory)
        self.server_host, self.client_host = self.namespace(), self.namespace()
        add_veth(self.server_host, SERVER_DEVICE, self.client_host, CLIENT_DEVICE)
        self.server_host.hide_from_kernel(SERVER_DEVICE)
        self.client_host.add_addresses(CLIENT_DEVICE, f"{CLIENT_V4}/24", f"{CLIENT_V6}/64")
        self.client6 = Client(SERVER_V6, host=self.client_host)
        cpus = sorted(os.sched_getaffinity(0))
        #: The options of the `port` line. Change or extend them before start().
        self.port_options = f"-ip {SERVER_V4}/24 -ip {SERVER_V6}/64 " + {
            "af_xdp": f"-dev net_af_xdp0,iface={SERVER_DEVICE}",
            "af_packet": f"-dev net_af_packet0,iface={SERVER_DEVICE},qpairs=2 -queues 2 "
                         f"-cpus {cpus[0]},{cpus[-1]}",
        }[driver]

    def listener(self) -> tuple[Client, str]:
        return Client(SERVER_V4, host=self.client_host), f"port {PORT_NAME} {self.port_options}"
