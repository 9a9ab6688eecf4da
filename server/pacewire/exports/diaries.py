"""One person's days at a time, for the formats that are arranged by person and not by table."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass

import sqlalchemy as sa

from pacewire.store.days import in_study
from pacewire.store.people import chosen_participants
from pacewire.store.tables import days, marks, participants
from pacewire.study import Study
from pacewire_agent.protocol.day_codec import decode_day
from pacewire_agent.protocol.records import DayRecord

_OWN = participants.c.id == sa.bindparam("person")
_DAYS = sa.select(days.c.date, days.c.body).join(participants).where(_OWN, in_study()).order_by(days.c.date)
_MARKS = sa.select(marks.c.date, marks.c.reason).join(participants).where(_OWN)


@dataclass(frozen=True)
class Diary:
    participant: str
    first_date: dt.date  # their start date, or with none their first day
    records: list[DayRecord]
    marks: dict[dt.date, str]


def read_diaries(study: Study, participant: str | None) -> Iterator[Diary]:
    """Of those who have days. No transaction stays open between people."""
    with study.store.reading() as db:
        people = [(row.id, row.study_id, row.start_date) for row in chosen_participants(db, participant)]
    for person, study_id, start_date in people:
        with study.store.reading() as db:
            records = [decode_day(date, body) for date, body in db.execute(_DAYS, {"person": person})]
            marked = {row.date: row.reason for row in db.execute(_MARKS, {"person": person})}
        if records:
            yield Diary(study_id, min(start_date or dt.date.max, records[0].date), records, marked)
