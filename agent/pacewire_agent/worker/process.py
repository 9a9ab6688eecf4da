"""Starting the worker from the resident agent."""

import os
import subprocess
import sys

from pacewire_agent.errors import PacewireError
from pacewire_agent.store import AgentStore
from pacewire_agent.store.database import StoreDamaged, StoreFull

EXIT_CODES: dict[type[PacewireError], int] = {StoreDamaged: 3, StoreFull: 4}
# The worker commits as it goes, so one that is stopped here has still made progress.
_TIMEOUT_SECONDS = 1800


class WorkerFailed(PacewireError):
    """The minutes are safe, but have not been measured."""


def measure_in_worker(store: AgentStore) -> None:
    # -P keeps files in the current folder from standing in for modules.
    command = [sys.executable, "-P", "-m", "pacewire_agent.worker", str(store.db.path.parent)]
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    fix = "The minutes are kept, and the agent tries again."
    try:
        done = subprocess.run(
            command,
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_TIMEOUT_SECONDS,
        )
    except (subprocess.TimeoutExpired, OSError) as error:
        raise WorkerFailed(f"Measuring did not finish: {error}.", fix) from None
    if done.returncode:
        last_words = (
            done.stderr.strip().splitlines() or [f"the worker ended with status {done.returncode}."]
        )[-1]
        for kind, code in EXIT_CODES.items():
            if done.returncode == code:
                raise kind(last_words)
        raise WorkerFailed(f"Measuring failed: {last_words}", fix)
