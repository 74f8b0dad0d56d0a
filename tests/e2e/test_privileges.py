"""`user`: what is given up, what is kept, and that the files can still be written."""

import pwd
from pathlib import Path

import pytest

from harness.lab import PORT_NAME, SERVER_DEVICE
from harness.wait import wait_until

NOBODY = pwd.getpwnam("nobody")
NET_ADMIN, NET_RAW = 1 << 12, 1 << 13
NO_FILES = "user nobody\ncache-persist no\n"


def capabilities(server):
    """All that any thread may use, after checking that none is root."""
    held = 0
    for path in Path(f"/proc/{server.process.pid}/task").glob("*/status"):
        try:
            status = dict(line.split(":", 1) for line in path.read_text().splitlines())
        except (FileNotFoundError, ProcessLookupError):
            continue  # A control connection's thread has ended.
        assert set(status["Uid"].split()) == {str(NOBODY.pw_uid)}
        assert set((status["Gid"] + status["Groups"]).split()) == {str(NOBODY.pw_gid)}
        held |= int(status["CapPrm"], 16)
    return held


@pytest.mark.parametrize("directive, kept", [
    ("", 0),
    ("speed-check-mode tcp:443", 0),
    ("speed-check-mode ping", NET_RAW),
    ("domain-rules /ping.test/ -speed-check-mode ping", NET_RAW),
    ("server 127.0.0.1:5300 -set-mark 7 -group marked -exclude-default-group", NET_ADMIN),
])
def test_only_what_is_needed_is_kept(root, lab, directive, kept):
    server = lab.start(f"{NO_FILES}server {lab.mock().endpoint}\n{directive}")
    assert capabilities(server) == kept


def test_a_port_announces_and_cleans_up_without_root(xdp_lab):
    xdp_lab.port_options += " -gateway 10.53.0.2 -service-ip 10.99.0.53"
    server = xdp_lab.start(f"{NO_FILES}server {xdp_lab.nsd.endpoint}")

    def shown(*words):
        return xdp_lab.server_host.run("ip", *words, check=False).stdout

    assert capabilities(server) == NET_ADMIN
    assert server.lookup("www.example.test") == server.lookup("www.example.test", tcp=True) != []
    wait_until(lambda: f"10.99.0.53 dev {PORT_NAME}" in shown("route", "show", "table", 5300))
    assert "5300" in shown("rule") and "xdp" in shown("link", "show", SERVER_DEVICE)
    server.stop()
    assert "5300" not in shown("rule") and "xdp" not in shown("link", "show", SERVER_DEVICE)


def test_the_standard_directories_and_new_ones_become_the_users(root, lab):
    var = lab.subdirectory("var")
    for name in "cache/shardns", "lib", "log/others":
        (var / name).mkdir(parents=True)
    precious, earlier = lab.write("precious", ""), var / "cache/shardns/from-a-run-as-root"
    earlier.touch()
    (var / "cache/shardns/symbolic").symlink_to(precious)
    (var / "cache/shardns/hard").hardlink_to(precious)
    server = lab.prepare(f"""
        user nobody
        server {lab.nsd.endpoint}
        cache-file /var/cache/shardns/shardns.cache
        cache-persist yes
        state-file /var/lib/elsewhere/state
        audit-enable yes
        log-file /var/log/others/shardns.log
        """, ["unshare", "--mount", "sh", "-c", f'mount --bind {var} /var && exec "$@"', "sh"])
    server.start()
    server.ask("www.example.test")
    server.stop()

    assert "www.example.test" in (var / "log/shardns/audit.log").read_text()
    for path in earlier, var / "cache/shardns/shardns.cache", var / "lib/elsewhere/state":
        assert path.owner() == "nobody"
    for path in precious, var / "lib", var / "log/others":
        assert path.owner() == "root"


def test_an_unknown_user_stops_the_start(lab):
    server = lab.prepare("user no-such-user\nserver 127.0.0.1:5300")
    server.start(wait=False)
    assert server.end() == 1 and 'no user "no-such-user"' in server.log
