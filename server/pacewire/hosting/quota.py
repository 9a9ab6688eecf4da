"""Keeping many agents' calls within Google's quotas."""

import threading
import time
from collections import deque

# Google allows an unverified app 250 calls a second in all, and each user 300 a minute.
PROJECT_QUOTA = (200, 1.0)
USER_QUOTA = (280, 60.0)


class Quota:
    """At most `calls` in any span of `seconds`."""

    def __init__(self, calls: int, seconds: float) -> None:
        self._seconds = seconds
        self._turns: deque[float] = deque(maxlen=calls)
        self._lock = threading.Lock()

    def book(self, now: float) -> float:
        """The moment at which the caller may go."""
        with self._lock:
            full = len(self._turns) == self._turns.maxlen
            self._turns.append(turn := max(now, self._turns[0] + self._seconds) if full else now)
            return turn

    def wait_turn(self) -> None:
        now = time.monotonic()
        if (turn := self.book(now)) > now:
            time.sleep(turn - now)
