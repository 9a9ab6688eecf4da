"""One person's days at a time, for the formats that are arranged by person and not by table."""

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import sqlalchemy as sa

from pacewire.store.days import in_study
from pacewire.store.people import Row, chosen_participants
from pacewire.store.sources import source_of
from pacewire.store.tables import audit, days, marks, participants
from pacewire.study import Study
from pacewire_agent.protocol.day_codec import decode_day
from pacewire_agent.protocol.records import DayRecord

_OWN = participants.c.id == sa.bindparam("person")
_DAYS = (
    sa.select(days.c.date, days.c.body, source_of(days))
    .join(participants)
    .where(_OWN, in_study())
    .order_by(days.c.date)
)
_MARKS = sa.select(marks).join(participants).where(_OWN)
_MARKINGS = (
    sa.select(audit).join(participants).where(_OWN, audit.c.action == "mark-days").order_by(audit.c.id)
)


@dataclass(frozen=True)
class Diary:
    participant: str
    first_date: dt.date  # their start date, or with none their first day
    records: list[DayRecord]
    marks: dict[dt.date, str]
    markers: dict[dt.date, tuple[str, dt.datetime]] = field(default_factory=dict)  # who marked it, and when
    sources: dict[dt.date, str] = field(default_factory=dict)
    earlier: Sequence[DayRecord] = ()  # those before the span that was asked for


def read_diaries(
    study: Study, participant: str | None, first: dt.date | None = None, last: dt.date | None = None
) -> Iterator[Diary]:
    """Of those who have days. No transaction stays open between people."""
    with study.store.reading() as db:
        people = [(row.id, row.study_id, row.start_date) for row in chosen_participants(db, participant)]
    for person, study_id, start_date in people:
        with study.store.reading() as db:
            rows = db.execute(_DAYS, {"person": person}).all()
            marked = db.execute(_MARKS, {"person": person}).all()
            markers = _markers(db, person, marked)
        if chosen := [row for row in rows if (first or row.date) <= row.date <= (last or row.date)]:
            yield Diary(
                study_id,
                min(start_date or dt.date.max, rows[0].date),
                [decode_day(row.date, row.body) for row in chosen],
                {mark.date: mark.reason for mark in marked},
                markers,
                {row.date: row.source for row in chosen},
                [decode_day(row.date, row.body) for row in rows if row.date < chosen[0].date],
            )


def _markers(db: sa.Connection, person: int, marked: Sequence[Row]) -> dict[dt.date, tuple[str, dt.datetime]]:
    found = {mark.date: (mark.author, mark.written_at) for mark in marked if mark.author}
    # Release 0.1.0 kept both only in the audit log, whose detail begins "FIRST to LAST".
    if unsigned := [mark.date for mark in marked if not mark.author]:
        for entry in db.execute(_MARKINGS, {"person": person}):
            first, _, last = entry.detail.partition(":")[0].partition(" to ")
            found |= {date: (entry.actor, entry.at) for date in unsigned if first <= str(date) <= last}
    return found
