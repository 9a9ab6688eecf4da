"""Records that were carried here on a stick. They take the same way in as any, and the answers are kept."""

import datetime as dt
from collections import Counter
from collections.abc import Mapping
from typing import Any

import sqlalchemy as sa

from pacewire.ingest.messages import Arrival, ingest
from pacewire.store.people import Row
from pacewire.store.schema import utc_now
from pacewire.store.sources import Verdict
from pacewire.store.tables import devices, erasures, participants, stores
from pacewire.study import Study, audit
from pacewire.study.credentials import broker_password
from pacewire_agent.errors import InputError, MessageError
from pacewire_agent.protocol.control import Outcome, Receipt
from pacewire_agent.protocol.messages import Kind, decode_control, decode_message
from pacewire_agent.protocol.parcels import Parcel, open_parcel, seal_parcel, sealed_parcels

PARCEL_COLUMNS = {
    "file": "The file from the stick.",
    "participant": "Whose Pi wrote it.",
    "stored": "Records that the server now holds.",
    "not_stored": "Records that were declined, out of date or unreadable.",
    "remark": "Why nothing was taken, if so.",
}
# Each batch is one transaction, for which the Pis on the network wait.
_MESSAGES_AT_ONCE = 10


def take_parcels(study: Study, files: Mapping[str, bytes], *, actor: str) -> list[dict[str, Any]]:
    """Rows of `PARCEL_COLUMNS`. One bad file keeps no other out."""
    rows, parcels = [], []
    for name, content in files.items():
        try:
            parcels += [(name, *each) for each in _opened(study, content)]
        except (InputError, MessageError) as error:
            rows.append({"file": name, "remark": f"Refused: {error}"})
    for name, login, parcel in sorted(parcels, key=lambda each: each[2].number):
        rows.append({"file": name} | _take(study, login, parcel, actor))
    return [dict.fromkeys(PARCEL_COLUMNS) | row for row in rows]


def receipts_file(study: Study) -> bytes:
    """The last answer for every Pi that uses a stick. Each can open only its own."""
    with study.store.reading() as db:
        answers = (
            sa.select(t.c.parcel_answer).where(t.c.parcel_answer.is_not(None)) for t in (stores, erasures)
        )
        return b"".join(answer for query in answers for answer in db.scalars(query))


def receipts_name() -> str:
    return f"pacewire-{utc_now():%Y%m%dT%H%M%SZ}.receipts"


def _opened(study: Study, content: bytes) -> list[tuple[str, Parcel]]:
    if not (found := list(sealed_parcels(content, "records"))):
        raise InputError("it holds no Pi's records.", "Choose a file whose name ends in .records.")
    return [(login, open_parcel(s, "records", broker_password(study.secret, login))) for login, s in found]


def _take(study: Study, login: str, parcel: Parcel, actor: str) -> dict[str, Any]:
    whole = study.whole
    with study.store.reading() as db:
        who = {
            "participant": db.scalar(sa.select(participants.c.study_id).join(devices).filter_by(login=login))
        }
    with whole.store.reading() as db:
        device = db.execute(sa.select(devices).filter_by(login=login)).first()
        erased = db.scalar(sa.select(erasures.c.id).filter_by(login=login))
        own_store = {"device_id": device and device.id, "store_id": parcel.store_id}
        store = db.execute(sa.select(stores).filter_by(**own_store)).first()
    if device and not who["participant"]:
        return {"remark": "Refused: this Pi is at another site."}
    to_wipe = erased or (store and store.verdict == Verdict.OTHER and store.given_to is None)
    if not to_wipe and (device is None or device.revoked_at):
        return who | {"remark": "Refused: this Pi has been replaced, or is not enrolled."}
    if parcel.number <= ((store and store.parcel) or 0):
        return who | {"remark": "This file, or a later one, was taken before."}
    answers = _ingested(whole, login, parcel, device)
    answer = Parcel(parcel.number, parcel.store_id, tuple(answers))
    sealed = seal_parcel(answer, "receipts", login, broker_password(study.secret, login))
    with whole.store.writing() as db:
        db.execute(
            sa.update(stores).filter_by(**own_store).values(parcel=parcel.number, parcel_answer=sealed)
        )
        if erased:
            _keep_order_to_wipe(db, login, broker_password(study.secret, login), answer)
        audit.record(db, actor, "carry", device.participant_id if device else None)
    remark = "They have been erased. The receipts tell their Pi to wipe itself." if to_wipe else None
    return who | _counted(answers) | {"remark": remark if parcel.store_id else "The Pi has wiped itself."}


def _keep_order_to_wipe(db: sa.Connection, login: str, password: str, answer: Parcel) -> None:
    """The newest for each store, since two Pis may share the login and old files may come again."""
    held = db.scalar(sa.select(erasures.c.parcel_answer).filter_by(login=login).with_for_update()) or b""
    earlier = [open_parcel(sealed, "receipts", password) for _, sealed in sealed_parcels(held, "receipts")]
    newest = {each.store_id: each for each in sorted([*earlier, answer], key=lambda each: each.number)}
    lines = b"".join(seal_parcel(each, "receipts", login, password) for each in newest.values())
    db.execute(sa.update(erasures).filter_by(login=login).values(parcel_answer=lines))


def _ingested(study: Study, login: str, parcel: Parcel, device: "Row | None") -> list[bytes]:
    written_at = dt.datetime.fromtimestamp(min(parcel.number, utc_now().timestamp()), dt.UTC)
    messages = parcel.messages
    if device and device.status_at and written_at < _last_status_written(device):
        messages = tuple(each for each in messages if decode_message(each).kind is not Kind.STATUS)
    arrivals = [Arrival(login, message, carried_from=written_at) for message in messages]
    batches = (arrivals[at : at + _MESSAGES_AT_ONCE] for at in range(0, len(arrivals), _MESSAGES_AT_ONCE))
    return [answer.payload for batch in batches for answer in ingest(study, batch)]


def _last_status_written(device: Row) -> dt.datetime:
    """By the Pi's clock, where that is behind."""
    behind = dt.timedelta(minutes=min(device.clock_error_minutes, 0))
    written: dt.datetime = device.carried_from or device.status_at + behind
    return written.replace(microsecond=0)


def _counted(answers: list[bytes]) -> dict[str, int]:
    receipts = (m.body for m in map(decode_message, answers) if m.kind is Kind.RECEIPT)
    stored = Counter(
        n.outcome is Outcome.STORED for body in receipts for n in decode_control(body, Receipt).lines
    )
    return {"stored": stored[True], "not_stored": stored[False]}
