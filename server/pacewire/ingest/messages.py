"""A batch of messages in, one transaction, and the answers out."""

import datetime as dt
import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import msgspec
import sqlalchemy as sa

from pacewire.ingest.items import ITEM_KINDS, Ledger, Sender
from pacewire.ingest.rejects import set_aside
from pacewire.ingest.sources import note_clash
from pacewire.ingest.status import answer_status, answer_stray, seal_key_of
from pacewire.participants.google_accounts import account_digest, follow_status, is_needed_by_another
from pacewire.releases.offers import piece_for
from pacewire.store.people import Row
from pacewire.store.schema import utc_now
from pacewire.store.sources import Verdict
from pacewire.store.tables import devices, erasures, participants, stores
from pacewire.study import Study
from pacewire.study.addresses import study_addresses
from pacewire_agent.calendars import utc_minute
from pacewire_agent.errors import MessageError, StoreError
from pacewire_agent.protocol.addresses import Addresses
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
from pacewire_agent.protocol.updates import Piece, PieceRequest

_ANSWER_KINDS: dict[type, Kind] = {Receipt: Kind.RECEIPT, Instructions: Kind.INSTRUCTIONS, Piece: Kind.PIECE}
_MOST_TOLD = 100

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Arrival:
    login: str
    payload: bytes
    # Set when the message was refused before it got here; `size` is then what it measured in all.
    refusal: str | None = None
    size: int | None = None
    carried_from: dt.datetime | None = None  # when its Pi put it on a stick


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
        batch = _Batch(db, study, {arrival.login for arrival in arrivals})
        for arrival in arrivals:
            try:
                answers.append(Answer(arrival.login, batch.answer(arrival)))
            except MessageError as error:
                set_aside(db, arrival.login, str(error), arrival.payload, arrival.size)
        batch.save()
    return answers


class _Batch:
    """Locks the senders' people, and reads what their messages need in a few queries."""

    def __init__(self, db: sa.Connection, study: Study, logins: set[str]) -> None:
        self._db, self._study, self._settings, self._now = db, study, study.settings, utc_now()
        among = {"logins": sorted(logins)}
        self._people = {row.id: row for row in db.execute(_LOCK_PEOPLE, among)}
        db.execute(_NOTE_HEARD, among | {"heard_at": self._now})
        self._devices: dict[str, Row] = {}
        self._stores: dict[tuple[int, int], Row] = {}
        self._read_senders(among["logins"])
        self._ledgers = {kind: Ledger(db, kind) for kind in ITEM_KINDS}
        self._unsaved: set[str] = set()
        self._reported: set[str] = set()

    def answer(self, arrival: Arrival) -> bytes:
        if arrival.refusal:
            raise MessageError(arrival.refusal)
        message = decode_message(arrival.payload)
        if message.kind in _ANSWER_KINDS.values():
            raise MessageError(f"Only the server sends {message.kind.name} messages.")
        if (device := self._devices.get(arrival.login)) is None:
            return _encoded(message, _answer_erased(self._db, self._study.secret, arrival.login, message))
        store = self._stores.get((device.id, message.store_id))
        if store and store.verdict == Verdict.OTHER and store.given_to is None:
            return _encoded(message, _turn_away(message))
        if message.kind == Kind.STATUS and self._is_wiped_stray(arrival.login, message):
            return _encoded(message, Instructions())
        if device.revoked_at:
            raise MessageError("The message is from a Pi that has been replaced.")
        if message.kind == Kind.STATUS:
            return _encoded(message, self._instructions(arrival.login, message, arrival.carried_from))
        if message.kind == Kind.FETCH:
            request = decode_control(message.body, PieceRequest)
            return _encoded(message, piece_for(self._db, self._study.folder, device.participant_id, request))
        return _encoded(message, self._receipt(arrival.login, message))

    def save(self) -> None:
        for ledger in self._ledgers.values():
            ledger.save()
        self._unsaved.clear()

    # Both decode before they note the store, so that a damaged message cannot outrank the store in use.

    def _receipt(self, login: str, message: Message) -> Receipt:
        if not (items := decode_items(message.body)):  # a ping, from any computer that has the Pi's file
            return Receipt(message.kind, ())
        self._unsaved.add(login)
        return self._ledgers[message.kind].enter(self._sender(login, message.store_id), items)

    def _instructions(self, login: str, message: Message, carried_from: dt.datetime | None) -> Instructions:
        status = decode_control(message.body, Status)
        if login in self._unsaved:
            self.save()
        if login in self._reported:
            self._read_senders([login])
        self._reported.add(login)
        sender = self._sender(login, message.store_id)
        if note_clash(self._db, sender, self._stores_of(login)):
            self._read_senders([login])
            self._people |= {row.id: row for row in self._db.execute(_LOCK_PEOPLE, {"logins": [login]})}
        news = self._addresses if status.route and status.route.mark != self._addresses.mark else None
        if sender.is_stray:
            return msgspec.structs.replace(
                answer_stray(self._db, self._settings, sender, status), addresses=news
            )
        shared, client = follow_status(
            self._db, self._study, sender.device, seal_key_of(sender, status), status
        )
        answer = answer_status(self._db, self._settings, sender, status)
        self._note_way(sender.device, status, carried_from)
        return msgspec.structs.replace(answer, account_shared=shared, sealed_client=client, addresses=news)

    @cached_property
    def _addresses(self) -> Addresses:
        return study_addresses(self._study)

    def _note_way(self, device: Row, status: Status, carried_from: dt.datetime | None) -> None:
        """By which address it came, or on a stick."""
        changes: dict[str, object] = {}
        if (route := status.route) and route.mark == self._addresses.mark and route.place is not None:
            used = self._addresses.listed[route.place : route.place + 1]
            if used and used[0] != device.address:
                changes["address"] = used[0]
        if carried_from != device.carried_from:
            changes["carried_from"] = carried_from
        if carried_from:  # a clock that seems behind may only have spent days in a pocket
            changes["clock_error_minutes"] = max(status.clock_minute - utc_minute(self._now), 0)
        if changes:
            self._db.execute(sa.update(devices).filter_by(id=device.id).values(changes))

    def _sender(self, login: str, store_id: int) -> Sender:
        device = self._devices[login]
        if (device.id, store_id) not in self._stores:
            new = {"device_id": device.id, "store_id": store_id, "participant_id": device.participant_id}
            added = self._db.execute(_ADD_STORE, new | {"first_seen_at": self._now})
            self._stores[device.id, store_id] = added.one()
        store = self._stores[device.id, store_id]
        return Sender(self._people[store.given_to or device.participant_id], device, store, self._now)

    def _stores_of(self, login: str) -> list[Row]:
        device = self._devices[login].id
        return [store for (owner, _), store in self._stores.items() if owner == device]

    def _is_wiped_stray(self, login: str, status: Message) -> bool:
        """A wiped Pi no longer knows its store."""
        erased = (store.verdict == Verdict.OTHER and not store.given_to for store in self._stores_of(login))
        return any(erased) and decode_control(status.body, Status).wiped

    def _read_senders(self, logins: list[str]) -> None:
        among = {"logins": logins}
        self._devices |= {row.login: row for row in self._db.execute(_DEVICES, among)}
        self._stores |= {(row.device_id, row.store_id): row for row in self._db.execute(_STORES, among)}


def _answer_erased(db: sa.Connection, secret: bytes, login: str, message: Message) -> msgspec.Struct:
    erasure = db.execute(sa.select(erasures).where(erasures.c.login == login)).first()
    if erasure is None:
        raise MessageError("The message is from a Pi that is not enrolled.")
    if message.kind != Kind.STATUS:
        return _turn_away(message)
    status, told = decode_control(message.body, Status), erasure.told or []
    this_one = sa.update(erasures).where(erasures.c.id == erasure.id)
    if not status.wiped:
        if message.store_id not in told:  # also a Pi that nobody knew of, after the first has wiped itself
            db.execute(this_one.values(told=[*told, message.store_id][-_MOST_TOLD:], wiped_at=None))
        shared = status.account is not None and is_needed_by_another(
            db, account_digest(secret, status.account)
        )
        return msgspec.structs.replace(_turn_away(message), account_shared=shared)
    # A wiped Pi no longer knows its store, so Pis are counted as they are told.
    if erasure.wiped_at is None and max(len(told), 1) >= erasure.pis:
        db.execute(this_one.values(wiped_at=utc_now()))
    return Instructions()


def _turn_away(message: Message) -> msgspec.Struct:
    """What the Pi of an erased person hears."""
    if message.kind == Kind.FETCH:
        return Piece(decode_control(message.body, PieceRequest), b"")
    if message.kind == Kind.STATUS:
        return Instructions(
            commands=(Command(decode_control(message.body, Status).last_command + 1, "wipe"),)
        )
    items = decode_items(message.body)
    return Receipt(message.kind, tuple(ReceiptLine(i.key, i.revision, Outcome.DECLINED) for i in items))


def _encoded(asked: Message, answer: msgspec.Struct) -> bytes:
    return encode_message(_ANSWER_KINDS[type(answer)], asked.store_id, encode_control(answer))


_AMONG_LOGINS = devices.c.login.in_(sa.bindparam("logins", expanding=True))
_OWNERS = sa.select(devices.c.participant_id).where(_AMONG_LOGINS)
_RECEIVERS = sa.select(stores.c.given_to).join(devices).where(_AMONG_LOGINS)
# Workers take their locks in one order, so they cannot wait for each other in a circle.
_LOCK_PEOPLE = (
    sa.select(participants)
    .where(participants.c.id.in_(_OWNERS.union(_RECEIVERS)))
    .order_by(participants.c.id)
    .with_for_update()
)
_NOTE_HEARD = sa.update(devices).where(_AMONG_LOGINS, devices.c.revoked_at.is_(None))
_DEVICES = sa.select(devices).where(_AMONG_LOGINS)
_STORES = sa.select(stores).join(devices).where(_AMONG_LOGINS)
_ADD_STORE = sa.insert(stores).returning(stores)
