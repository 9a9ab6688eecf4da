"""How far an account has been read, and which hours need reading again. No I/O.

Google has no feed of changes, and reading a week of minutes at every collection would cost seven times
the day's own bytes. So each hour is remembered by a checksum of its hourly rollups. Those are cheap to ask
for again, and only an hour whose checksum has changed is read again minute by minute.
"""

import datetime as dt
import zlib
from collections.abc import Iterable

import msgspec
from msgspec import Struct

from pacewire_agent.calendars import Calendar, OffsetChange, utc_minute
from pacewire_agent.sources.google_health.shapes import Reply

HOUR, DAY = 60, 1440
# A tracker holds a week of minutes, so little that is older changes.
TRAILING_MINUTES = 7 * DAY
# History is read in pieces of this length, each stored before the next is asked for. With the trailing
# week and the rest of a day at either end, that stays within a rollup's 14 days.
PIECE_MINUTES = 3 * DAY
# In `Progress.missed`: spans to be read again whatever their type.
ASKED = "asked"

# UTC minutes, the end not included
Span = tuple[int, int]
# By data type, then by the hour's first minute. An hour with no data has none.
Checksums = dict[str, dict[int, int]]


class Progress(Struct, kw_only=True, tag=1, tag_field="format"):
    """The source's cursor."""

    account: str
    start_date: dt.date | None = None  # the setting that `first` was worked out from
    first: int = 0  # nothing earlier is read; 0 before the first collection
    through: int = 0  # where reading goes on
    earliest: int = 0  # the first minute ever delivered; 0 while there is none
    delivered: int = 0  # the highest that `through` has been
    barrier: int = 0  # earlier minutes came from the wearer's previous account, and are left alone
    seen: str = ""  # the syncs, consent and dates that the last whole collection saw
    settled: bool = False  # whether that sync was then old enough to have arrived whole
    timezone: str | None = None
    clock: tuple[OffsetChange, ...] = ()
    checksums: Checksums = {}
    resting_kcal: dict[dt.date, float] = {}  # a minute's, on the last day read
    unread_since: dict[str, int] = {}  # by scope, where one was not allowed
    withheld: list[str] = []  # what the last whole collection had to do without, in words
    withheld_since: int = 0  # by Google's clock; 0 while nothing is
    longest_level_minutes: int = 1
    missed: dict[str, list[Span]] = {}  # by a type's words, where it was refused
    awaited: dict[str, list[Span]] = {}  # by a type's name, where it had not come
    levels_through: int = 0  # the minute after the newest level
    tracker_seen: bool = True  # false until a wearable's first minute
    others_seen: bool = False  # whether other devices had data before that
    doubted_from: int = 0  # where the wearables' stream went empty beside signs of wear; 0 if it has not
    sleep_read: Span = (0, 0)  # sessions that end in it have been read
    sleeps: list[Span] = []  # the last week's sessions, as they were delivered

    def encode(self) -> bytes:
        return msgspec.msgpack.encode(self)

    @property
    def calendar(self) -> Calendar:
        return Calendar(self.clock, zoned=True) if self.clock else Calendar()

    @property
    def held_from(self) -> int | None:
        """Minutes from here on count as not received, since an empty stream would make them not worn."""
        return self.first if self.others_seen and not self.tracker_seen else self.doubted_from or None

    def start_at(self, minute: int) -> None:
        minute = max(minute, self.barrier)
        self.through = minute if minute < self.first else max(self.through, minute)
        self.first = minute

    def miss(self, name: str, span: Span) -> None:
        if span[0] < span[1]:
            self.missed[name] = joined([*self.missed.get(name, []), span])

    def got(self, name: str, span: Span) -> None:
        if left := without(self.missed.pop(name, []), span):
            self.missed[name] = left

    def delivered_dates(self, by_date: dict[dt.date, int]) -> dict[dt.date, int]:
        first, last = map(self.calendar.date_of, (self.first, self.delivered - 1))
        return {date: value for date, value in by_date.items() if first <= date <= last}

    def spans_to_read(self, fresh: Checksums, since: int, end: int) -> list[Span]:
        """The new minutes up to `end`, and the hours from `since` on that have changed."""
        spans: list[Span] = []
        for hour in range(since, end, HOUR):
            start, stop = max(hour, self.first), min(hour + HOUR, end)
            changed = any(
                sums.get(hour) != self.checksums.get(kind, {}).get(hour) for kind, sums in fresh.items()
            )
            if start < stop and (changed or stop > self.through):
                # Another round of calls costs as much as reading a few hours in between.
                near = spans and start - spans[-1][1] <= 3 * HOUR
                spans.append((spans.pop()[0] if near else start, stop))
        return spans

    def note_read(self, span: Span, fresh: Checksums) -> None:
        start, end = hour_of(span[0]), span[1]
        self.earliest = min(self.earliest or span[0], span[0])
        self.through = max(self.through, end)
        self.delivered = max(self.delivered, end)
        oldest = hour_of(self.through) - TRAILING_MINUTES
        for kind, sums in fresh.items():
            held = self.checksums.get(kind, {})
            kept = {hour: value for hour, value in held.items() if hour >= oldest and not start <= hour < end}
            self.checksums[kind] = kept | {hour: value for hour, value in sums.items() if start <= hour < end}

    def note_clock(self, changes: tuple[OffsetChange, ...], end: int) -> None:
        """Put these in place of what was known from the first of them up to `end`."""
        merged = [
            *(change for change in self.clock if change[0] < changes[0][0]),
            *changes,
            *(change for change in self.clock if change[0] >= end),
        ]
        self.clock = tuple(c for n, c in enumerate(merged) if n == 0 or c[1] != merged[n - 1][1])

    def clock_over(self, span: Span) -> tuple[OffsetChange, ...]:
        if not self.clock:
            return ()
        inside = (change for change in self.clock if span[0] < change[0] < span[1])
        return ((span[0], self.calendar.offset_minutes(span[0])), *inside)


def joined(spans: Iterable[Span]) -> list[Span]:
    """In order, with those that touch made one, and the empty left out."""
    result: list[Span] = []
    for start, end in sorted(span for span in spans if span[0] < span[1]):
        if result and start <= result[-1][1]:
            result[-1] = (result[-1][0], max(result[-1][1], end))
        else:
            result.append((start, end))
    return result


def without(spans: Iterable[Span], cut: Span) -> list[Span]:
    return joined(part for a, b in spans for part in ((a, min(b, cut[0])), (max(a, cut[1]), b)))


def hour_of(minute: int) -> int:
    return minute - minute % HOUR


def checksums(pages: Iterable[Reply]) -> dict[int, int]:
    sums = {}
    for window in (window for page in pages for window in page.rollup_data_points):
        figures = (
            window.steps.count_sum if window.steps else None,
            window.heart_rate.beats_per_minute_avg if window.heart_rate else None,
            window.total_calories.kcal_sum if window.total_calories else None,
        )
        # Rounded, as the last digits of a sum may depend on the order in which Google adds.
        text = " ".join(f"{figure:.4f}" for figure in figures if figure is not None)
        if text and window.start_time:
            sums[utc_minute(window.start_time)] = zlib.crc32(text.encode())
    return sums
