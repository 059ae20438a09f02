"""Refusals are tried with `sys.audit`, which announces a connection without making one. Nothing is sent."""

import socket
import subprocess
import sys
from pathlib import Path

import pytest

from network_guard import Refused, take_refusals

SWALLOWS_THE_REFUSAL = """
import sys
def test_download():
    try:
        sys.audit("socket.getaddrinfo", "mirror.invalid", 443, 0, 0, 0)
    except BaseException:
        pass
"""


@pytest.mark.parametrize(
    "event",
    [
        ("socket.getaddrinfo", "mirror.invalid", 443, 0, 0, 0),
        ("socket.connect", None, ("192.0.2.1", 80)),
        ("socket.sendto", None, ("192.0.2.1", 53)),
        ("socket.connect", None, ("127.0.0.1", 1)),
        ("socket.connect", None, "not-ours.socket"),
    ],
    ids=["look-up", "host", "datagram", "local port", "unix socket"],
)
def test_what_is_not_ours_is_refused(event):
    with pytest.raises(Refused):
        sys.audit(*event)
    assert len(take_refusals()) == 1


def test_a_child_process_may_reach_the_tests_own_server_and_no_other():
    with socket.create_server(("127.0.0.1", 0)) as server:
        port = server.getsockname()[1]
        script = (
            f"import socket, sys; socket.create_connection(('127.0.0.1', {port})).sendall(b'hello');"
            f"sys.audit('socket.connect', None, ('192.0.2.1', {port}))"
        )
        assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == 1
        server.settimeout(5)
        with server.accept()[0] as connection:
            assert connection.recv(5) == b"hello"
    assert take_refusals() == [f"socket.connect ('192.0.2.1', {port})"]


def test_a_test_fails_even_if_the_refusal_is_swallowed(tmp_path):
    (tmp_path / "conftest.py").write_text(Path(__file__).with_name("conftest.py").read_text())
    (tmp_path / "test_it.py").write_text(SWALLOWS_THE_REFUSAL)
    done = subprocess.run([sys.executable, "-m", "pytest"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1
    assert "reached past its own servers: socket.getaddrinfo mirror.invalid" in done.stdout
