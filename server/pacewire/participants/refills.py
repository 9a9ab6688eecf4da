"""Getting back the days that a restore lost, from someone who has withdrawn since its backup."""

import datetime as dt

import sqlalchemy as sa

from pacewire.store.people import current_device
from pacewire.store.schema import utc_now
from pacewire.store.tables import audit, commands, participants
from pacewire_agent.calendars import ONE_DAY


def last_restore(db: sa.Connection) -> dt.datetime | None:
    query = sa.select(audit.c.at).filter_by(action="restore").order_by(audit.c.id.desc()).limit(1)
    at: dt.datetime | None = db.scalar(query.execution_options(everybody=True))
    return at


def ask_for_refill(db: sa.Connection, participant_id: int, restored_at: dt.datetime) -> None:
    """Take their days from before the restore, up to their last day, although they have withdrawn."""
    through = restored_at.date() + ONE_DAY  # some zones are a day ahead
    db.execute(sa.update(participants).filter_by(id=participant_id).values(refill_through=through))
    # A Pi does not offer a declined day again. Recomputed, the day is new, and every release sends it.
    if device := current_device(db, participant_id):
        asked = {"participant_id": participant_id, "device_id": device.id, "action": "recompute"}
        db.execute(sa.insert(commands), asked | {"queued_at": utc_now()})
