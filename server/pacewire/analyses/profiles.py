"""The function profiles of a study's people, as rows."""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

from pacewire.cohort.function.profiles import (
    Activity,
    PatternClass,
    Unit,
    activity_of,
    by_week,
    default_bin_width,
    function_profile,
)
from pacewire.store.days import read_records
from pacewire.study import Study
from pacewire_agent.protocol.records import DayRecord, Segment

_MOST_SAMPLED = 8000

NO_SEGMENTS = (
    "No valid day has segments.",
    "They come with finished, valid days unless measures.segments is off.",
)
PROFILE_COLUMNS = {
    "participant": "The study ID.",
    "week": "The week's Monday. Null for a profile of all the person's days.",
    "days": "The valid, segmented days that the profile averages.",
    "unit": "What the days were segmented on: counts or steps.",
    "pattern_class": "Its name: m1_s0 is the second interval of the mean and the first of the SD.",
    "mean_from": "The class holds segments with a mean from this, a minute.",
    "mean_below": "The upper end of that interval, which is not part of it.",
    "sd_from": "The class holds segments with an SD from this.",
    "sd_below": "The upper end of that interval.",
    "minutes": "Mean daily minutes in the class. A class with none has no row.",
}


def records_by_person(study: Study, participant: str | None = None) -> Iterator[tuple[str, list[DayRecord]]]:
    """The days that may enter a model, one person at a time."""
    for person, rows in groupby(read_records(study, participant, usable_only=True), key=lambda row: row[0]):
        yield person, [record for _, record in rows]


def periods(records: list[DayRecord], weekly: bool) -> list[tuple[dt.date | None, list[DayRecord]]]:
    """Each week under its Monday, or all the days under None."""
    return list(by_week(records).items()) if weekly else [(None, records)]


def profile_rows(
    study: Study, participant: str | None = None, *, weekly: bool = False, width: float | None = None
) -> Iterator[dict[str, Any]]:
    for person, records in records_by_person(study, participant):
        for week, days in periods(records, weekly):
            if (profile := function_profile(days, width)) is None:
                continue
            for pattern_class, minutes in profile.minutes.items():
                edges = [(index + side) * profile.width for index in pattern_class for side in (0, 1)]
                cells = (person, week, profile.days, profile.unit, pattern_class.name, *edges, minutes)
                yield dict(zip(PROFILE_COLUMNS, cells, strict=True))


@dataclass
class CohortProfile:
    """The mean profile of everybody whose days are in one unit. Each person counts once."""

    unit: Unit
    width: float
    people: int = 0
    days: int = 0
    visitors: Counter[PatternClass] = field(default_factory=Counter)
    totals: defaultdict[PatternClass, float] = field(default_factory=lambda: defaultdict(float))
    # Every so-many-th segment, for drawing.
    sample: list[Segment] = field(default_factory=list)
    stride: int = 1

    @property
    def minutes(self) -> dict[PatternClass, float]:
        return {pattern_class: total / self.people for pattern_class, total in sorted(self.totals.items())}

    def add(self, activity: Activity) -> None:
        for pattern_class, minutes in activity.profile(self.width).minutes.items():
            self.visitors[pattern_class] += 1
            self.totals[pattern_class] += minutes
        self.sample += activity.segments[self.people % self.stride :: self.stride]
        self.people, self.days = self.people + 1, self.days + activity.days
        while len(self.sample) > _MOST_SAMPLED:
            self.sample, self.stride = self.sample[::2], 2 * self.stride


def cohort_profiles(study: Study, width: float | None = None) -> dict[Unit, CohortProfile]:
    """In constant memory, however large the study."""
    cohorts: dict[Unit, CohortProfile] = {}
    for _, records in records_by_person(study):
        if activity := activity_of(records):
            unit = activity.unit
            cohorts.setdefault(unit, CohortProfile(unit, width or default_bin_width(unit))).add(activity)
    return cohorts
