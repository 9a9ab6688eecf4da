"""One person's days in; their windows, alarms and summary out."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from pacewire.store.days import in_study, marked, measure_column
from pacewire.store.people import Query
from pacewire.store.tables import days, participants
from pacewire.store.trend_tables import CHANGE_FIELDS, RECENT_DAYS, alarms
from pacewire.study.settings import StudySettings
from pacewire.trends.alarms import Alarm, Change, find_alarms, latest_change, priority
from pacewire.trends.series import Floats
from pacewire.trends.sources import of_one_source
from pacewire.trends.wear import without_short_wear
from pacewire.trends.windows import window_trends
from pacewire_agent.protocol.daily_measures import DAILY_MEASURES

_ALARM_FIELDS = [column.name for column in alarms.c if column.name not in ("participant_id", "measure")]
_SOURCES = tuple(sorted({name for measure in DAILY_MEASURES.values() for name in measure.sources}))


@dataclass
class Findings:
    summary: dict[str, Any] | None = None
    windows: dict[str, list[dict[str, Any]]] = field(default_factory=dict)  # by measure
    alarms: list[dict[str, Any]] = field(default_factory=list)
    change: Alarm | Change | None = None  # of the measure that the summary shows
    priorities: list[float] = field(default_factory=list)  # of the open alarms


def days_query(settings: StudySettings) -> Query:
    """The rows that `examine` takes, for the parameter `person`."""
    flags = days.c.finished, days.c.valid, marked().label("marked"), days.c.wear_minutes
    return (
        sa.select(days.c.date, *flags, *map(measure_column, _measures(settings)), *days.c[_SOURCES])
        .select_from(days.join(participants))
        .where(days.c.participant_id == sa.bindparam("person"), in_study())
        .order_by(days.c.date)
    )


def examine(rows: Sequence[Sequence[Any]], settings: StudySettings) -> Findings:
    if not rows:
        return Findings()
    calendar, found = _Calendar(rows, _measures(settings)), Findings()
    for measure in _measures(settings):
        values = calendar.usable(measure)
        if not len(values):
            continue
        if DAILY_MEASURES[measure].depends_on_wear:
            values = without_short_wear(values, calendar.wear_minutes, settings.trends.min_wear_share)
        if measure in settings.trends.measures:
            found.windows[measure] = window_trends(calendar.first, values, settings.trends, measure).rows()
        watched = measure in settings.alarms.watched
        raised = find_alarms(calendar.first, values, settings.alarms, measure) if watched else []
        found.alarms += [
            {"measure": measure, **{name: getattr(alarm, name) for name in _ALARM_FIELDS}} for alarm in raised
        ]
        standing = [alarm for alarm in raised if alarm.recovered is None]
        found.priorities += map(priority, standing)
        if measure == _measures(settings)[0]:
            found.change = standing[-1] if standing else latest_change(values, settings.alarms, measure)
    found.summary = _summary(calendar, found, settings)
    return found


def _measures(settings: StudySettings) -> list[str]:
    """The first is the one that the summary shows."""
    return list(dict.fromkeys([*settings.trends.measures, *settings.alarms.watched])) or ["steps"]


class _Calendar:
    """Arrays with a cell for each date from the first day to the last finished one."""

    def __init__(self, rows: Sequence[Sequence[Any]], measures: list[str]) -> None:
        dates, *columns = zip(*rows, strict=True)
        columns, sources = (
            columns[: -len(_SOURCES)],
            dict(zip(_SOURCES, columns[-len(_SOURCES) :], strict=True)),
        )
        for place, measure in enumerate(measures, len(columns) - len(measures)):
            if named := DAILY_MEASURES[measure].sources:
                valid_values = np.where(columns[1], np.array(columns[place], np.float64), np.nan)
                columns[place] = tuple(of_one_source(valid_values, (sources[name] for name in named)))
        self.first: dt.date = dates[0]
        self.last: dt.date = dates[-1]
        self.days = len(dates)
        places = np.array([date.toordinal() for date in dates]) - self.first.toordinal()
        grid = np.full((len(columns), places[-1] + 1), np.nan)
        grid[:, places] = np.array(columns, dtype=np.float64)
        self.last_worn = self.latest(grid[3] > 0)
        self.last_finished = self.latest(grid[0] == 1)
        length = (self.last_finished - self.first).days + 1 if self.last_finished else 0
        _, valid, is_marked, self.wear_minutes, *values = grid[:, :length]
        self.valid, self._marked = valid == 1, is_marked == 1
        self._values = dict(zip(measures, values, strict=True))

    def latest(self, where: NDArray[np.bool_]) -> dt.date | None:
        return self.first + dt.timedelta(days=int(np.flatnonzero(where)[-1])) if where.any() else None

    def valid_values(self, measure: str) -> Floats:
        return np.where(self.valid, self._values[measure], np.nan)

    def usable(self, measure: str) -> Floats:
        return np.where(self._marked, np.nan, self.valid_values(measure))


def _summary(calendar: _Calendar, found: Findings, settings: StudySettings) -> dict[str, Any]:
    measure = _measures(settings)[0]
    latest = max(found.windows.get(measure, ()), key=lambda row: (row["end"], row["days"]), default=None)
    recent = calendar.valid_values(measure)[-RECENT_DAYS:].tolist()
    return {
        "first_date": calendar.first,
        "last_date": calendar.last,
        "last_finished_date": calendar.last_finished,
        "last_worn_date": calendar.last_worn,
        "last_valid_date": calendar.latest(calendar.valid),
        "days": calendar.days,
        "valid_days": int(calendar.valid.sum()),
        "recent_values": [None if value != value else value if value % 1 else int(value) for value in recent],
        "direction": latest and latest["direction"],
        **{name: getattr(found.change, name, None) for name in CHANGE_FIELDS},
        "alarm_priority": max(found.priorities, default=None),
        "alarm_date": max((row["date"] for row in found.alarms if row["recovered"] is None), default=None),
    }
