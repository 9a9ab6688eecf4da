"""A batch of messages in, one transaction, and the answers out."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import msgspec
import sqlalchemy as sa

from pacewire.ingest.items import Sender, store_items
from pacewire.ingest.rejects import set_aside
from pacewire.ingest.status import answer_status
from pacewire.store.people import Row
from pacewire.store.schema import utc_now
from pacewire.store.tables import devices, erasures, participants, stores
from pacewire.study import Study
from pacewire_agent.errors import MessageError, StoreError
from pacewire_agent.protocol.control import Command, Instructions, Outcome, Receipt, ReceiptLine, Status
from pacewire_agent.protocol.messages import (
    Kind,
    Message,
    decode_control,
    decode_items,
    decode_message,
    encode_control,
    encode_message,
)

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Arrival:
    login: str
    payload: bytes
    # Set when the message was refused before it got here; `size` is then what it measured in all.
    refusal: str | None = None
    size: int | None = None


@dataclass(frozen=True)
class Answer:
    login: str
    payload: bytes


def ingest(study: Study, arrivals: Sequence[Arrival]) -> list[Answer]:
    """Returns only after the commit. Raises `StoreError`, with nothing stored, when the database fails."""
    try:
        return _commit(study, arrivals)
    except StoreError:
        raise
    except Exception as error:
        # One message that trips a fault of ours must not cost the others their receipts.
        if len(arrivals) > 1:
            return [answer for arrival in arrivals for answer in ingest(study, [arrival])]
        log.exception("A message from Pi %r could not be handled.", arrivals[0].login)
        with study.store.writing() as db:
            reason = f"The server failed on this message ({type(error).__name__})."
            set_aside(db, arrivals[0].login, reason, arrivals[0].payload)
        return []


def _commit(study: Study, arrivals: Sequence[Arrival]) -> list[Answer]:
    answers = []
    with study.store.writing() as db:
        logins = list({arrival.login for arrival in arrivals})
        people = {row.id: row for row in db.execute(_LOCK_PEOPLE, {"logins": logins})}
        db.execute(_NOTE_HEARD, {"logins": logins, "heard_at": utc_now()})
        for arrival in arrivals:
            try:
                answers.append(Answer(arrival.login, _answer(study, db, people, arrival)))
            except MessageError as error:
                set_aside(db, arrival.login, str(error), arrival.payload, arrival.size)
    return answers


def _answer(study: Study, db: sa.Connection, people: dict[int, Row], arrival: Arrival) -> bytes:
    if arrival.refusal:
        raise MessageError(arrival.refusal)
    message = decode_message(arrival.payload)
    if message.kind in (Kind.RECEIPT, Kind.INSTRUCTIONS):
        raise MessageError(f"Only the server sends {message.kind.name} messages.")
    device = db.execute(_DEVICE, {"login": arrival.login}).first()
    if device is None:
        return _encoded(message, _answer_erased(db, arrival.login, message))
    if device.revoked_at:
        raise MessageError("The message is from a Pi that has been replaced.")
    # Read before the store is noted, so that a damaged message cannot outrank the store in use.
    body = decode_control(message.body, Status) if message.kind == Kind.STATUS else decode_items(message.body)
    if body == []:  # a ping, which may come from any computer that has the Pi's file
        return _encoded(message, Receipt(message.kind, ()))
    sender = Sender(people[device.participant_id], device, _store(db, device, message.store_id), utc_now())
    if isinstance(body, Status):
        return _encoded(message, answer_status(db, study.settings, sender, body))
    return _encoded(message, store_items(db, sender, message.kind, body))


def _answer_erased(db: sa.Connection, login: str, message: Message) -> Receipt | Instructions:
    erasure = db.execute(sa.select(erasures).where(erasures.c.login == login)).first()
    if erasure is None:
        raise MessageError("The message is from a Pi that is not enrolled.")
    if message.kind != Kind.STATUS:
        items = decode_items(message.body)
        return Receipt(message.kind, tuple(ReceiptLine(i.key, i.revision, Outcome.DECLINED) for i in items))
    status = decode_control(message.body, Status)
    if not status.wiped:
        return Instructions(commands=(Command(status.last_command + 1, "wipe"),))
    if erasure.wiped_at is None:
        db.execute(sa.update(erasures).where(erasures.c.id == erasure.id).values(wiped_at=utc_now()))
    return Instructions()


def _store(db: sa.Connection, device: Row, store_id: int) -> Row:
    key = {"device_id": device.id, "store_id": store_id}
    if (store := db.execute(_STORE, key).first()) is not None:
        return store
    new = {**key, "participant_id": device.participant_id, "first_seen_at": utc_now()}
    return db.execute(_ADD_STORE, new).one()


def _encoded(asked: Message, answer: msgspec.Struct) -> bytes:
    kind = Kind.RECEIPT if isinstance(answer, Receipt) else Kind.INSTRUCTIONS
    return encode_message(kind, asked.store_id, encode_control(answer))


_AMONG_LOGINS = devices.c.login.in_(sa.bindparam("logins", expanding=True))
# Workers take their locks in one order, so they cannot wait for each other in a circle.
_LOCK_PEOPLE = (
    sa.select(participants)
    .where(participants.c.id.in_(sa.select(devices.c.participant_id).where(_AMONG_LOGINS)))
    .order_by(participants.c.id)
    .with_for_update()
)
_NOTE_HEARD = sa.update(devices).where(_AMONG_LOGINS, devices.c.revoked_at.is_(None))
_DEVICE = sa.select(devices).where(devices.c.login == sa.bindparam("login"))
_STORE = sa.select(stores).where(
    stores.c.device_id == sa.bindparam("device_id"), stores.c.store_id == sa.bindparam("store_id")
)
_ADD_STORE = sa.insert(stores).returning(stores)
