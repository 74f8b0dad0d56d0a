"""A real authoritative server as the upstream."""

from pathlib import Path
from typing import Mapping, Optional, Sequence

from .client import Client
from .network import LOCAL, Host, free_port
from .process import Process

CONFIG = """\
server:
    ip-address: {address}@{port}
    username: ""
    zonesdir: "{directory}"
    database: ""
    pidfile: ""
    zonelistfile: "zone.list"
    xfrdfile: ""
    xfrdir: "{directory}"
    server-count: 1
    rrl-ratelimit: 0
    rrl-whitelist-ratelimit: 0
    minimal-responses: yes
remote-control:
    control-enable: no
"""


def sign_zone(directory: Path, origin: str, text: str) -> str:
    """Returns the zone signed with a new key."""
    (directory / "unsigned.zone").write_text(f"$ORIGIN {origin}.\n{text}")
    key = LOCAL.run("env", "-C", directory, "ldns-keygen", "-a", "ED25519", "-k", origin)
    return LOCAL.run("env", "-C", directory, "ldns-signzone", "-f", "-", "unsigned.zone",
                     key.stdout.strip()).stdout


class Nsd:
    """Serves `zones` (origin to zone file text) and refuses all else. `endpoint` is its address."""

    def __init__(self, directory: Path, zones: Mapping[str, str], host: Host = LOCAL,
                 address: str = "127.0.0.1", port: Optional[int] = None,
                 launcher: Sequence[object] = ()) -> None:
        self.client = Client(address, port or free_port(), host)
        self.endpoint = self.client.endpoint
        config = CONFIG.format(address=address, port=self.client.port, directory=directory)
        for index, (origin, text) in enumerate(zones.items()):
            (directory / f"{index}.zone").write_text(text)
            config += f'zone:\n    name: "{origin}"\n    zonefile: "{index}.zone"\n'
        (directory / "nsd.conf").write_text(config)
        self.process = Process([*launcher, "/usr/sbin/nsd", "-d", "-c", directory / "nsd.conf"],
                               directory / "nsd.log", host)
        self.process.wait_for(lambda: self.client.responds(next(iter(zones))), "NSD to answer")

    def close(self) -> None:
        self.process.stop()
