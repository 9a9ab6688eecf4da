"""Tables, FHIR Observations or a study, as one daily series a person.

Whatever is left out is counted in the remarks, with the option that keeps it.
"""

import datetime as dt
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from pacewire.analyses.daily.files import DayFiles
from pacewire.analyses.daily.names import NoSuchValue, measure_named
from pacewire.analyses.daily.rows import FINISHED, MARKED, STEPS, VALID, VALUE, WEAR, Rows
from pacewire.trends.series import DailySeries, Flags, Floats
from pacewire.trends.settings import AlarmSettings, PatxSettings, Period, TrendSettings
from pacewire.trends.sources import of_one_source
from pacewire.trends.wear import without_barely_worn, without_short_wear
from pacewire_agent.errors import InputError
from pacewire_agent.protocol.daily_measures import DAILY_MEASURES, daily_measure
from pacewire_agent.protocol.day_fields import Zero
from pacewire_agent.protocol.day_rows import DAY_FIELDS
from pacewire_agent.sources.files import Report
from pacewire_agent.sources.files.naming import natural_order
from pacewire_agent.tables import ReadOptions
from pacewire_agent.tables.names import listed
from pacewire_agent.tables.plausibility import NO_READING_CODES, Course, Loss, judge_losses

_LONGEST_SERIES_YEARS = 25
_VALID_WEAR_MINUTES = 600
# A steady rise past the first gets a warning, and past the second stops. Nobody walks more than the third.
_DOUBTFUL_STEPS, _MOST_USUAL_STEPS, _MOST_STEPS = 25_000, 50_000, 200_000
# These can be real once, but not again and again.
_REPEATED_CODES, _LEAST_REPEATS = (255, 999, 9_999, 32_767), 3
_REMARKS = {
    "code": "{:,} days are missing because they hold an impossible value or a code for no reading.",
    "invalid": "{:,} days are missing because they are not valid.",
    "little wear": f"{{:,}} days with under {_VALID_WEAR_MINUTES} worn minutes are missing; "
    "a valid column would overrule that.",
    "zero": "{:,} zero days are missing, as the device was probably not worn; --keep-zeros counts them.",
    "barely worn": "{:,} days with under 500 steps and under a tenth of the person's usual are missing too; "
    "--keep-zeros counts them.",
    "real zero": "{:,} zero days count as real values; --drop-zeros makes them missing.",
    "other source": "{:,} days are missing because their level_source or sleep_source is mixed, or is not "
    "the person's usual one. Values from different sources are not one series.",
    "marked": "{:,} days are marked as not normal and left out; --keep-marked counts them.",
    "short wear": "{:,} valid days were worn far less than the person's usual and are missing; "
    "--min-wear-share 0 counts them.",
}


@dataclass(frozen=True, kw_only=True)
class Choices:
    value: str | None = None
    or_default: bool = False  # a table without that value is read as if none had been named
    participant: str | None = None
    arm: str | None = None  # these three choose among a study's people
    site: str | None = None
    fields: dict[str, str] = field(default_factory=dict)
    keep_zeros: bool | None = None  # None decides by the measure and the columns beside it
    keep_barely_worn: bool = False
    keep_marked: bool = False
    leave_out: tuple[Period, ...] = ()
    add_up: bool = False
    reading: ReadOptions = field(default_factory=ReadOptions)


@dataclass(kw_only=True)
class Daily:
    """What was read, with the study's settings or the defaults."""

    people: dict[str, DailySeries] = field(default_factory=dict)
    name: str = ""
    measure: str | None = None
    trends: TrendSettings = field(default_factory=TrendSettings)
    alarms: AlarmSettings = field(default_factory=AlarmSettings)
    patx: PatxSettings = field(default_factory=PatxSettings)
    notes: list[str] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)
    owners: dict[str, list[str]] = field(default_factory=dict)  # the people in each file that was read

    def testable(self, min_wear_share: float) -> dict[str, DailySeries]:
        """Each person's normal days, less those of unusually short wear."""
        people = {}
        for participant, series in self.people.items():
            values = series.normal_values
            if series.wear_minutes is not None and daily_measure(self.measure).depends_on_wear:
                values = without_short_wear(values, series.wear_minutes, min_wear_share)
                self.counts["short wear"] += int(
                    np.isnan(values).sum() - np.isnan(series.normal_values).sum()
                )
            people[participant] = DailySeries(series.first_date, values)
        return people

    def remarks(self) -> list[str]:
        days = sum(len(series.values) for series in self.people.values())
        present = sum(int(np.count_nonzero(~np.isnan(series.values))) for series in self.people.values())
        who = "1 person" if len(self.people) == 1 else f"{len(self.people):,} people"
        counted = [text.format(self.counts[kind]) for kind, text in _REMARKS.items() if self.counts[kind]]
        return [
            *self.notes,
            f"Read {self.name} of {who}: {present:,} of {days:,} days have a value.",
            *counted,
        ]


def is_study(path: Path) -> bool:
    return (path / "study.toml").is_file()


def refuse_groups(path: Path, *chosen: object) -> None:
    """For a table of days, which has none."""
    if any(chosen):
        raise InputError.at(path, None, "only a study has arms, sites and fields.", "Give a study's folder.")


def read_daily(paths: Sequence[Path], choices: Choices) -> Daily:
    if any(map(is_study, paths)) and len(paths) > 1:
        raise InputError("A study cannot be read together with other paths.", "Give its folder alone.")
    daily = _read_study(paths[0], choices) if is_study(paths[0]) else _read_tables(paths, choices)
    for participant, series in daily.people.items():
        marked = (
            np.zeros(len(series.values), bool)
            if series.marked is None or choices.keep_marked
            else series.marked
        )
        daily.counts["marked"] += int(np.sum(marked & ~np.isnan(series.values)))
        values = series.values.copy()
        for period in choices.leave_out:
            values[
                (series.dates >= np.datetime64(period.start)) & (series.dates <= np.datetime64(period.end))
            ] = np.nan
        daily.people[participant] = DailySeries(series.first_date, values, series.wear_minutes, marked)
    return daily


def _read_study(folder: Path, choices: Choices) -> Daily:
    from pacewire.monitoring.study_series import study_series
    from pacewire.study import Study

    with Study.open(folder) as whole:
        study, settings = (
            whole.only(arm=choices.arm, site=choices.site, fields=choices.fields),
            whole.settings,
        )
        measure = measure_named(choices.value or (*settings.trends.measures, "steps")[0])
        if measure is None:
            raise NoSuchValue(
                f"A study has no measure {choices.value!r}.", f"Use one of {', '.join(DAILY_MEASURES)}."
            )
        people = study_series(study, measure, choices.participant, counts := Counter[str]())
    if not people and study.sight.filters_people:
        problem = f"nobody with {study.sight.words} has a finished day."
        raise InputError.at(folder, None, problem, "Check the spelling.")
    if not people:
        raise InputError.at(
            folder, None, "the study has no finished days yet.", "Try again once some arrive."
        )
    daily = Daily(
        people=people,
        name=measure,
        measure=measure,
        trends=settings.trends,
        alarms=settings.alarms,
        patx=settings.patx,
        notes=[f"Only the people with {study.sight.words}."] * study.sight.filters_people,
        counts=counts,
    )
    for series in people.values() if choices.keep_zeros is False else ():
        _drop(series.values, series.values == 0, "zero", daily.counts)
    return daily


def _read_tables(paths: Sequence[Path], choices: Choices) -> Daily:
    refuse_groups(paths[0], choices.arm, choices.site, choices.fields)
    files = DayFiles(
        value=choices.value, or_default=choices.or_default, add_up=choices.add_up, options=choices.reading
    )
    found = files.read(paths)
    first = next(rows for *_, rows in found if not rows.only_wear)
    daily = Daily(name=first.value.name, measure=first.value.measure, owners=files.report.owners)
    by_person: dict[str, list[tuple[dt.date, int, Rows]]] = {}
    for participant, cell, rows in found:
        if rows.value.measure != daily.measure and not rows.only_wear:
            problem = f"it holds {rows.value.name}, where {first.table.name} holds {daily.name}."
            raise InputError.at(rows.table.name, None, problem, "Choose one with --value.")
        by_person.setdefault(participant, []).extend((date, row, rows) for date, row in rows.places[cell])
        if rows.only_wear:
            files.report.remark("the wear was taken from here.", rows.owner.place.parts[-1])
    if choices.participant is not None:
        if choices.participant not in by_person:
            raise InputError(
                f"There is no participant {choices.participant!r}.", f"There are {listed(list(by_person))}."
            )
        by_person = {choices.participant: by_person[choices.participant]}
    losses = {}
    for participant in sorted(by_person, key=natural_order):
        first_date, cells = _calendar(participant, by_person[participant], choices.add_up)
        losses[participant] = _without_impossible(participant, cells, daily, files.report)
        # Wear that is told by heart rate is 0 throughout for a tracker that measures none.
        if np.nansum(cells[:, STEPS]) and np.fmax.reduce(cells[:, WEAR]) == 0:
            cells[:, WEAR] = np.nan
            files.report.remark("has steps but never any wear, so the wear was not used.", participant)
        daily.people[participant] = series = _series(first_date, cells, daily, choices)
        _keep_to_one_source(series, by_person[participant], daily)
    if daily.measure == "steps":
        files.report.warnings += judge_losses(losses, choices.reading.drop_impossible)
    remarks = (remark for rows in dict.fromkeys(rows for *_, rows in found) for remark in rows.table.remarks)
    daily.notes += [*dict.fromkeys(remarks), *files.report.lines()]
    return daily


def _keep_to_one_source(series: DailySeries, places: list[tuple[dt.date, int, Rows]], daily: Daily) -> None:
    declared = DAY_FIELDS.get(daily.measure or daily.name)
    columns: list[list[str | None]] = []
    for name in declared.sources if declared else ():
        tables = {rows.table for *_, rows in places}
        texts = {table: table.text(column) for table in tables if (column := table.find(name))}
        by_date = {date: texts[rows.table][row] for date, row, rows in places if rows.table in texts}
        columns.append([by_date.get(date) for date in series.dates.tolist()])
    _drop(series.values, np.isnan(of_one_source(series.values, columns)), "other source", daily.counts)


def _without_impossible(participant: str, cells: Floats, daily: Daily, report: Report) -> Loss:
    values, loss = cells[:, VALUE], Loss()
    repeats = max(_LEAST_REPEATS, len(values) / 50)
    codes = [code for code in NO_READING_CODES if code not in _REPEATED_CODES]
    codes += [code for code in _REPEATED_CODES if (values == code).sum() >= repeats]
    wrong = np.isin(values, codes) & (daily.measure is not None)
    if daily.measure == "steps":
        course = Course()
        course.add(values[~wrong])
        if warning := course.judge(participant, daily.name, "day", _DOUBTFUL_STEPS, _MOST_USUAL_STEPS):
            report.warn(warning)
        days = np.flatnonzero(values > 0)
        if len(days) > 2 and np.diff(days).min() >= 7 and np.median(values[days]) > _DOUBTFUL_STEPS:
            report.warn(
                f"{participant}: the rows are a week or more apart, and may each be several days' steps."
            )
        wrong |= values > _MOST_STEPS
        loss.dropped.update(values[wrong].tolist())
        loss.keep(values[~wrong])
    elif daily.measure == "resting_hr":
        wrong |= values >= min(_REPEATED_CODES)
    _drop(values, wrong, "code", daily.counts)
    return loss


def _calendar(
    participant: str, places: list[tuple[dt.date, int, Rows]], add_up: bool
) -> tuple[dt.date, Floats]:
    """A row of cells for each date from the first to the last finished one."""
    places = sorted(places, key=lambda place: place[0])
    measured = [place for place in places if not place[2].only_wear]
    first, (last, last_row, last_rows) = measured[0][0], measured[-1]
    if last.year - first.year > _LONGEST_SERIES_YEARS:
        problem = f"the days of {participant} run from {first} to {last}."
        raise last_rows.table.error(last_row, problem, "Correct the date that is wrong.")
    cells = np.full(((last - first).days + 1, last_rows.cells.shape[1]), np.nan)
    for date, row, rows in (place for place in places if first <= place[0] <= last):
        held, new = cells[(date - first).days], rows.cells[row]
        if np.isnan(held[VALUE]) and not np.isnan(new[VALUE]):
            np.copyto(held, new, where=~np.isnan(new))
        elif add_up:
            held[: STEPS + 1] += np.nan_to_num(new[: STEPS + 1])
            held[MARKED] = max(held[MARKED], new[MARKED])
        elif new[VALUE] != held[VALUE] and not np.isnan(new[VALUE]):
            problem = f"{participant} has two values for {date}: {held[VALUE]:g} and {new[VALUE]:g}."
            fix = "Keep one, tell people apart with --column participant=NAME, or add them with --sum."
            raise rows.table.error(row, problem, fix)
        np.copyto(held, new, where=np.isnan(held))  # The wear can stand in another row or table.
    return first, cells[: np.flatnonzero(cells[:, FINISHED] != 0).max(initial=0) + 1]


def _series(first_date: dt.date, cells: Floats, daily: Daily, choices: Choices) -> DailySeries:
    values, steps, wear, valid = (cells[:, column].copy() for column in (VALUE, STEPS, WEAR, VALID))
    _drop(values, valid == 0, "invalid", daily.counts)
    _drop(values, np.isnan(valid) & (wear < _VALID_WEAR_MINUTES), "little wear", daily.counts)
    # With neither a verdict nor a wear time, only the day's steps can show that the device was off.
    bare = np.isnan(valid) & np.isnan(wear)
    measure = daily_measure(daily.measure)
    if choices.keep_zeros is False or (measure.zero is Zero.IMPOSSIBLE and not choices.keep_zeros):
        _drop(values, values == 0, "zero", daily.counts)
    if not choices.keep_zeros and measure.zero is not Zero.IMPOSSIBLE:
        steps = values.copy() if daily.measure == "steps" else steps
        unvouched = np.isnan(steps) & (measure.zero is not Zero.REAL or not np.isnan(steps).all())
        idle = (values == 0) | ((values >= 1440) & measure.fills_unworn_days)
        _drop(values, bare & ((steps == 0) | (unvouched & idle)), "zero", daily.counts)
        if not choices.keep_barely_worn:
            barely = (steps > 0) & np.isnan(without_barely_worn(np.where(steps > 0, steps, np.nan)))
            _drop(values, bare & barely, "barely worn", daily.counts)
    if choices.keep_zeros is None:
        daily.counts["real zero"] += int(np.sum(values == 0))
    return DailySeries(first_date, values, None if np.isnan(wear).all() else wear, cells[:, MARKED] == 1)


def _drop(values: Floats, days: Flags, kind: str, counts: Counter[str]) -> None:
    counts[kind] += int(np.sum(days & ~np.isnan(values)))
    values[days] = np.nan
