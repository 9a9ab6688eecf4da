"""One radio operation at a time, among all the threads and processes that use one Bluetooth daemon.

A scan that overlaps a connection attempt makes both fail, and can jam a Pi's adapter.
"""

import asyncio
import contextlib
import os
import socket
import sys
import threading
import zlib
from collections.abc import AsyncIterator, Callable

from pacewire_agent.errors import SourceUnavailable

_LOOK_SECONDS = 0.05
_WAIT_SECONDS = 300.0
_IN_THIS_PROCESS = threading.Lock()


class RadioBusy(SourceUnavailable):
    """Another operation has kept the radio for the whole wait."""


@contextlib.asynccontextmanager
async def turn(wait_seconds: float = _WAIT_SECONDS) -> AsyncIterator[None]:
    loop = asyncio.get_running_loop()
    deadline = loop.time() + wait_seconds
    while not (release := _take()):
        if loop.time() > deadline:
            raise RadioBusy("The radio is busy with another scan or download.", "Try again in a few minutes.")
        await asyncio.sleep(_LOOK_SECONDS)
    try:
        yield
    finally:
        release()


def _take() -> Callable[[], None] | None:
    if sys.platform != "linux":
        return _IN_THIS_PROCESS.release if _IN_THIS_PROCESS.acquire(blocking=False) else None
    # An abstract socket's name is a lock that needs no shared folder, and that dies with its process.
    daemon = zlib.crc32(os.environ.get("DBUS_SYSTEM_BUS_ADDRESS", "").encode())
    holder = socket.socket(socket.AF_UNIX)
    try:
        holder.bind(f"\0pacewire-radio-{daemon}")
    except OSError:
        holder.close()
        return None
    return holder.close
