"""A person's days with the gaps in their places. Every chart takes a day's state from here."""

import datetime as dt
from enum import StrEnum
from typing import NamedTuple

import sqlalchemy as sa

from pacewire.store.days import measure_column
from pacewire.store.people import Row
from pacewire.store.tables import days, marks
from pacewire_agent.calendars import dates_between


class DayState(StrEnum):
    VALID = "valid"
    SHORT = "short"
    UNFINISHED = "unfinished"
    UNWORN = "unworn"
    MISSING = "missing"
    OUTSIDE = "outside"


STATE_WORDS = {
    DayState.VALID: "Valid day",
    DayState.SHORT: "Worn too little",
    DayState.UNFINISHED: "Still arriving",
    DayState.UNWORN: "Not worn",
    DayState.MISSING: "Not received",
    DayState.OUTSIDE: "Outside their dates",
}


class Day(NamedTuple):
    date: dt.date
    state: DayState
    value: int | None = None  # None unless the tracker was worn and the measure taken
    wear_minutes: int | None = None
    mark: str | None = None

    @property
    def words(self) -> str:
        return STATE_WORDS[self.state] + (f", marked {self.mark}" if self.mark else "")


def expected_dates(
    person: Row, first_date: dt.date | None, last_date: dt.date | None
) -> tuple[dt.date, dt.date]:
    """From when to when a day with no record is a missing day. `person.pi` is their Pi's login, if any.

    Days are owed up to yesterday while a Pi is in the field. Imported people owe none after their last.
    """
    yesterday = dt.date.today() - dt.timedelta(days=1)
    last = max(yesterday, last_date or yesterday) if person.pi else last_date or dt.date.min
    first = person.start_date or first_date or person.enrolled_at.date()
    return first, min(last, person.end_date or last)


def read_days(
    db: sa.Connection,
    person_id: int,
    measure: str,
    span: tuple[dt.date, dt.date],
    expected: tuple[dt.date, dt.date],
) -> list[Day]:
    """One for each date of `span`, both ends included."""
    columns = days.c.date, days.c.finished, days.c.valid, days.c.wear_minutes, measure_column(measure)
    stored = sa.select(*columns).where(days.c.participant_id == person_id, days.c.date.between(*span))
    marked = sa.select(marks.c.date, marks.c.reason).where(marks.c.participant_id == person_id)
    held = {date: rest for date, *rest in db.execute(stored)}
    reasons = {row.date: row.reason for row in db.execute(marked.where(marks.c.date.between(*span)))}

    def day(date: dt.date) -> Day:
        if not expected[0] <= date <= expected[1]:
            return Day(date, DayState.OUTSIDE)
        if date not in held:
            return Day(date, DayState.MISSING, mark=reasons.get(date))
        finished, valid, wear_minutes, value = held[date]
        state = _day_state(bool(finished), bool(valid), wear_minutes)
        return Day(date, state, value if wear_minutes else None, wear_minutes, reasons.get(date))

    return [day(date) for date in dates_between(*span)]


def _day_state(finished: bool, valid: bool, wear_minutes: int) -> DayState:
    if not finished:
        return DayState.UNFINISHED
    return DayState.VALID if valid else DayState.SHORT if wear_minutes else DayState.UNWORN
