"""Storing days, minutes and events, so that the newest wins in any order of arrival."""

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import sqlalchemy as sa

from pacewire.ingest.rejects import set_aside
from pacewire.store import tables
from pacewire.store.days import day_columns
from pacewire.store.people import Row, mark_changed, within_dates
from pacewire.store.schema import upsert
from pacewire_agent.errors import MessageError
from pacewire_agent.protocol.control import BehindEvent, Outcome, Receipt, ReceiptLine
from pacewire_agent.protocol.day_codec import decode_day
from pacewire_agent.protocol.messages import Item, Kind, decode_control, encode_items, key_date
from pacewire_agent.protocol.minute_codec import decode_minutes

# No zone is more than a day ahead of UTC, and a clock may be a little off.
MAX_DAYS_AHEAD = 2
_REASONS_KEPT_PER_MESSAGE = 10


@dataclass(frozen=True)
class Sender:
    """A Pi whose person's row is locked, and the one of its stores that a message came from."""

    person: Row
    device: Row
    store: Row
    now: dt.datetime


class Held(NamedTuple):
    store_rank: int
    revision: int
    body: bytes
    declined: bool = False


def judge(held: Held | None, store_rank: int, item: Item) -> Outcome:
    if held is None or held.store_rank < store_rank:
        return Outcome.STORED
    if held.store_rank > store_rank:
        return Outcome.DECLINED
    newest = item.revision > held.revision or (item.revision, item.body) == (held.revision, held.body)
    return Outcome.STORED if newest else Outcome.OUTDATED


def store_items(db: sa.Connection, sender: Sender, kind: Kind, items: list[Item]) -> Receipt:
    table, read_columns = _KINDS[kind]
    dates = [_date_or_none(item.key) for item in items]
    ledger = _Ledger(db, sender, table, [date for date in dates if date])
    lines, deferred = [], 0
    for item in items:
        try:
            lines.append(ledger.enter(item, read_columns))
        except MessageError as error:
            lines.append(ReceiptLine(item.key, item.revision, Outcome.DEFERRED))
            if (deferred := deferred + 1) <= _REASONS_KEPT_PER_MESSAGE:
                place = f"{table.name.capitalize()} item for {_date_or_none(item.key) or 'no date'}"
                set_aside(db, sender.device.login, f"{place}: {error}", encode_items([item]))
    if ledger.save() and kind == Kind.DAYS:
        mark_changed(db, [sender.person.id])
    return Receipt(kind, tuple(lines))


class _Ledger:
    """What is held for one message's dates, and the changes to it."""

    def __init__(self, db: sa.Connection, sender: Sender, table: sa.Table, dates: list[dt.date]) -> None:
        self._db, self._sender, self._table = db, sender, table
        self._own = table.c.participant_id == sender.person.id
        query = sa.select(table.c.date, *(table.c[name] for name in Held._fields))
        found = db.execute(query.where(self._own, table.c.date.in_(dates)))
        self._held = {date: Held(*rest) for date, *rest in found}
        self._last_date = sender.now.date() + dt.timedelta(days=MAX_DAYS_AHEAD)
        self._rows: dict[dt.date, dict[str, Any]] = {}
        self._declined: list[dt.date] = []

    def enter(self, item: Item, read_columns: "_ReadColumns") -> ReceiptLine:
        person, rank = self._sender.person, self._sender.store.rank
        date = key_date(item.key)
        held = self._held.get(date)
        if person.withdrawn_at or not within_dates(person, date):
            if held and held.store_rank == rank:
                self._declined.append(date)
            return ReceiptLine(item.key, item.revision, Outcome.DECLINED)
        if date > self._last_date:
            raise MessageError("It is dated in the future.", "Check the clocks of the Pi and the server.")
        outcome = judge(held, rank, item)
        if held and outcome == Outcome.OUTDATED:
            return ReceiptLine(item.key, item.revision, outcome, held.revision)
        if outcome == Outcome.STORED and held != (entry := Held(rank, item.revision, item.body)):
            self._rows[date] = {
                "participant_id": person.id,
                "date": date,
                "received_at": self._sender.now,
                **entry._asdict(),
                **read_columns(date, item.body),
            }
            self._held[date] = entry
        return ReceiptLine(item.key, item.revision, outcome)

    def save(self) -> bool:
        """Whether anything new was stored."""
        upsert(self._db, self._table, list(self._rows.values()))
        if self._declined:
            declined = self._table.c.date.in_(self._declined)
            self._db.execute(sa.update(self._table).where(self._own, declined).values(declined=True))
        return bool(self._rows)


def _date_or_none(key: int) -> dt.date | None:
    try:
        return key_date(key)
    except MessageError:
        return None


def _day_columns(date: dt.date, body: bytes) -> dict[str, Any]:
    return day_columns(decode_day(date, body))


def _minute_columns(_: dt.date, body: bytes) -> dict[str, Any]:
    decode_minutes(body)
    return {}


def _event_columns(date: dt.date, body: bytes) -> dict[str, Any]:
    event = decode_control(body, BehindEvent)
    if event.date != date:
        raise MessageError(f"The event inside is dated {event.date}.")
    return {"wall_minute": event.wall_minute, "steps": event.steps, "usual_steps": event.usual_steps}


_ReadColumns = Callable[[dt.date, bytes], dict[str, Any]]
_KINDS: dict[Kind, tuple[sa.Table, _ReadColumns]] = {
    Kind.DAYS: (tables.days, _day_columns),
    Kind.MINUTES: (tables.minutes, _minute_columns),
    Kind.EVENTS: (tables.events, _event_columns),
}
