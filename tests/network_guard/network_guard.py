"""Stops Python code from reaching any socket but the local servers that the tests started.

The processes of a test share a folder, named by the variable FOLDER. It lists the servers, and each refusal, so
that the test fails even if a library swallows the exception.
"""

import hashlib
import os
import socket
import sys
from pathlib import Path

FOLDER = "SKYRECAL_TEST_GUARD"
LOCAL_HOSTS = (None, "", "localhost", "127.0.0.1", "::1")
SENDS = ("socket.connect", "socket.sendto", "socket.sendmsg")
LOOK_UPS = ("socket.getaddrinfo", "socket.gethostbyname", "socket.gethostbyaddr")


class Refused(BaseException):
    """Not an Exception, which a download would catch before it tried its next mirror."""


def install():
    bind = socket.socket.bind

    def bind_and_record(self, address):
        bind(self, address)
        _server_file(self.getsockname()).touch()

    socket.socket.bind = bind_and_record
    sys.addaudithook(_check)


def take_refusals():
    """What has been refused since the last call."""
    path = _shared("refused")
    lines = path.read_text().splitlines() if path.exists() else []
    path.unlink(missing_ok=True)
    return lines


def _check(event, arguments):
    if event in LOOK_UPS and arguments[0] not in LOCAL_HOSTS:
        _refuse(event, arguments[0])
    if event in SENDS and (address := arguments[1]) is not None:
        local = not isinstance(address, tuple) or address[0] in LOCAL_HOSTS
        if not (local and _server_file(address).exists()):
            _refuse(event, address)


def _refuse(event, address):
    with _shared("refused").open("a") as file:
        print(event, address, file=file)
    raise Refused(f"{event} {address}: this is not one of the tests' own servers")


def _server_file(address):
    """For a port, or the path of a Unix socket."""
    name = address[1] if isinstance(address, tuple) else hashlib.sha256(os.fsencode(address)).hexdigest()
    return _shared(f"server-{name}")


def _shared(name):
    return Path(os.environ[FOLDER], name)
