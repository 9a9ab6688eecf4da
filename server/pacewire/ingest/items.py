"""Storing days, minutes and events, so that the newest wins in any order of arrival."""

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import sqlalchemy as sa

from pacewire.ingest.rejects import set_aside
from pacewire.store import tables
from pacewire.store.days import day_columns
from pacewire.store.people import Query, Row, mark_changed, within_dates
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


class Ledger:
    """The items of one kind in one transaction. They are written together, which is much the quickest."""

    def __init__(self, db: sa.Connection, kind: Kind) -> None:
        self._db, self._kind = db, kind
        self._table, self._read_columns = _KINDS[kind]
        self._held: dict[tuple[int, dt.date], Held] = {}
        self._rows: dict[tuple[int, dt.date], dict[str, Any]] = {}
        self._declined: list[dict[str, Any]] = []

    def enter(self, sender: Sender, items: list[Item]) -> Receipt:
        self._look_up(sender.person.id, [date for item in items if (date := _date_or_none(item.key))])
        lines, deferred = [], 0
        for item in items:
            try:
                lines.append(self._enter(sender, item))
            except MessageError as error:
                lines.append(ReceiptLine(item.key, item.revision, Outcome.DEFERRED))
                if (deferred := deferred + 1) <= _REASONS_KEPT_PER_MESSAGE:
                    place = f"{self._table.name.capitalize()} item for {_date_or_none(item.key) or 'no date'}"
                    set_aside(self._db, sender.device.login, f"{place}: {error}", encode_items([item]))
        return Receipt(self._kind, tuple(lines))

    def save(self) -> None:
        table = self._table
        upsert(self._db, table, list(self._rows.values()))
        if self._declined:
            key = table.c.participant_id == sa.bindparam("person"), table.c.date == sa.bindparam("day")
            self._db.execute(sa.update(table).where(*key).values(declined=True), self._declined)
        if self._rows and self._kind == Kind.DAYS:
            mark_changed(self._db, {person for person, _ in self._rows})
        self._rows, self._declined = {}, []

    def _look_up(self, person: int, dates: list[dt.date]) -> None:
        if dates:
            span = {"person": person, "first": min(dates), "last": max(dates)}
            for date, *entry in self._db.execute(_held_query(self._table), span).all():
                self._held.setdefault((person, date), Held(*entry))

    def _enter(self, sender: Sender, item: Item) -> ReceiptLine:
        person, rank, date = sender.person, sender.store.rank, key_date(item.key)
        held = self._held.get(key := (person.id, date))
        if person.withdrawn_at or not within_dates(person, date):
            if held and held.store_rank == rank:
                self._declined.append({"person": person.id, "day": date})
            return ReceiptLine(item.key, item.revision, Outcome.DECLINED)
        if (date - sender.now.date()).days > MAX_DAYS_AHEAD:
            raise MessageError("It is dated in the future.", "Check the clocks of the Pi and the server.")
        outcome = judge(held, rank, item)
        if held and outcome == Outcome.OUTDATED:
            return ReceiptLine(item.key, item.revision, outcome, held.revision)
        if outcome == Outcome.STORED and held != (entry := Held(rank, item.revision, item.body)):
            self._rows[key] = {
                "participant_id": person.id,
                "date": date,
                "received_at": sender.now,
                **entry._asdict(),
                **self._read_columns(date, item.body),
            }
            self._held[key] = entry
        return ReceiptLine(item.key, item.revision, outcome)


@cache
def _held_query(table: sa.Table) -> Query:
    return sa.select(table.c.date, *(table.c[name] for name in Held._fields)).where(
        table.c.participant_id == sa.bindparam("person"),
        table.c.date.between(sa.bindparam("first"), sa.bindparam("last")),
    )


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
