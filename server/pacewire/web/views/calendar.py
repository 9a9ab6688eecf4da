"""A person's days with the gaps in their places. Every chart takes a day's state from here."""

import datetime as dt
from typing import NamedTuple

import sqlalchemy as sa

from pacewire.cohort.schedule import DayState, Schedule, arrived_state
from pacewire.store.days import measure_column
from pacewire.store.sources import TWO_PIS
from pacewire.store.tables import days
from pacewire_agent.calendars import dates_between

STATE_WORDS = {
    DayState.VALID: "Valid day",
    DayState.SHORT: "Worn too little",
    DayState.UNFINISHED: "Still arriving",
    DayState.UNWORN: "Not worn",
    DayState.MISSING: "Not received",
    DayState.EXCUSED: "Excused",
    DayState.UNASKED: "Between visits",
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
        if self.mark == TWO_PIS:
            return "In doubt, as two Pis send days"
        return STATE_WORDS[self.state] + (f", marked {self.mark}" if self.mark else "")


def read_days(
    db: sa.Connection, person_id: int, measure: str, span: tuple[dt.date, dt.date], schedule: Schedule
) -> list[Day]:
    """One for each date of `span`, both ends included."""
    columns = days.c.date, days.c.finished, days.c.valid, days.c.wear_minutes, measure_column(measure)
    stored = sa.select(*columns).where(days.c.participant_id == person_id, days.c.date.between(*span))
    held = {date: rest for date, *rest in db.execute(stored)}

    def day(date: dt.date) -> Day:
        state = schedule.state(date, arrived_state(*held[date][:3]) if date in held else None)
        if state in (DayState.OUTSIDE, DayState.UNASKED):
            return Day(date, state)
        wear_minutes, value = held[date][2:] if date in held else (None, None)
        return Day(date, state, value if wear_minutes else None, wear_minutes, schedule.marks.get(date))

    return [day(date) for date in dates_between(*span)]
