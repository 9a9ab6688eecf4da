"""Telling systemd that the agent is up and well. Does nothing outside a systemd unit."""

import os
import socket
from contextlib import suppress


def notify(state: str) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as connection, suppress(OSError):
            connection.setblocking(False)
            # A leading @ names a socket in the abstract namespace.
            connection.sendto(state.encode(), "\0" + address[1:] if address[0] == "@" else address)
