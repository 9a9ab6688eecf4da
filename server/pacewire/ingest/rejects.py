"""Messages that were set aside, each with its reason."""

import logging

import sqlalchemy as sa

from pacewire.store.schema import utc_now
from pacewire.store.tables import devices, rejected
from pacewire_agent.console.output import printable

KEPT_PER_PI = 200
KEPT_IN_ALL = 10_000
KEPT_BYTES = 4096

log = logging.getLogger(__name__)


def set_aside(db: sa.Connection, login: str, reason: str, payload: bytes, size: int | None = None) -> None:
    """Keep the newest few of each Pi, so that one broken agent cannot push out the others'."""
    login, reason = printable(login)[:32], printable(reason)[:500]
    participant_id = db.scalar(sa.select(devices.c.participant_id).where(devices.c.login == login))
    row = {
        "participant_id": participant_id,
        "login": login,
        "received_at": utc_now(),
        "reason": reason,
        "size_bytes": len(payload) if size is None else size,
        # Bytes that belong to nobody could never be erased, and may be an erased person's.
        "payload": b"" if participant_id is None else payload[:KEPT_BYTES],
    }
    newest = db.execute(sa.insert(rejected).returning(rejected.c.id), row).scalar_one()
    own = rejected.c.login == login
    too_old = sa.select(rejected.c.id).where(own).order_by(rejected.c.id.desc()).offset(KEPT_PER_PI).limit(1)
    db.execute(sa.delete(rejected).where(own, rejected.c.id <= too_old.scalar_subquery()))
    if newest % 100 == 0:
        too_old = sa.select(rejected.c.id).order_by(rejected.c.id.desc()).offset(KEPT_IN_ALL - 100).limit(1)
        db.execute(sa.delete(rejected).where(rejected.c.id <= too_old.scalar_subquery()))
    log.warning("Set aside from Pi %s: %s", login, reason)
