"""Finding participants and their Pis."""

import datetime as dt
from collections.abc import Collection
from typing import Any, TypeAlias

import sqlalchemy as sa

from pacewire.store.tables import devices, participants
from pacewire_agent.errors import Advice, InputError
from pacewire_agent.protocol.settings import Person

Row: TypeAlias = "sa.Row[*tuple[Any, ...]]"
Query: TypeAlias = "sa.Select[*tuple[Any, ...]]"


class UnknownParticipant(InputError):
    def __init__(self, participant: str) -> None:
        super().__init__(
            f"{participant!r} is not in this study.",
            Advice.on("participants", "`pacewire participants` lists who is."),
        )


def look_up(db: sa.Connection, participant: str, *, lock: bool = False) -> "Row | None":
    """`lock` holds the person's row to the end of the transaction, as every writer of their data does."""
    if not participant.isprintable():  # no ID is, and PostgreSQL cannot even compare a NUL
        return None
    query = sa.select(participants).where(participants.c.study_id == participant)
    return db.execute(query.with_for_update() if lock else query).first()


def find_participant(db: sa.Connection, participant: str, *, lock: bool = False) -> Row:
    if (row := look_up(db, participant, lock=lock)) is None:
        raise UnknownParticipant(participant)
    return row


def all_participants(db: sa.Connection) -> list[Row]:
    return list(db.execute(sa.select(participants).order_by(participants.c.study_id)))


def chosen_participants(db: sa.Connection, participant: str | None) -> list[Row]:
    """That one person, or everybody."""
    return all_participants(db) if participant is None else [find_participant(db, participant)]


def current_device(db: sa.Connection, participant_id: int) -> "Row | None":
    in_use = sa.and_(devices.c.participant_id == participant_id, devices.c.revoked_at.is_(None))
    return db.execute(sa.select(devices).where(in_use)).first()


def person_of(row: Row) -> Person:
    return Person(**{name: getattr(row, name) for name in Person.__struct_fields__})


def within_dates(row: Row, date: dt.date) -> bool:
    return bool((row.start_date or date) <= date <= (row.end_date or date))


def mark_changed(db: sa.Connection, participant_ids: Collection[int] | None = None) -> None:
    """Have these people's trends, alarms and summaries worked out again; with None, everybody's."""
    update = sa.update(participants).values(changes=participants.c.changes + 1)
    db.execute(update if participant_ids is None else update.where(participants.c.id.in_(participant_ids)))
