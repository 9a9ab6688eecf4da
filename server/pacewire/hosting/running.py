"""Running the rounds that are due, side by side."""

import logging
import secrets
import threading
import time
from contextlib import suppress

from pacewire.hosting import schedule
from pacewire.hosting.rounds import run_round
from pacewire.hosting.schedule import Due
from pacewire.study import Study
from pacewire_agent.errors import PacewireError, StoreError

# A round mostly waits: on Google, and between calls for its user's quota.
AT_ONCE = 24
# One that takes longer gives its place to the next and carries on, so that a slow account delays nobody.
SLOW_SECONDS = 10.0
# Each has up to six files open, of the 1,024 that a process is usually allowed.
MOST_AT_ONCE = 120
_LOOK_SECONDS = 1.0

log = logging.getLogger(__name__)


class Host:
    def __init__(self, study: Study, started_at: float) -> None:
        self._study, self._started_at = study, started_at
        self._holder = secrets.token_hex(8)
        self._running: dict[int, float] = {}  # since when, by person
        self._place_free = threading.Event()

    def run(self, stop: threading.Event, idle_seconds: float = 0) -> None:
        """Until stopped, or until nothing has been due for `idle_seconds`."""
        due: list[Due] = []
        looked_at, extended_at, busy_at = float("-inf"), time.monotonic(), time.monotonic()
        while not stop.is_set():
            now = time.monotonic()
            self._place_free.clear()
            with suppress(StoreError):  # ingest logs it, and the claims keep until it is over
                if now - looked_at >= _LOOK_SECONDS:
                    due, looked_at = schedule.find_due(self._study, self._started_at, time.time()), now
                if self._running and now - extended_at >= schedule.CLAIM_SECONDS / 4:
                    schedule.extend(self._study, list(self._running), self._holder)
                    extended_at = now
                while due and self._has_place(now):
                    self._start(due.pop(0))
            if due or self._running:
                busy_at = now
            elif now - busy_at >= idle_seconds:
                return
            self._place_free.wait(0.2)
        with suppress(StoreError):
            schedule.extend(self._study, list(self._running), self._holder, seconds=0)

    def _has_place(self, now: float) -> bool:
        since = list(self._running.values())
        return len(since) < MOST_AT_ONCE and sum(now - at < SLOW_SECONDS for at in since) < AT_ONCE

    def _start(self, due: Due) -> None:
        if due.person not in self._running and schedule.claim(self._study, due, self._holder):
            self._running[due.person] = time.monotonic()
            threading.Thread(target=self._round, args=(due,), name=due.login, daemon=True).start()

    def _round(self, due: Due) -> None:
        began_at = time.time()
        try:
            retry_at = run_round(self._study, due.participant)
        except Exception as error:
            expected = isinstance(error, PacewireError | OSError)
            log.error("The round of %s failed: %s", due.login, error, exc_info=not expected)
            retry_at = 0
        try:
            with suppress(StoreError):  # the claim then runs out by itself
                schedule.release(self._study, due, self._holder, began_at, retry_at)
        finally:
            del self._running[due.person]
            self._place_free.set()
