"""Keeps a restore and a running server apart. The lock ends with its process, however that ends."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pacewire_agent.errors import StoreError


@contextmanager
def folder_lock(folder: Path, *, alone: bool = False) -> Iterator[None]:
    """Any number of servers share it. A restore holds it `alone`."""
    if sys.platform == "win32":  # which itself refuses to replace a database that is open
        yield
        return
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, (fcntl.LOCK_EX if alone else fcntl.LOCK_SH) | fcntl.LOCK_NB)
        except BlockingIOError:
            if alone:
                raise StoreError(
                    f"{folder}: the study is running.", "Stop its server and broker; nothing was changed."
                ) from None
            raise StoreError(f"{folder}: the study is being restored.", "Wait for that to end.") from None
        except OSError:  # a file system with no locks must not keep the server from running
            pass
        yield
    finally:
        os.close(descriptor)
