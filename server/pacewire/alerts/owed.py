"""Two reasons for a call that come from days that are owed: a silence, and a visit that is slipping."""

import datetime as dt
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from pacewire.cohort.schedule import DayState, Period, Schedule, days_on
from pacewire.study.alert_settings import AlertSettings

_ON_ITS_WAY = (DayState.MISSING, DayState.UNFINISHED)


@dataclass(frozen=True)
class Owed:
    schedule: Schedule
    last_finished: dt.date | None  # of the days that have arrived
    visit_days: Mapping[dt.date, DayState]  # those that have arrived in the visit under way


class Shortfall(NamedTuple):
    since: dt.date
    detail: str
    through: dt.date | None = None


def visit_under_way(schedule: Schedule) -> Period | None:
    return next((visit for visit in schedule.visits if visit.start <= schedule.today <= visit.end), None)


def silence(owed: Owed, settings: AlertSettings) -> Iterator[Shortfall]:
    last = owed.last_finished
    absent = owed.schedule.owed(days_on(last, 1) if last else dt.date.min)
    if len(absent) >= settings.no_new_days:
        detail = f"The last whole day that arrived is {last}." if last else "No whole day has arrived yet."
        yield Shortfall(absent[0], f"{detail} Days are owed from {absent[0]}.")


def visit_at_risk(owed: Owed, settings: AlertSettings) -> Iterator[Shortfall]:
    """From when few more days can be lost, for as long as wear or a late sync could still save it."""
    schedule, needed = owed.schedule, owed.schedule.design.min_valid_days
    if (visit := visit_under_way(schedule)) is None:
        return
    past = {date: owed.visit_days.get(date, DayState.MISSING) for date in schedule.owed(visit.start)}
    valid = sum(state is DayState.VALID for state in past.values())
    late = sum(state in _ON_ITS_WAY for state in past.values())
    ahead = (days_on(schedule.today, day) for day in range((visit.end - schedule.today).days + 1))
    left = sum(schedule.asks(date) and date not in schedule.marks for date in ahead)
    # Yesterday is often still on its way, and is no loss yet.
    lost = (schedule.today - visit.start).days - valid - (past.get(schedule.last) in _ON_ITS_WAY)
    if lost and valid < needed <= valid + late + left and valid + left - needed <= settings.visit_spare_days:
        detail = (
            f"{visit.name} ends on {visit.end}, and has {valid} of the {needed} valid days that it needs."
        )
        if valid + left < needed:
            detail += " It now depends on days that have not arrived, so the wearable must be synced."
        yield Shortfall(visit.start, detail, visit.end)
