"""Decides when this boot began in UTC, which gives every sample its time."""

import logging

from pacewire_agent.host import clock

log = logging.getLogger(__name__)

_JITTER_MS = 1_000
_CORRECTION_MS = 120_000
# How long a larger jump must stand before it is believed.
_VOUCHED_WAIT_SECONDS = 300
_UNVOUCHED_WAIT_SECONDS = 3600


class Timekeeper:
    def __init__(self) -> None:
        self.clock_wrong = False
        self._jumped_to_ms: int | None = None
        self._jumped_at = 0.0

    def boot_time_ms(self, known_ms: int | None) -> int | None:
        """The figure to use, given the one last used in this boot. None means wait: it is in doubt."""
        is_set = clock.is_set()  # asked first, or a reading from just before the clock was set would pass
        read_ms = round(clock.boot_time() * 1000)
        if known_ms is None:
            answer = read_ms if is_set else None
        elif abs(read_ms - known_ms) <= _CORRECTION_MS:
            self._jumped_to_ms = None
            answer = known_ms if abs(read_ms - known_ms) <= _JITTER_MS else read_ms
        else:
            answer = self._after_jump(known_ms, read_ms)
        self.clock_wrong = answer is None or abs(answer - read_ms) > _JITTER_MS
        return answer

    def _after_jump(self, known_ms: int, read_ms: int) -> int | None:
        if self._jumped_to_ms is None or abs(read_ms - self._jumped_to_ms) > _CORRECTION_MS:
            log.warning("The clock jumped by %+d s; Bluetooth minutes wait.", (read_ms - known_ms) / 1000)
            self._jumped_to_ms, self._jumped_at = read_ms, clock.uptime()
        vouched = clock.is_synchronised()
        if clock.uptime() - self._jumped_at < (_VOUCHED_WAIT_SECONDS if vouched else _UNVOUCHED_WAIT_SECONDS):
            return None
        # Where the earlier time came from a time server, only a time server can overrule it.
        if clock.is_set() and (vouched or not clock.needs_time_server()):
            self._jumped_to_ms = None
            return read_ms
        return known_ms
