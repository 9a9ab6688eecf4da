"""The cohort's whole day: its composition over time, its actogram, and its rhythm."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np

from pacewire.cohort.composition import LEVEL_SOURCE_WORDS, PARTS, average_day, day_parts
from pacewire.cohort.rhythm import hourly_means, mean_hour, period_rhythm
from pacewire.report.blocks import Block, Figure, Notice, Progress, Table, Text
from pacewire.report.figures import GREY, drawing, rendered
from pacewire.report.wording import clock_time, mean_and_sd
from pacewire.store.days import read_records
from pacewire.study import Study
from pacewire_agent.errors import AnalysisError
from pacewire_agent.protocol.daily_measures import SLEEP_METHODS
from pacewire_agent.protocol.records import HOURS, DayRecord

TITLE = "The whole day"

# Stability runs higher on fewer days, so everyone's rhythm is taken over one length of time.
_RHYTHM_DAYS, _FEWEST_RHYTHM_DAYS = 14, 7
_MOST_DAILY_ROWS = 70
_COLOURS = (
    *("#7a6fc0", "#a79fdb", "#d3cfee", "#8ea3b5", "#c9b99b", "#8fd3b6"),
    *("#009e73", "#00442f", "#e8d98a", "#f8dcc8", "#e6eaee"),
)
_RHYTHM_TITLES = {
    "interdaily_stability": "Interdaily stability",
    "intradaily_variability": "Intradaily variability",
    "m10": "M10, {unit} a minute",
    "l5": "L5, {unit} a minute",
    "mesor": "Cosinor mesor",
    "amplitude": "Cosinor amplitude",
    "acrophase_hour": "Cosinor peak",
    "sleep_start_hour": "Start of sleep or rest",
    "sleep_end_hour": "End of sleep or rest",
    "sleep_regularity_index": "Sleep regularity index",
    "pooled_astp": "Chance that activity stops in a minute",
    "pooled_satp": "Chance that rest ends in a minute",
}


@dataclass
class _Person:
    """What is kept of one person's valid days. Days count from their first."""

    days: Any
    parts: Any
    channel: str | None
    hours: Any  # a row for each day from `first_hourly_day`
    first_hourly_day: int
    nights: list[tuple[Any, ...]]  # the day, and the start and end in hours
    average: dict[str, float]
    rhythm: dict[str, Any]


@dataclass
class _Cohort:
    people: list[_Person] = field(default_factory=list)
    nights: Counter[Any] = field(default_factory=Counter)
    levels: Counter[Any] = field(default_factory=Counter)

    @property
    def step_days(self) -> int:
        return 1 if self.last_day < _MOST_DAILY_ROWS else 7

    @property
    def last_day(self) -> int:
        return int(max(person.days[-1] for person in self.people))

    @property
    def axis_title(self) -> str:
        return f"{'Day' if self.step_days == 1 else 'Week'}, from each person's first valid day"

    @property
    def channel(self) -> str | None:
        held = Counter(person.channel for person in self.people if person.channel)
        return held.most_common(1)[0][0] if held else None


def build(study: Study, progress: Progress) -> list[Block]:
    cohort = _Cohort()
    for _, pairs in groupby(read_records(study, usable_only=True), key=itemgetter(0)):
        records = [record for _, record in pairs]
        cohort.people.append(_person(records))
        cohort.nights.update(record.sleep_source for record in records)
        cohort.levels.update(r.level_source for r in records if r.level_minutes or r.level_source)
    if not cohort.people:
        raise AnalysisError("The study has no valid days yet.", "Enrol people, or import recordings.")
    blocks: list[Block] = [
        Text(" ".join(_sources(cohort))),
        *_composition_table(cohort),
        _composition_figure(cohort),
    ]
    if len(set(cohort.levels) - {None}) > 1:
        blocks.insert(
            1, Notice("Levels from different sources are not comparable, and these means pool them.")
        )
    if cohort.channel:
        blocks += [_actogram(cohort), *_rhythm_table(cohort)]
    return blocks


def _person(records: Sequence[DayRecord]) -> _Person:
    days = np.array([(record.date - records[0].date).days for record in records])
    parts = np.array([day_parts(record) for record in records], np.float32)
    channel, hours = hourly_means(records)
    nights = [
        (day, *(record.clock.wall_minute(at or 0) / 60 for at in edges))
        for day, record in zip(days.tolist(), records, strict=True)
        if None not in (edges := (record.sleep_start_minute, record.sleep_end_minute))
    ]
    first = next((d for d, r in zip(days, records, strict=True) if getattr(r, f"hourly_{channel}", None)), 0)
    rhythm = period_rhythm(r for day, r in zip(days, records, strict=True) if day < _RHYTHM_DAYS)
    return _Person(
        days, parts, channel, hours.astype(np.float32), first, nights, average_day(records), rhythm
    )


def _sources(cohort: _Cohort) -> list[str]:
    nights = [
        f"{SLEEP_METHODS[source] if source else 'Night unknown'}: {count:,} valid days."
        for source, count in cohort.nights.most_common()
    ]
    return nights + [
        f"On {count:,} days, activity is graded by {LEVEL_SOURCE_WORDS[source]}."
        for source, count in cohort.levels.most_common()
    ]


def _composition_table(cohort: _Cohort) -> list[Block]:
    averages = [person.average for person in cohort.people if person.average]
    means = np.array([list(average.values()) for average in averages])
    if not averages:
        return [Notice("No night is known, so sedentary time cannot be told from sleep.")]
    rows = [
        {"part": title, "minutes": mean_and_sd(each.mean(), each.std(ddof=1) if len(each) > 1 else None)}
        for title, each in zip(averages[0], means.T, strict=True)
        if each.mean() >= 0.5
    ]
    note = f"Each of {len(means):,} people counts once, with the valid days whose night is known."
    return [Table("The average day", {"part": "Part", "minutes": "Minutes, mean (SD)"}, rows, note)]


def _over_time(cohort: _Cohort, series: Sequence[tuple[Any, Any]], width: int) -> Any:
    """The mean of people's own means in each day or week, from each one's days and values."""
    step = cohort.step_days
    sums, people = np.zeros((2, cohort.last_day // step + 1, width))
    for days, values in series:
        own, counts = np.zeros((2, *sums.shape))
        np.add.at(own, days // step, np.nan_to_num(values))
        np.add.at(counts, days // step, ~np.isnan(values))
        sums += own / np.maximum(counts, 1)
        people += counts > 0
    return sums / np.where(people > 0, people, np.nan)


def _composition_figure(cohort: _Cohort) -> Figure:
    hours = np.nan_to_num(_over_time(cohort, [(p.days, p.parts) for p in cohort.people], len(PARTS))) / 60
    places, floors = np.arange(len(hours)) + 1, hours.cumsum(axis=1) - hours
    with drawing(9.6, 4) as canvas:
        axes, below = canvas.subplots(2, sharex=True, height_ratios=(4, 1))
        present = np.concatenate([np.unique(person.days // cohort.step_days) for person in cohort.people])
        below.bar(places, np.bincount(present), 0.9, color=GREY)
        below.set(xlabel=cohort.axis_title, ylabel="People")
        below.locator_params("y", nbins=2, integer=True)
        for part, (title, colour) in enumerate(zip(PARTS.values(), _COLOURS, strict=True)):
            if hours[:, part].any():
                axes.bar(places, hours[:, part], 0.9, floors[:, part], color=colour, label=title)
        axes.set(ylabel="Hours", ylim=(0, HOURS), yticks=range(0, HOURS + 1, 6))
        axes.locator_params("x", integer=True)
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), reverse=True)
        return rendered(canvas, "How the cohort's valid days divide, over time. Each person counts once.")


def _actogram(cohort: _Cohort) -> Figure:
    people = [person for person in cohort.people if person.channel == cohort.channel]
    series = [(np.arange(len(p.hours)) + p.first_hourly_day, 60 * p.hours) for p in people]
    grid, step = _over_time(cohort, series, HOURS), cohort.step_days
    nights = defaultdict(list)
    for person in people:
        for day, start, end in person.nights:
            nights[day // step + 1].append((start, end))
    with drawing(9.6, 4.2) as canvas:
        axes = canvas.subplots()
        image = axes.imshow(grid, "Greys", aspect="auto", vmin=0, extent=(0, HOURS, len(grid) + 0.5, 0.5))
        axes.set_facecolor(_COLOURS[-2])
        for row, edges in nights.items():
            start, end = (mean_hour(hours) for hours in zip(*edges, strict=True))
            # A night is dated by its end, so its evening lies on the day before.
            spans = [(row, start, end)] if start < end else [(row, 0, end), (row - (step == 1), start, HOURS)]
            for place, since, until in spans:
                axes.barh(place, until - since, 0.5, since, color=_COLOURS[0])
        ticks = range(0, HOURS + 1, 3)
        axes.set_xticks(ticks, [f"{hour:02}:00" for hour in ticks])
        axes.set(ylabel=cohort.axis_title, xlim=(0, HOURS), ylim=(len(grid) + 0.5, 0.5))
        axes.locator_params("y", integer=True)
        canvas.colorbar(image, label=f"Mean {cohort.channel} an hour")
        return rendered(
            canvas, "The cohort's actogram. Purple runs from the mean start of sleep or rest to its end."
        )


def _rhythm_table(cohort: _Cohort) -> list[Block]:
    people = [
        person.rhythm
        for person in cohort.people
        if person.channel == cohort.channel and person.rhythm["rhythm_days"] >= _FEWEST_RHYTHM_DAYS
    ]
    rows = [
        {
            "measure": title.format(unit=cohort.channel),
            "people": len(values),
            "middle": _quartiles(name, values),
        }
        for name, title in _RHYTHM_TITLES.items()
        if (values := [person[name] for person in people if person[name] is not None])
    ]
    columns = {"measure": "Measure", "people": "People", "middle": "Median (middle half)"}
    note = f"Over each person's first {_RHYTHM_DAYS} days, of which {_FEWEST_RHYTHM_DAYS} must be valid."
    return [Table("Rhythm, regularity and fragmentation", columns, rows, note)] if rows else []


def _quartiles(name: str, values: Sequence[float]) -> str:
    if not name.endswith("_hour"):
        return "{1:.3g} ({0:.3g} to {2:.3g})".format(*np.percentile(values, (25, 50, 75)))
    # Times are ranked from the far side of the clock to their mean.
    origin = mean_hour(values) - HOURS / 2
    hours = np.percentile((np.array(values) - origin) % HOURS, (25, 50, 75)) + origin
    return "{1} ({0} to {2})".format(*(clock_time(round(60 * hour) % (60 * HOURS)) for hour in hours))
