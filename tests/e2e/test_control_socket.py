"""The control socket's transport, with the tools that operators use, and `shardns ctl`."""

import json
import socket
import stat
import subprocess

import pytest

from harness.lab import SERVER_V4
from harness.network import LOCAL, free_port
from harness.shardns import run_shardns
from harness.wait import DEADLINE


@pytest.fixture
def port():
    return free_port()


@pytest.fixture
def server(lab, port):
    return lab.start(f"server {lab.mock().endpoint}\ncontrol 127.0.0.1:{port}")


def test_nc_and_socat(server, port):
    for words in (["nc", "-N", "127.0.0.1", port], ["nc", "-NU", server.control_path],
                  ["socat", "-t30", "-", f"TCP:127.0.0.1:{port},crlf"],
                  ["socat", "-t30", "-", f"UNIX-CONNECT:{server.control_path}"]):
        lines = LOCAL.run(*words, stdin="STATS\n\nstast\nstats --json\n").stdout.splitlines()
        assert "queries 0" in lines
        assert lines[-4:-2] == ["ok", 'error: unknown command "stast"; did you mean "stats"?']
        assert json.loads(lines[-2])["queries"] == 0 and lines[-1] == "ok"


@pytest.mark.parametrize("prefix", ["", "-"], ids=["plain", "negotiating"])
def test_telnet(server, port, prefix):
    with subprocess.Popen(["telnet", "--", "127.0.0.1", f"{prefix}{port}"], text=True,
                          stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                          stderr=subprocess.STDOUT) as telnet:
        telnet.stdin.write("help quit\nquit\n")
        telnet.stdin.flush()
        telnet.wait(DEADLINE)
        output = telnet.stdout.read()
    assert "close the connection\nok\nok\n" in output and "error" not in output


def test_a_web_request_runs_nothing(server, port):
    for scheme in "http", "https":
        result = LOCAL.run("curl", "--noproxy", "*", "--http0.9", "--data-binary", "\nshutdown\n",
                           f"{scheme}://127.0.0.1:{port}/", check=False)
        assert ("not an HTTP server" in result.stdout) == (scheme == "http")
        assert "ok" not in result.stdout.splitlines()
    assert server.is_ready()


def test_ctl_prints_the_reply_and_exits_by_its_last_line(server, port):
    for target in (["-c", server.config_path], ["-s", server.control_path],
                   ["-s", f"127.0.0.1:{port}"], ["-s", f"localhost:{port}"]):
        result = run_shardns("ctl", *target, "stats", "--json")
        assert result.returncode == 0 and json.loads(result.stdout)["queries"] == 0

    result = run_shardns("ctl", "-c", server.config_path, "log-level", "very loud")
    assert (result.returncode, result.stdout) == (1, "") and result.stderr.startswith("error: ")
    assert run_shardns("ctl", "-c", server.config_path).returncode == 2
    assert run_shardns("ctl", "stats").returncode == 2

    assert run_shardns("ctl", "-c", server.config_path, "shutdown").returncode == 0
    assert server.end() == 0 and not server.control_path.exists()
    result = run_shardns("ctl", "-c", server.config_path, "status")
    assert result.returncode == 1 and "is the server running?" in result.stderr


def test_ctl_reload_reports_the_errors_of_its_own_file(server):
    server.configure("server 127.0.0.1:5300\ncache-size plenty")
    result = run_shardns("ctl", "-c", server.config_path, "reload")
    assert result.returncode == 1
    assert "shardns.conf:6: error" in result.stdout + result.stderr
    assert server.is_ready()


def test_a_client_that_never_reads_delays_neither_others_nor_the_exit(server, port):
    with socket.create_connection(("127.0.0.1", port)) as stuck:
        stuck.setblocking(False)
        with pytest.raises(BlockingIOError):
            while True:
                stuck.send(b"help\n" * 10000)
        assert server.stats()["queries"] == 0
        server.stop()


def test_the_socket_is_private_and_survives_a_crash_but_not_a_rival(lab, server):
    assert stat.S_IMODE(server.control_path.stat().st_mode) == 0o660
    rival = lab.write("rival.conf", f"bind 127.0.0.1:{free_port()}\nserver 127.0.0.1:5300\n"
                                    f"cache-persist no\ncontrol {server.control_path}\n")
    result = run_shardns("run", "-c", rival)
    assert result.returncode == 1 and "another server is running" in result.stderr
    assert server.is_ready()
    server.kill()
    assert server.control_path.exists()
    server.start()


def test_off_loopback_the_secret_is_needed(packet_lab):
    lab, address = packet_lab, f"{SERVER_V4}:5380"
    config = f"server {lab.mock().endpoint}\ncontrol {address}"
    assert run_shardns("check", "-c", lab.write("open.conf", config)).returncode == 1

    secret = lab.write("secret", "correct horse\r\n")
    lab.start(f"{config} -secret-file {secret}")
    for options, status, message in (([], 1, "auth SECRET"),
                                     (["--secret-file", lab.write("old", "x")], 1, "wrong secret"),
                                     (["--secret-file", secret], 0, "")):
        result = run_shardns("ctl", "-s", address, *options, "stats", host=lab.client_host)
        assert result.returncode == status and message in result.stderr
        assert ("queries" in result.stdout) == (status == 0)
