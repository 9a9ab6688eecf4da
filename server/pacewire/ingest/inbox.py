"""Messages waiting for the store. Each Pi has an allowance and takes its turn, so none crowds out another."""

import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from pacewire.ingest.messages import Arrival
from pacewire.ingest.rejects import KEPT_BYTES
from pacewire_agent.protocol.messages import MAX_MESSAGE_BYTES

# Two years of days with their raw minutes take about 2 MB; a live Pi sends a few small messages a minute.
BURST_BYTES = 16_000_000
BYTES_PER_SECOND = 4_000
LEAST_CHARGE_BYTES = 2_000
MAX_WAITING_BYTES = 256_000_000
TOO_FAST = "The Pi sends faster than the rate limit allows; its messages are dropped until it slows."
_BATCH_BYTES = 200_000
_COMPLAINT_SECONDS = 600


def oversized(login: str, head: bytes, size: int) -> Arrival:
    reason = f"The message is oversized: {size} bytes, and the limit is {MAX_MESSAGE_BYTES}."
    return Arrival(login, head[:KEPT_BYTES], reason, size)


@dataclass
class _Allowance:
    bytes_left: float
    counted_at: float
    complained_at: float = -float("inf")


class Inbox:
    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._changed = threading.Condition()
        self._queues: dict[str, deque[Arrival]] = {}
        self._allowances: dict[str, _Allowance] = {}
        self._waiting_bytes = 0
        self._closed = False

    def put(self, arrival: Arrival) -> None:
        """Never waits. A message that is dropped gets no receipt, so its Pi sends it again."""
        if len(arrival.payload) > MAX_MESSAGE_BYTES:
            arrival = oversized(arrival.login, arrival.payload, len(arrival.payload))
        with self._changed:
            if self._waiting_bytes < MAX_WAITING_BYTES and (allowed := self._charge(arrival)):
                self._queues.setdefault(allowed.login, deque()).append(allowed)
                self._waiting_bytes += _cost(allowed)
                self._changed.notify()

    @property
    def closed(self) -> bool:
        return self._closed

    def take(self, timeout_seconds: float | None = None) -> list[Arrival]:
        """Wait for the next batch. It is empty once the inbox is closed, or the time is up."""
        with self._changed:
            self._changed.wait_for(lambda: self._queues or self._closed, timeout_seconds)
            batch, size = [], 0
            while self._queues and size < _BATCH_BYTES and not self._closed:
                login = next(iter(self._queues))
                queue = self._queues.pop(login)
                batch.append(queue.popleft())
                size += _cost(batch[-1])
                if queue:
                    self._queues[login] = queue
            self._waiting_bytes -= size
            return batch

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def _charge(self, arrival: Arrival) -> Arrival | None:
        """The message if its Pi can afford it. If not, now and then a complaint in its place."""
        now = self._clock()
        allowance = self._allowances.setdefault(arrival.login, _Allowance(BURST_BYTES, now))
        earned = (now - allowance.counted_at) * BYTES_PER_SECOND
        allowance.bytes_left, allowance.counted_at = min(allowance.bytes_left + earned, BURST_BYTES), now
        if allowance.bytes_left >= _cost(arrival):
            allowance.bytes_left -= _cost(arrival)
            return arrival
        if now - allowance.complained_at < _COMPLAINT_SECONDS:
            return None
        allowance.complained_at = now
        return Arrival(arrival.login, b"", TOO_FAST, len(arrival.payload))


def _cost(arrival: Arrival) -> int:
    return max(len(arrival.payload), LEAST_CHARGE_BYTES)
