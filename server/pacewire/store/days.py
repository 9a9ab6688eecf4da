"""Day records and raw minutes, into rows and back."""

import datetime as dt
from collections.abc import Iterator
from typing import Any

import sqlalchemy as sa

from pacewire.store.database import StoreOwner
from pacewire.store.people import Query, Row, chosen_participants
from pacewire.store.tables import days, marks, minutes, participants
from pacewire_agent.protocol.daily_measures import DAILY_MEASURES
from pacewire_agent.protocol.day_codec import decode_day
from pacewire_agent.protocol.day_rows import STORED_FIELDS
from pacewire_agent.protocol.minute_codec import decode_minutes
from pacewire_agent.protocol.records import DayClock, DayRecord


def day_columns(record: DayRecord) -> dict[str, Any]:
    """The plain columns that stand beside a record's bytes."""
    return {field.column: field.of(record) for field in STORED_FIELDS}


def measure_column(measure: str) -> sa.Column[Any]:
    return days.c[DAILY_MEASURES[measure].column]


def in_study(table: sa.Table = days) -> sa.ColumnElement[bool]:
    """Dates from a person's start to their end. The query must join `participants`."""
    return table.c.date.between(
        sa.func.coalesce(participants.c.start_date, table.c.date),
        sa.func.coalesce(participants.c.end_date, table.c.date),
    )


def marked() -> sa.ColumnElement[bool]:
    return sa.exists().where(marks.c.participant_id == days.c.participant_id, marks.c.date == days.c.date)


def usable() -> sa.ColumnElement[bool]:
    """Days that may enter a test or a model. The query must join `participants`."""
    return sa.and_(days.c.valid, in_study(), ~marked())


def rows_by_person(
    study: StoreOwner, query: Query, participant: str | None = None
) -> Iterator[tuple[str, Row]]:
    """Run a query that joins `participants` for one person after another.

    Memory stays constant, and a slow reader holds no transaction open.
    """
    with study.store.reading() as db:
        people = [(row.id, row.study_id) for row in chosen_participants(db, participant)]
    query = query.where(participants.c.id == sa.bindparam("person"))
    for participant_id, study_id in people:
        with study.store.reading() as db:
            rows = db.execute(query, {"person": participant_id}).all()
        for row in rows:
            yield study_id, row


def read_records(
    study: StoreOwner,
    participant: str | None = None,
    *,
    usable_only: bool = False,
    first: dt.date | None = None,
    last: dt.date | None = None,
) -> Iterator[tuple[str, DayRecord]]:
    """Each study ID with each of its records, by ID and then by date."""
    query = (
        sa.select(days.c.date, days.c.body)
        .join(participants)
        .where(usable() if usable_only else in_study())
        .where(days.c.date.between(first or dt.date.min, last or dt.date.max))
        .order_by(days.c.date)
    )
    for study_id, (date, body) in rows_by_person(study, query, participant):
        yield study_id, decode_day(date, body)


def read_minutes(
    study: StoreOwner, participant: str | None = None
) -> Iterator[tuple[str, dt.date, DayClock | None, dict[str, list[int]]]]:
    """Each day's raw minutes, with its clock where the day's record has arrived too."""
    same_day = sa.and_(days.c.participant_id == minutes.c.participant_id, days.c.date == minutes.c.date)
    query = (
        sa.select(minutes.c.date, minutes.c.body, days.c.body)
        .select_from(minutes.join(participants).outerjoin(days, same_day))
        .where(in_study(minutes))
        .order_by(minutes.c.date)
    )
    for study_id, (date, body, day) in rows_by_person(study, query, participant):
        yield study_id, date, None if day is None else decode_day(date, day).clock, decode_minutes(body)
