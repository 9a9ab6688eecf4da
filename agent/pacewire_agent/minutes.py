"""Minute data in memory: what sources deliver and what the measures take.

Three things are kept apart. Zero is a value. `MISSING` means the device measured nothing in a minute
that has been received. A minute that has not been received lies beyond the end of the arrays.
"""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pacewire_agent.calendars import Calendar, dates_between
from pacewire_agent.protocol.channels import MINUTE_CHANNELS
from pacewire_agent.protocol.channels import Channel as Channel
from pacewire_agent.protocol.channels import SleepState as SleepState
from pacewire_agent.protocol.records import DayClock
from pacewire_agent.protocol.settings import Placement

MISSING = -1
Values = NDArray[np.int32]
POSSIBLE_VALUES = {channel: declared.possible for channel, declared in MINUTE_CHANNELS.items()}


@dataclass(frozen=True, eq=False)
class Series:
    """One channel over consecutive UTC minutes."""

    first_minute: int
    values: Values

    @property
    def end_minute(self) -> int:
        return self.first_minute + len(self.values)

    def between(self, first_minute: int, end_minute: int) -> Values:
        """A copy of that span, MISSING where the series does not reach."""
        values = np.full(end_minute - first_minute, MISSING, np.int32)
        low, high = max(first_minute, self.first_minute), min(end_minute, self.end_minute)
        if low < high:
            shared = self.values[low - self.first_minute : high - self.first_minute]
            values[low - first_minute : high - first_minute] = shared
        return values


@dataclass(frozen=True, eq=False, kw_only=True)
class DayMinutes:
    """One local day. Every array is `received_minutes` long; a channel with no value that day is absent."""

    date: dt.date
    clock: DayClock
    received_minutes: int
    finished: bool
    channels: Mapping[Channel, Values]
    resting_hr: int | None = None  # the source's own figure
    unplaced_steps: int = 0
    # What the device worn on this day gives on any day. The default wear rule goes by it.
    device_channels: frozenset[Channel] = frozenset()


class DeviceSpan(NamedTuple):
    """When one device was in use, in UTC minutes, and every channel that it has ever given."""

    first_minute: int
    end_minute: int
    channels: frozenset[Channel]


@dataclass(frozen=True, eq=False, kw_only=True)
class Recording:
    """One person's minutes."""

    participant: str
    channels: Mapping[Channel, Series]
    # Nothing more is expected before this minute, so days that end by then are finished.
    synced_through: int
    calendar: Calendar = field(default_factory=Calendar)
    resting_hr: Mapping[dt.date, int] = field(default_factory=dict)
    unplaced_steps: Mapping[dt.date, int] = field(default_factory=dict)
    age: int | None = None
    placement: Placement = "auto"  # of an accelerometer, where its file says
    devices: Sequence[DeviceSpan] | None = None  # None is one device throughout

    @property
    def first_minute(self) -> int:
        return min((series.first_minute for series in self.channels.values()), default=self.synced_through)

    @property
    def received_through(self) -> int:
        return max([self.synced_through, *(series.end_minute for series in self.channels.values())])

    def day(self, date: dt.date) -> DayMinutes:
        start, clock = self.calendar.day_start(date), self.calendar.clock(date)
        received = min(max(self.received_through - start, 0), clock.minutes)
        spans = {
            channel: series.between(start, start + received) for channel, series in self.channels.items()
        }
        return DayMinutes(
            date=date,
            clock=clock,
            received_minutes=received,
            finished=self.synced_through >= start + clock.minutes,
            channels={channel: values for channel, values in spans.items() if (values != MISSING).any()},
            resting_hr=self.resting_hr.get(date),
            unplaced_steps=self.unplaced_steps.get(date, 0),
            device_channels=self._device_channels(start, start + clock.minutes),
        )

    def _device_channels(self, start: int, end: int) -> frozenset[Channel]:
        if self.devices is None:
            return self._measured_channels
        in_use = (
            each.channels for each in self.devices if each.first_minute < end and start < each.end_minute
        )
        return frozenset().union(*in_use)

    @cached_property
    def _measured_channels(self) -> frozenset[Channel]:
        return frozenset(
            channel for channel, series in self.channels.items() if (series.values != MISSING).any()
        )

    def days(self) -> Iterator[DayMinutes]:
        """Every day from the first minute to the last received, those without data included."""
        if self.received_through > self.first_minute:
            first, last = map(self.calendar.date_of, (self.first_minute, self.received_through - 1))
            yield from (day for day in map(self.day, dates_between(first, last)) if day.clock.minutes)
