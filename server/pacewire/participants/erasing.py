"""What erasing a person does to the database, at the time and again after a restore."""

import sqlalchemy as sa

from pacewire.store.hosted import IS_HOSTED
from pacewire.store.people import Row, current_device
from pacewire.store.tables import audit, devices, participants, stores


def count_pis(db: sa.Connection, login: str | None) -> tuple[int, int]:
    """How many Pis are known to share this login, and how many might: one for each of its stores."""
    clashed = db.scalars(sa.select(stores.c.clashed).join(devices).where(devices.c.login == login)).all()
    return 2 if any(clashed) else 1, max(len(clashed), 1)


def pis_to_wipe(db: sa.Connection, participant_id: int) -> list["Row | None"]:
    """Each replaced Pi whose file a second may have had, and last the one in use, or None."""
    shared = sa.select(stores.c.device_id).group_by(stores.c.device_id).having(sa.func.count() > 1)
    replaced = sa.select(devices).filter_by(participant_id=participant_id).order_by(devices.c.id)
    replaced = replaced.where(devices.c.revoked_at.is_not(None), ~IS_HOSTED, devices.c.id.in_(shared))
    return [*db.execute(replaced), current_device(db, participant_id)]


def remove_person(db: sa.Connection, participant_id: int) -> None:
    db.execute(sa.update(audit).filter_by(participant_id=participant_id).values(detail=""))
    # A Pi that sent their days under another's file is then told to wipe itself.
    db.execute(sa.update(stores).filter_by(given_to=participant_id).values(given_to=None))
    db.execute(sa.delete(participants).filter_by(id=participant_id))
