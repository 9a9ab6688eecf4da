"""The statistician's table: a row for each person and period."""

import datetime as dt
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import sqlalchemy as sa

from pacewire.analyses.results import Result, tell_all
from pacewire.cohort.design import DesignSettings
from pacewire.cohort.periods import COUNT_COLUMNS, counts, mean_columns, means, periods_between
from pacewire.cohort.progress import Progress
from pacewire.cohort.rhythm import RHYTHM_COLUMNS, period_rhythm
from pacewire.cohort.schedule import PERIOD_KINDS, Schedule, days_on
from pacewire.cohort.validity import valid_day_words
from pacewire.participants.lifecycle import check_span
from pacewire.participants.schedules import read_schedules
from pacewire.store.people import Row, find_participant
from pacewire.store.tables import days, participants
from pacewire.store.trial_tables import allocations
from pacewire.study import Study, audit
from pacewire.trends.sources import of_one_source, usual_source
from pacewire_agent.errors import InputError
from pacewire_agent.protocol.daily_measures import DAILY_MEASURES
from pacewire_agent.protocol.day_codec import decode_day
from pacewire_agent.protocol.day_fields import DailyMeasure
from pacewire_agent.protocol.day_rows import DAY_FIELDS
from pacewire_agent.protocol.records import DayRecord

GROUP_COLUMNS = {"arm": "Their arm. Null for a blinded reader.", "site": "Their site."}
SOURCE_COLUMNS = {each.name: f"{each.name}_source" for each in DAILY_MEASURES.values() if each.sources}


def _measure_columns(measure: DailyMeasure) -> dict[str, str]:
    columns = mean_columns(measure.name, measure.title)
    if measure.sources:
        columns[SOURCE_COLUMNS[measure.name]] = (
            f"{measure.title}: the {' and '.join(f'`{name}`' for name in measure.sources)} of the days in "
            "these means. Compare only periods that have the same."
        )
    return columns


PERIOD_COLUMNS = {
    **COUNT_COLUMNS,
    **GROUP_COLUMNS,
    "wear_minutes": "The mean of the valid days' worn minutes.",
    **{name: text for each in DAILY_MEASURES.values() for name, text in _measure_columns(each).items()},
    **RHYTHM_COLUMNS,
}
PEOPLE = (
    sa.select(participants, allocations.c.arm)
    .select_from(participants.outerjoin(allocations))
    .order_by(participants.c.study_id)
)
_PEOPLE_AT_ONCE = 250
_RECORDS = sa.select(days.c.date, days.c.body).where(
    days.c.participant_id == sa.bindparam("person"),
    days.c.date.between(sa.bindparam("first"), sa.bindparam("last")),
)


@dataclass(frozen=True, kw_only=True)
class PeriodChoice:
    by: str = "study"
    first: dt.date | None = None  # days outside these two are left out, and a period is cut to them
    last: dt.date | None = None
    min_valid_days: int | None = None  # in place of the study's
    measures: Collection[str] = tuple(DAILY_MEASURES)
    rhythm: bool = True

    def __post_init__(self) -> None:
        check_span(self.first, self.last)
        if self.by not in PERIOD_KINDS:
            raise InputError(
                f"There are no periods by {self.by!r}.", f"Choose from {', '.join(PERIOD_KINDS)}."
            )
        if self.min_valid_days is not None and self.min_valid_days < 1:
            raise InputError(f"A mean cannot come from {self.min_valid_days} days.", "Give 1 or more.")


def chosen_people(study: Study, participant: str | None = None) -> Sequence[Row]:
    """With their arms."""
    with study.store.reading() as db:
        one = [] if participant is None else [participants.c.id == find_participant(db, participant).id]
        return db.execute(PEOPLE.where(*one)).all()


def with_schedules(study: Study, people: Sequence[Row]) -> Iterator[tuple[Row, Schedule]]:
    """No transaction stays open between people."""
    design = study.settings.design
    for start in range(0, len(people), _PEOPLE_AT_ONCE):
        batch = people[start : start + _PEOPLE_AT_ONCE]
        with study.store.reading() as db:
            schedules = read_schedules(db, design, [person.id for person in batch])
        yield from ((person, schedules[person.id]) for person in batch if person.id in schedules)


def records_between(
    db: sa.Connection, person: Row, first: dt.date, last: dt.date
) -> dict[dt.date, DayRecord]:
    rows = db.execute(_RECORDS, {"person": person.id, "first": first, "last": last})
    return {date: decode_day(date, body) for date, body in rows}


def period_rows(study: Study, people: Sequence[Row], choice: PeriodChoice) -> Iterator[dict[str, Any]]:
    for person, schedule in with_schedules(study, people):
        yield from person_periods(study, person, schedule, choice)


def person_periods(
    study: Study, person: Row, schedule: Schedule, choice: PeriodChoice
) -> list[dict[str, Any]]:
    fewest, rows = choice.min_valid_days or schedule.design.min_valid_days, []
    who = {"participant": person.study_id, "arm": person.arm, "site": person.site}
    with study.store.reading() as db:
        for period in periods_between(schedule, choice.by, choice.first, choice.last):
            owed = schedule.owed(period.start, period.end)
            held = records_between(db, person, owed[0], owed[-1]) if owed else {}
            valid = [held[date] for date in owed if date in held and held[date].valid]
            row = who | counts(schedule, choice.by, period, [record.date for record in valid], fewest)
            worn = {record.date: record.wear_minutes for record in valid}
            row["wear_minutes"] = means("", worn, fewest)[""]
            for name in choice.measures:
                row |= _measure_means(DAILY_MEASURES[name], valid, fewest)
            if choice.rhythm:
                row |= period_rhythm(valid) if row["enough_days"] else dict.fromkeys(RHYTHM_COLUMNS)
            rows.append(row)
    return rows


def _measure_means(measure: DailyMeasure, records: Sequence[DayRecord], fewest_days: int) -> dict[str, Any]:
    """Where the days got it in different ways, those of the commonest way alone count, and it is named."""
    sources = [[DAY_FIELDS[name].of(record) for record in records] for name in measure.sources]
    values = np.array([measure.of(record) for record in records], np.float64)
    values = of_one_source(values, sources, latest_days=None).tolist()
    kept = [day for day, value in enumerate(values) if value == value]
    found: dict[str, Any] = means(measure.name, {records[day].date: values[day] for day in kept}, fewest_days)
    if sources:
        named = (usual_source(column[day] for day in kept) for column in sources)
        found[SOURCE_COLUMNS[measure.name]] = ", ".join(map(str, filter(None, named))) or None
    return found


def find_periods(
    path: Path,
    choice: PeriodChoice,
    tell: Progress,
    *,
    participant: str | None = None,
    only: dict[str, Any] | None = None,
    value: str | None = None,
) -> Result:
    """Of a study's folder, or of one value in a table of days."""
    if not (path / "study.toml").is_file():
        if choice.by == "visit" or any((only or {}).values()):
            raise InputError.at(
                path, None, "only a study has visits, arms and sites.", "Give a study's folder."
            )
        return _table_periods(path, choice, tell, participant, value)
    with Study.open(path) as whole:
        study, settings = whole.only(**only or {}), whole.settings
        if choice.by == "visit" and not settings.design.visits:
            raise InputError("The study has no visits.", "Add them in its settings, under [design].")
        if value is not None and value not in DAILY_MEASURES:
            raise InputError(f"A study has no measure {value!r}.", f"Use one of {', '.join(DAILY_MEASURES)}.")
        people = chosen_people(study, participant)
        with study.store.writing() as db:
            audit.record(db, audit.command_line_actor(), "export", detail=f"periods by {choice.by}")
    fewest = choice.min_valid_days or settings.design.min_valid_days
    tell(f"{valid_day_words(settings.measures)} A mean needs {fewest} of them.")
    tell_all(
        tell, ["The data are simulated." * settings.simulated, settings.credit and f"Data: {settings.credit}"]
    )
    of_value = value and [*COUNT_COLUMNS, *GROUP_COLUMNS, *_measure_columns(DAILY_MEASURES[value])]
    return Result(_streamed(path, people, choice), of_value or PERIOD_COLUMNS)


def _streamed(path: Path, people: Sequence[Row], choice: PeriodChoice) -> Iterator[dict[str, Any]]:
    with Study.open(path) as study:
        yield from period_rows(study, people, choice)


def _table_periods(
    path: Path, choice: PeriodChoice, tell: Progress, participant: str | None, value: str | None
) -> Result:
    """Each person's dates are those of their first and last day, and a day with the value is valid."""
    from pacewire.analyses.daily.reading import Choices, read_daily

    daily, design, rows = (
        read_daily([path], Choices(value=value, participant=participant)),
        DesignSettings(),
        [],
    )
    name, fewest = daily.measure or daily.name, choice.min_valid_days or design.min_valid_days
    tell_all(tell, daily.remarks())
    for person, series in daily.people.items():
        dates = [days_on(series.first_date, day) for day in range(len(series.values))]
        values = {
            date: each for date, each in zip(dates, series.values.tolist(), strict=True) if each == each
        }
        marked = (
            {}
            if series.marked is None
            else {d: "marked" for d, is_ in zip(dates, series.marked, strict=True) if is_}
        )
        end = days_on(series.first_date, len(dates) - 1)
        schedule = Schedule(design, days_on(end, 1), series.first_date, end, marked)
        for period in periods_between(schedule, choice.by, choice.first, choice.last):
            held = {date: values[date] for date in schedule.owed(period.start, period.end) if date in values}
            row = counts(schedule, choice.by, period, list(held), fewest) | means(name, held, fewest)
            rows.append({"participant": person, **row})
    return Result(rows, [*COUNT_COLUMNS, *mean_columns(name, "")])
