"""What a participant may see of themselves. Nothing else is read, so nothing else can reach the page."""

import datetime as dt
from typing import NamedTuple

import sqlalchemy as sa

from pacewire.store.people import Row, current_device, within_dates
from pacewire.store.sources import TWO_PIS
from pacewire.store.tables import days, marks
from pacewire.study import Study
from pacewire_agent.calendars import dates_between

SHOWN_DAYS = 14


class OwnDay(NamedTuple):
    date: dt.date
    wear_minutes: int | None = None  # None for a day that has not arrived
    finished: bool = False
    valid: bool = False
    steps: int | None = None


class OwnPage(NamedTuple):
    last_sync_at: dt.datetime | None
    battery_percent: int | None
    days: list[OwnDay]  # newest first


def read_own_page(study: Study, person: Row) -> OwnPage:
    steps = days.c.steps if study.settings.joining.show_activity else sa.null()
    query = sa.select(days.c.date, days.c.wear_minutes, days.c.finished, days.c.valid, steps)
    # A day that may be from a second Pi may be somebody else's.
    query = query.where(
        days.c.date.not_in(sa.select(marks.c.date).filter_by(participant_id=person.id, reason=TWO_PIS))
    )
    with study.store.reading() as db:
        device = current_device(db, person.id)
        newest = (
            query.where(days.c.participant_id == person.id).order_by(days.c.date.desc()).limit(SHOWN_DAYS)
        )
        held = {row.date: OwnDay(*row) for row in db.execute(newest)}
    last = min(max(held, default=dt.date.min), person.end_date or dt.date.max)
    first = max(
        min(held, default=dt.date.max), dt.date.fromordinal(max(last.toordinal() - SHOWN_DAYS + 1, 1))
    )
    shown = [
        held.get(date, OwnDay(date)) for date in dates_between(first, last) if within_dates(person, date)
    ]
    synced, battery = (device.last_sync_at, device.battery_percent) if device else (None, None)
    return OwnPage(synced, battery, shown[::-1])
