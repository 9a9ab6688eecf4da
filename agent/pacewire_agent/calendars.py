"""Local calendar days on the UTC axis, through clock changes and travel.

Instants are whole minutes since 1970-01-01 00:00 UTC. A file with no zone is put on that axis as if its
clock were UTC. A day begins the first time the wall clock reaches its date, so every minute belongs to
exactly one day even when a clock is set back across midnight.
"""

import datetime as dt
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pacewire_agent.errors import InputError
from pacewire_agent.protocol.records import ORDINARY_DAY_MINUTES, DayClock

ONE_DAY = dt.timedelta(days=1)
_EPOCH = dt.date(1970, 1, 1)

# (from this UTC minute on, minutes ahead of UTC)
OffsetChange = tuple[int, int]


def utc_minute(moment: dt.datetime) -> int:
    """The minute that an aware datetime falls in."""
    return int(moment.timestamp() // 60)


def utc_datetime(minute: int) -> dt.datetime:
    return dt.datetime.fromtimestamp(minute * 60, dt.UTC)


def dates_between(first: dt.date, last: dt.date) -> Iterator[dt.date]:
    """Both ends included."""
    return (first + dt.timedelta(days=n) for n in range((last - first).days + 1))


def find_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"{name!r} is not a time zone.", "Use an IANA name such as Europe/Berlin.") from None


def zone_changes(zone: str, first_minute: int, end_minute: int) -> tuple[OffsetChange, ...]:
    """The zone's offset at `first_minute`, and every change of it up to `end_minute`."""
    rules = find_zone(zone)

    def offset(minute: int) -> int:
        return (utc_datetime(minute).astimezone(rules).utcoffset() or dt.timedelta()) // dt.timedelta(
            minutes=1
        )

    changes = [(first_minute, offset(first_minute))]
    for start in range(first_minute, end_minute, ORDINARY_DAY_MINUTES):
        before, stop = changes[-1][1], min(start + ORDINARY_DAY_MINUTES, end_minute)
        if offset(stop) != before:
            at = start + bisect_right(range(start, stop), False, key=lambda m: offset(m) != before)
            changes.append((at, offset(at)))
    return tuple(changes)


@dataclass(frozen=True)
class Calendar:
    # In order. The first offset also holds before its minute.
    changes: tuple[OffsetChange, ...] = ((0, 0),)
    # False when the offsets only describe a file's own clock and say nothing about UTC.
    zoned: bool = False

    @classmethod
    def of_zone(cls, zone: str, first_minute: int, end_minute: int) -> "Calendar":
        """Exact for every day that touches the span."""
        margin = 3 * ORDINARY_DAY_MINUTES
        return cls(zone_changes(zone, first_minute - margin, end_minute + margin), zoned=True)

    def offset_minutes(self, minute: int) -> int:
        return self.changes[self._period(minute)][1]

    def day_start(self, date: dt.date) -> int:
        midnight = (date - _EPOCH).days * ORDINARY_DAY_MINUTES
        index = self._period(midnight - ORDINARY_DAY_MINUTES)
        while True:
            since, offset = self.changes[index]
            start = max(midnight - offset, since) if index else midnight - offset
            index += 1
            if index == len(self.changes) or start < self.changes[index][0]:
                return start

    def date_of(self, minute: int) -> dt.date:
        date = _EPOCH + dt.timedelta(days=(minute + self.offset_minutes(minute)) // ORDINARY_DAY_MINUTES)
        while self.day_start(date + ONE_DAY) <= minute:
            date += ONE_DAY
        return date

    def clock(self, date: dt.date) -> DayClock:
        """A date skipped by crossing the date line has no minutes."""
        start, end = self.day_start(date), self.day_start(date + ONE_DAY)
        offset = self.offset_minutes(start)
        late = start + offset - (date - _EPOCH).days * ORDINARY_DAY_MINUTES
        shifts = [(0, late)] if late else []
        for index in range(self._period(start) + 1, self._period(end - 1) + 1):
            if by := self.changes[index][1] - self.changes[index - 1][1]:
                shifts.append((self.changes[index][0] - start, by))
        return DayClock(end - start, offset if self.zoned else None, tuple(shifts))

    def _period(self, minute: int) -> int:
        return max(bisect_right(self.changes, minute, key=lambda change: change[0]) - 1, 0)
