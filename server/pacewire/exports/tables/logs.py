"""What was set aside, and who did what."""

from collections.abc import Iterator

import sqlalchemy as sa

from pacewire.exports import Export, Rows
from pacewire.ingest.rejects import KEPT_BYTES
from pacewire.store.people import Row, find_participant
from pacewire.store.tables import audit, participants, rejected
from pacewire.study import Study

_ROWS_PER_READ = 2000

_REJECTED = {
    "received_at": "When the message arrived.",
    "participant": "Whose Pi sent it. Null for a Pi that is not enrolled.",
    "pi": "That Pi's login.",
    "reason": "Why it was set aside.",
    "size_bytes": "Its size.",
    "payload": f"Its first {KEPT_BYTES} bytes, in hexadecimal.",
}
_AUDIT = {
    "at": "When.",
    "actor": "The user, or the account that ran the command.",
    "action": "What they did.",
    "participant": "Whom it concerned. Null for the whole study, or for a person since erased.",
    "detail": "What changed, or which table was exported.",
}


def _entries(study: Study, table: sa.Table, participant: str | None) -> Iterator[Row]:
    query = sa.select(table, participants.c.study_id.label("participant")).outerjoin(participants)
    if participant is not None:
        with study.store.reading() as db:
            query = query.where(table.c.participant_id == find_participant(db, participant).id)
    last_id = 0
    while True:
        with study.store.reading() as db:
            rows = db.execute(
                query.where(table.c.id > last_id).order_by(table.c.id).limit(_ROWS_PER_READ)
            ).all()
        if not rows:
            return
        yield from rows
        last_id = rows[-1].id


def _rejected(study: Study, participant: str | None) -> Rows:
    for row in _entries(study, rejected, participant):
        yield row._asdict() | {"pi": row.login, "payload": row.payload.hex()}


def _audit(study: Study, participant: str | None) -> Rows:
    return (row._asdict() for row in _entries(study, audit, participant))


EXPORTS = [
    Export("rejected", "The latest messages that were set aside, with their reasons.", _REJECTED, _rejected),
    Export("audit", "Every change and export, oldest first.", _AUDIT, _audit),
]
