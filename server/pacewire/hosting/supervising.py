"""The server's part: keeping the agents' process going while there is work, and clearing old folders."""

import os
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Callable

import sqlalchemy as sa

from pacewire.hosting.schedule import find_due
from pacewire.store.hosted import HOSTED_FOLDER, IS_HOSTED
from pacewire.store.tables import devices
from pacewire.study import Study
from pacewire_agent.errors import PacewireError

_ENDING_SECONDS = 10
_AFTER_FAILURE_SECONDS = 10


def host_while_due(
    study: Study, stop: threading.Event, started_at: float, leading: Callable[[], bool]
) -> None:
    """Returns when the process has gone idle, the server stops, or another server has taken over."""
    if not find_due(study, started_at, time.time()):
        return
    # -P keeps files in the current folder from standing in for modules.
    command = [sys.executable, "-P", "-m", "pacewire.hosting", str(study.folder.absolute()), repr(started_at)]
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    with subprocess.Popen(command, env=environment, stdin=subprocess.PIPE) as process:
        assert process.stdin
        while process.poll() is None and leading() and not stop.wait(0.25):
            pass
        process.stdin.close()
        try:
            process.wait(_ENDING_SECONDS)
        except subprocess.TimeoutExpired:
            process.kill()
            return
    if process.returncode and not stop.wait(_AFTER_FAILURE_SECONDS):
        raise PacewireError(f"The hosted agents' process ended with status {process.returncode}.")


def sweep(study: Study) -> None:
    """Delete the minutes of agents that run no more: erased, or moved to a Pi. Every server does its own."""
    if not (root := study.folder / HOSTED_FOLDER).is_dir():
        return
    folders = list(root.iterdir())  # before the logins, so that a new agent's is never taken for an old one
    with study.store.reading() as db:
        in_use = set(db.scalars(sa.select(devices.c.login).where(IS_HOSTED, devices.c.revoked_at.is_(None))))
    for folder in folders:
        if folder.name not in in_use:
            shutil.rmtree(folder, ignore_errors=True)
