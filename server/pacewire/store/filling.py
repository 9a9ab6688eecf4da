"""A new column of `days` fills itself from the records held, so its migration only has to add it."""

import logging
from typing import Any

import sqlalchemy as sa

from pacewire.store.database import Store
from pacewire.store.days import day_columns
from pacewire.store.facts import read_fact, write_fact
from pacewire.store.people import mark_changed
from pacewire.store.tables import days, participants
from pacewire_agent.protocol.day_codec import decode_day
from pacewire_agent.protocol.day_rows import STORED_FIELDS
from pacewire_agent.protocol.errors import MessageError

log = logging.getLogger(__name__)

# The columns, and the last person done, or None when all are. A backup carries it with the rows it is about.
FILLED_FACT = "day-columns-filled"
_COLUMNS = sorted(field.column for field in STORED_FIELDS)


def fill_day_columns(store: Store) -> None:
    """One query when there is nothing to do. Otherwise a commit for each person, so it can be cut short."""
    with store.reading() as db:
        fact = read_fact(db, FILLED_FACT)
        after = fact["after"] if fact and fact["columns"] == _COLUMNS else 0
        if after is None:
            return
        waiting = sa.select(participants.c.id).where(participants.c.id > after).order_by(participants.c.id)
        people = db.scalars(waiting).all()
    if people:
        log.info("Filling new columns from the days held for %d people.", len(people))
    for person in people:
        with store.writing() as db:
            _fill_person(db, person)
            write_fact(db, FILLED_FACT, {"columns": _COLUMNS, "after": person})
    with store.writing() as db:
        write_fact(db, FILLED_FACT, {"columns": _COLUMNS, "after": None})


def _fill_person(db: sa.Connection, person: int) -> None:
    # Ingest takes this lock too, so no record is replaced between reading it and writing its columns.
    db.execute(sa.select(participants.c.id).where(participants.c.id == person).with_for_update())
    theirs = days.c.participant_id == person
    changed: list[dict[str, Any]] = []
    for row in db.execute(sa.select(days).where(theirs)).mappings().all():
        try:
            columns = day_columns(decode_day(row["date"], row["body"]))
        except MessageError as error:  # One damaged day must not keep the study from opening.
            log.warning("A stored record of %s keeps its columns as they are: %s", row["date"], error)
            continue
        if any(row[name] != value for name, value in columns.items()):
            changed.append({"day": row["date"], **columns})
    if changed:
        db.execute(sa.update(days).where(theirs, days.c.date == sa.bindparam("day")), changed)
        mark_changed(db, [person])
