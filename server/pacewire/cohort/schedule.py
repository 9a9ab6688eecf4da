"""Which days one person owes. Adherence, periods, the calendar and the call list all ask here."""

import datetime as dt
import math
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple

from pacewire.cohort.design import DesignSettings

PERIOD_KINDS = ("study", "visit", "week", "month")
# Further back than this, a start is a mistyped year.
_MOST_DAYS = 30 * 366


class DayState(StrEnum):
    VALID = "valid"
    SHORT = "short"
    UNFINISHED = "unfinished"
    UNWORN = "unworn"
    MISSING = "missing"
    EXCUSED = "excused"
    UNASKED = "unasked"  # between visits, in a study that wants wear only within them
    OUTSIDE = "outside"


class VisitState(StrEnum):
    DONE = "enough days"
    MISSED = "too few days"
    LEFT = "left before its end"
    OPEN = "under way"
    AHEAD = "still to come"


class Period(NamedTuple):
    name: str
    start: dt.date
    end: dt.date
    moved: bool = False

    @property
    def days(self) -> int:
        return (self.end - self.start).days + 1


class Tally(NamedTuple):
    expected_days: int
    valid_days: int
    excused_days: int


def days_on(date: dt.date, days: int) -> dt.date:
    """It stops at the calendar's ends, which a mistyped year can reach."""
    return dt.date.fromordinal(min(max(date.toordinal() + days, 1), dt.date.max.toordinal()))


def arrived_state(finished: bool, valid: bool, wear_minutes: int) -> DayState:
    if not finished:
        return DayState.UNFINISHED
    return DayState.VALID if valid else DayState.SHORT if wear_minutes else DayState.UNWORN


@dataclass(frozen=True)
class Schedule:
    design: DesignSettings
    today: dt.date  # on the person's own clock
    start: dt.date
    end: dt.date | None = None  # None while they go on
    marks: Mapping[dt.date, str] = field(default_factory=dict)
    moved: Mapping[str, tuple[dt.date, dt.date]] = field(default_factory=dict)  # by the visit's name

    @cached_property
    def last(self) -> dt.date:
        """The last day that has fallen due. It is before `start` for someone who has yet to begin."""
        return min(self.end or dt.date.max, days_on(self.today, -1))

    @cached_property
    def visits(self) -> list[Period]:
        return [
            Period(visit.name, *self.moved[visit.name], moved=True)
            if visit.name in self.moved
            else Period(visit.name, days_on(self.start, visit.first_day), days_on(self.start, visit.last_day))
            for visit in self.design.visits
        ]

    def asks(self, date: dt.date) -> bool:
        """Whether the design wants wear on this date, be it past or to come, marked or not."""
        if not self.start <= date <= (self.end or date):
            return False
        return not self.design.wear_only_in_visits or any(v.start <= date <= v.end for v in self.visits)

    def due(self, first: dt.date = dt.date.min, last: dt.date = dt.date.max) -> list[dt.date]:
        """The dates in this span that were asked for and are over, with the excused ones."""
        first, last = max(first, self.start, days_on(self.last, -_MOST_DAYS)), min(last, self.last)
        dates = map(dt.date.fromordinal, range(first.toordinal(), last.toordinal() + 1))
        return list(filter(self.asks, dates) if self.design.wear_only_in_visits else dates)

    def owed(self, first: dt.date = dt.date.min, last: dt.date = dt.date.max) -> list[dt.date]:
        return [date for date in self.due(first, last) if date not in self.marks]

    def tally(
        self, valid: Collection[dt.date], first: dt.date = dt.date.min, last: dt.date = dt.date.max
    ) -> Tally:
        """A marked day is neither expected nor valid, even if the wearable was on."""
        due = self.due(first, last)
        owed = [date for date in due if date not in self.marks] if self.marks else due
        return Tally(len(owed), sum(date in valid for date in owed), len(due) - len(owed))

    def state(self, date: dt.date, arrived: DayState | None) -> DayState:
        """`arrived` is what the day's record says, if there is one."""
        if not self.start <= date <= (self.end or date):
            return DayState.OUTSIDE
        if date in self.marks:
            return DayState.EXCUSED
        if not self.asks(date):
            return arrived if arrived is DayState.VALID else DayState.UNASKED
        return arrived or (DayState.MISSING if date <= self.last else DayState.OUTSIDE)

    def visit_state(self, visit: Period, valid_days: int) -> VisitState:
        if self.today <= min(visit.end, self.end or visit.end) and visit.start <= (self.end or visit.start):
            return VisitState.AHEAD if self.today < visit.start else VisitState.OPEN
        if valid_days >= self.design.min_valid_days:
            return VisitState.DONE
        return VisitState.LEFT if self.end and self.end < visit.end else VisitState.MISSED

    def periods(self, by: str) -> list[Period]:
        """Each visit. Or else the study, its weeks or its months, cut to the days that have fallen due."""
        if by == "visit":
            return self.visits
        if self.last < self.start:
            return []
        if by == "study":
            return [Period("study", self.start, self.last)]
        first = max(self.start, days_on(self.last, -_MOST_DAYS))
        return list(self._weeks(first) if by == "week" else self._months(first))

    def _weeks(self, first: dt.date) -> Iterator[Period]:
        for week in range((first - self.start).days // 7, (self.last - self.start).days // 7 + 1):
            start = days_on(self.start, 7 * week)
            yield Period(f"week {week + 1}", start, min(days_on(start, 6), self.last))

    def _months(self, start: dt.date) -> Iterator[Period]:
        while start <= self.last:
            following = days_on(start.replace(day=1), 31).replace(day=1)
            yield Period(start.isoformat()[:7], start, min(days_on(following, -1), self.last))
            start = following

    def rule_kept(self, valid: Collection[dt.date], needed_days: int, period_days: int) -> tuple[int, int]:
        """Whole periods of the wear rule, and those that met it. Excused days lower the need in step."""
        whole = [Period("study", self.start, self.last)]
        met = []
        for span in self.visits if self.design.wear_only_in_visits else whole:
            blocks = self.blocks(valid, span, period_days)
            over = max((min(span.end, self.last) - span.start).days + 1, 0) // period_days
            met += [
                kept >= math.ceil(needed_days * owed / period_days)
                for number, (owed, kept) in blocks.items()
                if number < over
            ]
        return len(met), sum(met)

    def blocks(self, valid: Collection[dt.date], span: Period, days: int) -> dict[int, tuple[int, int]]:
        """The span cut into blocks of this many days, by number from 0: the days owed, and those valid."""
        owed, first = self.owed(span.start, span.end), span.start.toordinal()
        numbers = [(date.toordinal() - first) // days for date in owed]
        kept = Counter(number for number, date in zip(numbers, owed, strict=True) if date in valid)
        return {number: (count, kept[number]) for number, count in Counter(numbers).items()}
