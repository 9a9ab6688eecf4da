"""Pattern classes and function profiles. Imports no NumPy, so that a page can afford it."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from pacewire_agent.errors import InputError
from pacewire_agent.protocol.records import DayRecord, Segment

Unit = Literal["counts", "steps"]

# The paper's 700 counts. Steps need a width of their own.
_DEFAULT_WIDTHS = {"counts": 700.0, "steps": 20.0}
CANDIDATE_WIDTHS = {"counts": (350.0, 500.0, 700.0, 1000.0, 1400.0), "steps": (5.0, 10.0, 15.0, 20.0, 30.0)}
# Means and SDs travel to a tenth of a step.
MIN_WIDTH, MAX_WIDTH = 1.0, 100_000.0


class PatternClass(NamedTuple):
    """A square of the mean-SD plane. Each interval holds its lower end."""

    mean_bin: int
    sd_bin: int

    @property
    def name(self) -> str:
        return f"m{self.mean_bin}_s{self.sd_bin}"

    def describe(self, width: float) -> str:
        mean, sd = (f"{index * width:g}-{(index + 1) * width:g}" for index in self)
        return f"mean {mean}, SD {sd}"


@dataclass(frozen=True)
class Profile:
    days: int
    width: float
    unit: Unit
    minutes: dict[PatternClass, float]  # a day, on average; a class that is absent has none


@dataclass(frozen=True)
class Activity:
    """The segments of one person's valid days, before any binning."""

    days: int
    unit: Unit
    segments: tuple[Segment, ...]

    @property
    def daily_total(self) -> float:
        return sum(segment.minutes * segment.mean for segment in self.segments) / self.days

    def profile(self, width: float | None = None) -> Profile:
        width = default_bin_width(self.unit) if width is None else width
        if not MIN_WIDTH <= width <= MAX_WIDTH:
            raise InputError(
                f"{width:g} is not a bin width.", f"Give one from {MIN_WIDTH:g} to {MAX_WIDTH:g}."
            )
        totals: dict[tuple[int, int], int] = defaultdict(int)
        for segment in self.segments:
            totals[int(segment.mean / width), int(segment.sd / width)] += segment.minutes
        minutes = {PatternClass(*bins): total / self.days for bins, total in sorted(totals.items())}
        return Profile(self.days, width, self.unit, minutes)


def default_bin_width(unit: Unit) -> float:
    return _DEFAULT_WIDTHS[unit]


def activity_of(records: Iterable[DayRecord], unit: Unit | None = None) -> Activity | None:
    """None with no valid, segmented day. Steps and counts never mix: with no `unit`, most days decide."""
    days: dict[Unit, list[tuple[Segment, ...]]] = {"counts": [], "steps": []}
    for record in records:
        if record.valid and record.segments:
            days["counts" if record.segments_of_counts else "steps"].append(record.segments)
    unit = unit or max(days, key=lambda name: len(days[name]))
    if not days[unit]:
        return None
    return Activity(len(days[unit]), unit, tuple(segment for day in days[unit] for segment in day))


def function_profile(records: Iterable[DayRecord], width: float | None = None) -> Profile | None:
    """One person's mean daily minutes in each pattern class."""
    activity = activity_of(records)
    return activity.profile(width) if activity else None


def by_week(records: Iterable[DayRecord]) -> dict[dt.date, list[DayRecord]]:
    """Under each week's Monday, in order."""
    weeks = defaultdict(list)
    for record in records:
        weeks[record.date - dt.timedelta(days=record.date.weekday())].append(record)
    return dict(sorted(weeks.items()))


def weekly_profiles(records: Iterable[DayRecord], width: float | None = None) -> dict[dt.date, Profile]:
    """Under each week's Monday. A week with no valid, segmented day is absent."""
    profiles = {monday: function_profile(week, width) for monday, week in by_week(records).items()}
    return {monday: profile for monday, profile in profiles.items() if profile}
