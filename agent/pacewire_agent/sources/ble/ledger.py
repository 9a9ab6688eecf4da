"""Samples become batches of minutes, each sample once. No I/O and no clock.

The ledger is the source's cursor, so it is committed with the minutes it describes. A minute that has
been delivered is never delivered again: that is what keeps a clock that went back from rewriting a day.
"""

from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby
from typing import Literal, Self

import msgspec
import numpy as np

from pacewire_agent.minutes import MISSING, Channel, Series
from pacewire_agent.sources.base import Batch
from pacewire_agent.sources.ble.samples import Sample
from pacewire_agent.sources.ble.tally import MINUTE_MS, Pedometer, Tally, tally_minute

_BATCH_MINUTES = 1440
_MOST_SPANS = 16


class Ledger(msgspec.Struct, array_like=True):
    version: Literal[1] = 1
    boot_id: str = ""
    boot_time_ms: int = 0  # the UTC at which that boot's uptime was zero
    taken_ms: int = 0  # that boot's samples before this uptime have been dealt with
    delivered: list[tuple[int, int]] = []  # (first minute, end minute), in order
    pedometer: Pedometer = msgspec.field(default_factory=Pedometer)
    owed_steps: int = 0  # walked in minutes that were already delivered
    impossible_readings: int = 0

    @classmethod
    def from_cursor(cls, cursor: bytes | None) -> Self:
        try:
            return msgspec.msgpack.decode(cursor, type=cls) if cursor else cls()
        except (msgspec.DecodeError, UnicodeDecodeError):
            return cls()  # costs one reading of a step counter, where raising would stop the source for good

    def set_time(self, boot_id: str, boot_time_ms: int) -> None:
        if boot_id == self.boot_id:
            self.pedometer.shift(boot_time_ms - self.boot_time_ms)
        else:
            self.taken_ms = 0
        self.boot_id, self.boot_time_ms = boot_id, boot_time_ms

    def minute_at(self, uptime_ms: int) -> int:
        return (self.boot_time_ms + uptime_ms) // MINUTE_MS

    def take(self, samples: Iterable[Sample], end_minute: int | None = None) -> Iterator[Batch]:
        """Deliver the samples before `end_minute`, or all of them for a boot that is over."""
        if end_minute is not None and self._start_of(end_minute) <= self.taken_ms:
            return
        tallies: dict[int, Tally] = {}
        for minute, group in groupby(self._new(samples), lambda sample: self.minute_at(sample.uptime_ms)):
            if end_minute is not None and minute >= end_minute:
                break
            if tallies and not self._can_span(next(iter(tallies)), minute):
                yield self._batch(tallies, self.minute_at(self.taken_ms))
                tallies = {}
            readings = ((self.boot_time_ms + at_ms, kind, value) for at_ms, kind, value in group)
            self._enter(minute, tally_minute(readings, self.pedometer), tallies)
            self.taken_ms = self._start_of(minute + 1)
        if end_minute is not None:
            self.taken_ms = self._start_of(end_minute)
        yield self._batch(tallies, self.minute_at(self.taken_ms))

    def _start_of(self, minute: int) -> int:
        return minute * MINUTE_MS - self.boot_time_ms

    def _new(self, samples: Iterable[Sample]) -> Iterator[Sample]:
        latest_ms = self.taken_ms
        for sample in samples:
            if sample.uptime_ms >= latest_ms:
                latest_ms = sample.uptime_ms
                yield sample

    def _can_span(self, first: int, minute: int) -> bool:
        # A series replaces all it spans, so it must not reach across minutes delivered before.
        return minute - first < _BATCH_MINUTES and not any(first < at <= minute for at, _ in self.delivered)

    def _enter(self, minute: int, tally: Tally, tallies: dict[int, Tally]) -> None:
        self.impossible_readings += tally.impossible_readings
        if any(first <= minute < end for first, end in self.delivered):
            self.owed_steps += tally.unplaced_steps + (0 if tally.steps == MISSING else tally.steps)
        else:
            tally.unplaced_steps += self.owed_steps
            tallies[minute], self.owed_steps = tally, 0

    def _batch(self, tallies: Mapping[int, Tally], synced_through: int) -> Batch:
        if tallies:
            self._note_delivered(min(tallies), max(tallies) + 1)
        channels = {
            Channel.HEART_RATE: _series({minute: tally.heart_rate for minute, tally in tallies.items()}),
            Channel.STEPS: _series({minute: tally.steps for minute, tally in tallies.items()}),
        }
        return Batch(
            channels={channel: series for channel, series in channels.items() if series},
            synced_through=synced_through,
            unplaced_steps={
                at: tally.unplaced_steps for at, tally in tallies.items() if tally.unplaced_steps
            },
            cursor=msgspec.msgpack.encode(self),
        )

    def _note_delivered(self, first: int, end: int) -> None:
        """Spans that touch are joined, and so are the closest when there are too many to keep."""
        spans = sorted([*self.delivered, (first, end)])
        while len(spans) > 1:
            gap, at = min((spans[at + 1][0] - spans[at][1], at) for at in range(len(spans) - 1))
            if gap > 0 and len(spans) <= _MOST_SPANS:
                break
            spans[at : at + 2] = [(spans[at][0], spans[at + 1][1])]
        self.delivered = spans


def _series(by_minute: Mapping[int, int]) -> Series | None:
    if not (minutes := [minute for minute, value in by_minute.items() if value != MISSING]):
        return None
    values = [by_minute.get(minute, MISSING) for minute in range(minutes[0], minutes[-1] + 1)]
    return Series(minutes[0], np.array(values, np.int32))
