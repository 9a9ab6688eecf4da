"""One participant's days, windows, alarms, rhythm, bouts and function profile, ready to draw."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from pacewire.cohort import habits
from pacewire.cohort.function.profiles import PatternClass, Profile, function_profile
from pacewire.cohort.habits import rhythm as rhythm
from pacewire.cohort.schedule import DayState
from pacewire.monitoring import read_windows
from pacewire.participants.schedules import read_schedules
from pacewire.store.days import in_study, measure_column, read_records
from pacewire.store.people import Row
from pacewire.store.tables import days, participants
from pacewire.store.trend_tables import alarms
from pacewire.study import Study
from pacewire.web.views.calendar import Day, read_days
from pacewire_agent.protocol.daily_measures import DAILY_MEASURES
from pacewire_agent.protocol.day_fields import Zero
from pacewire_agent.protocol.records import BoutKind, DayRecord

BOUT_DAYS = 28
# A longer silence would leave no room for the days themselves, so it is counted but not drawn.
_LONGEST_SILENCE = dt.timedelta(days=120)
_MOST_DAYS = 3660
_PROFILE_BINS = 8
_WINDOW_FIELDS = ("start", "end", "days", "direction", "slope", "p", "p_adjusted", "reason")
BOUT_TITLES = {
    BoutKind.HEART_RATE: "In the heart zone",
    BoutKind.CADENCE: "Brisk walking",
    BoutKind.COUNTS: "Active, by counts",
    BoutKind.SEDENTARY: "Still or asleep",
}
# On a day whose night is known, sleep has been taken out.
_WAKING_STILL = "Still, awake"


@dataclass(frozen=True)
class Activity:
    measure: str
    measures: list[str]  # those that any of their days holds
    days: list[Day]
    windows: list[dict[str, Any]]
    alarms: list[Row]  # of every measure, newest first
    records: list[DayRecord]

    @property
    def usable(self) -> list[DayRecord]:
        dates = {day.date for day in self.days if day.state is DayState.VALID and not day.mark}
        return [record for record in self.records if record.date in dates]

    @property
    def typical(self) -> float | None:
        """The median of the last 28 valid days."""
        valid = (day for day in self.days if day.state is DayState.VALID and not day.mark)
        return habits.typical([day.value for day in valid if day.value is not None])

    def timeline(self) -> dict[str, Any]:
        return {
            "title": DAILY_MEASURES[self.measure].title,
            "from_zero": DAILY_MEASURES[self.measure].zero is not Zero.IMPOSSIBLE,
            "days": [day._asdict() | {"date": day.date.isoformat(), "words": day.words} for day in self.days],
            "windows": [{name: _plain(row[name]) for name in _WINDOW_FIELDS} for row in self.windows],
            "alarms": [
                {name: _plain(value) for name, value in alarm._asdict().items()}
                for alarm in self.alarms
                if alarm.measure == self.measure
            ],
        }


def read_activity(study: Study, person: Row, wanted: str) -> Activity | None:
    """None before their first day."""
    held = (sa.func.count(measure_column(name)) for name in DAILY_MEASURES)
    query = sa.select(sa.func.min(days.c.date), sa.func.max(days.c.date), *held).select_from(
        days.join(participants)
    )
    with study.store.reading() as db:
        first, last, *counts = db.execute(query.where(participants.c.id == person.id, in_study())).one()
        if first is None:
            return None
        measures = [name for name, count in zip(DAILY_MEASURES, counts, strict=True) if count]
        preferred = (wanted, *study.settings.trends.measures, *measures)
        measure = next((name for name in preferred if name in measures), "steps")
        offered = {measure, *study.settings.trends.measures, *study.settings.alarms.watched}
        measures = [name for name in measures if name in offered or not DAILY_MEASURES[name].minor]
        schedule = read_schedules(db, study.settings.design, [person.id])[person.id]
        expected = schedule.start, max(schedule.last, last)
        end = expected[1] if expected[1] - last <= _LONGEST_SILENCE else last
        start = expected[0] if first - expected[0] <= _LONGEST_SILENCE else first
        span = max(start, end - dt.timedelta(days=_MOST_DAYS)), end
        calendar = read_days(db, person.id, measure, span, schedule)
        raised = db.execute(
            sa.select(alarms).filter_by(participant_id=person.id).order_by(alarms.c.date.desc())
        )
        found = list(raised)
    windows = [row for row in read_windows(study, person.study_id) if row["measure"] == measure]
    records = [record for _, record in read_records(study, person.study_id, first=span[0])]
    return Activity(measure, measures, calendar, windows, found, records)


def bout_summaries(records: Sequence[DayRecord]) -> list[habits.BoutSummary]:
    active: dict[BoutKind, str] = {
        kind: title for kind, title in BOUT_TITLES.items() if kind is not BoutKind.SEDENTARY
    }
    found = habits.summarise_bouts(records, active)
    for title in (_WAKING_STILL, BOUT_TITLES[BoutKind.SEDENTARY]):
        these = [record for record in records if _bout_title(record, BoutKind.SEDENTARY) == title]
        of_some = f", on {len(these)} of them" if len(these) < len(records) else ""
        found += habits.summarise_bouts(these, {BoutKind.SEDENTARY: title + of_some})
    return found


def _bout_title(record: DayRecord, kind: BoutKind) -> str:
    return _WAKING_STILL if kind is BoutKind.SEDENTARY and record.sleep_source else BOUT_TITLES[kind]


def bout_chart(activity: Activity) -> dict[str, Any] | None:
    """The bouts of the last days that have a record, by time of day."""
    if not activity.records:
        return None
    last = activity.records[-1].date
    shown = [day for day in activity.days if 0 <= (last - day.date).days < BOUT_DAYS]
    bouts = [
        {
            "date": record.date.isoformat(),
            "kind": "awake" if _bout_title(record, bout.kind) == _WAKING_STILL else bout.kind.value,
            "title": _bout_title(record, bout.kind),
            "start": record.clock.wall_minute(bout.start_minute),
            "minutes": bout.minutes,
        }
        for record in activity.records
        if (last - record.date).days < BOUT_DAYS
        for bout in record.bouts
    ]
    states = [{"date": day.date.isoformat(), "state": day.state, "words": day.words} for day in shown]
    return {"days": states, "bouts": bouts} if bouts else None


@dataclass(frozen=True)
class ProfileGrid:
    profile: Profile
    means: list[str]
    rows: list[
        tuple[str, list[float]]
    ]  # each band of SD, highest first, with its minutes in each band of mean


def profile_grid(records: Sequence[DayRecord]) -> ProfileGrid | None:
    """The profile as a small table, whose last row and column take all that lies beyond."""
    if (profile := function_profile(records)) is None:
        return None
    cells: dict[PatternClass, float] = {}
    for square, minutes in profile.minutes.items():
        folded = PatternClass(*(min(index, _PROFILE_BINS - 1) for index in square))
        cells[folded] = cells.get(folded, 0) + minutes
    means, sds = (range(max(indexes) + 1) for indexes in zip(*cells, strict=True))

    def band(index: int) -> str:
        return f"{index * profile.width:g}{'+' if index == _PROFILE_BINS - 1 else ''}"

    rows = [(band(sd), [cells.get(PatternClass(mean, sd), 0) for mean in means]) for sd in reversed(sds)]
    return ProfileGrid(profile, [band(mean) for mean in means], rows)


def _plain(value: Any) -> Any:
    return value.isoformat() if isinstance(value, dt.date) else value
