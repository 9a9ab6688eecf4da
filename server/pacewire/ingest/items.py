"""Storing days, minutes and events, so that the newest wins in any order of arrival."""

import datetime as dt
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import sqlalchemy as sa

from pacewire.ingest.rejects import set_aside
from pacewire.store import tables
from pacewire.store.days import day_columns
from pacewire.store.people import Query, Row, mark_changed, within_dates
from pacewire.store.schema import upsert
from pacewire.store.sources import Verdict, mark_doubtful_days
from pacewire_agent.errors import MessageError
from pacewire_agent.protocol.control import BehindEvent, Outcome, Receipt, ReceiptLine
from pacewire_agent.protocol.day_codec import decode_day
from pacewire_agent.protocol.messages import Item, Kind, decode_control, encode_items, key_date
from pacewire_agent.protocol.minute_codec import decode_minutes
from pacewire_agent.protocol.precedence import covers_less

# No zone is more than a day ahead of UTC, and a clock may be a little off.
MAX_DAYS_AHEAD = 2
_REASONS_KEPT_PER_MESSAGE = 10
ITEM_KINDS = (Kind.DAYS, Kind.MINUTES, Kind.EVENTS)


@dataclass(frozen=True)
class Sender:
    """A Pi whose person's row is locked, and the one of its stores that a message came from."""

    person: Row
    device: Row
    store: Row
    now: dt.datetime

    @property
    def is_stray(self) -> bool:
        """A second Pi with this one's file, found to be somebody else's or nobody's."""
        return self.store.verdict in (Verdict.OTHER, Verdict.NOBODY)

    def is_wanted(self, date: dt.date) -> bool:
        person = self.person
        if person.withdrawn_at and date > (person.refill_through or dt.date.min):
            return False
        if self.is_stray and date < (self.store.given_from or date):
            return False
        return within_dates(person, date)


class Held(NamedTuple):
    """One store's newest item for a date."""

    store_rank: int
    revision: int
    body: bytes
    received_at: dt.datetime
    declined: bool = False


# A person's ID and a date.
_Key = tuple[int, dt.date]


def is_outdated(item: Item, held: Held) -> bool:
    """Against what is held from the same store. A repeat is not."""
    return item.revision <= held.revision and (item.revision, item.body) != (held.revision, held.body)


def standing(kind: Kind, date: dt.date, rivals: Iterable[Held]) -> Held:
    """The latest store's item, unless it covers less of the day than the one it would displace."""
    winner, *later_ones = sorted(rivals)
    for later in later_ones:
        if not covers_less(kind, date, later.body, winner.body):
            winner = later
    return winner


class Ledger:
    """The items of one kind in one transaction. They are written together, which is much the quickest."""

    def __init__(self, db: sa.Connection, kind: Kind) -> None:
        self._db, self._kind = db, kind
        self._table, self._read_columns = _KINDS[kind]
        self._held: dict[_Key, dict[int, Held]] = defaultdict(dict)  # by store rank
        # The dates to write, each with the plain columns of the body last read for it.
        self._changed: dict[_Key, dict[bytes, dict[str, Any]]] = {}
        # The people who have, or may have, a second Pi.
        self._doubtful: set[int] = set()

    def enter(self, sender: Sender, items: list[Item]) -> Receipt:
        self._look_up(sender.person.id, [date for item in items if (date := _date_or_none(item.key))])
        if sender.person.two_pis_at or sender.is_stray:
            self._doubtful.add(sender.person.id)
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

    def hand_over(self, rank: int, giver: int, receiver: int | None, first: dt.date) -> None:
        """Move one store's items from `first` on, and decide afresh which item stands on those dates.

        With no receiver they are deleted.
        """
        people = {giver} if receiver is None else {giver, receiver}
        self._doubtful |= people
        for person in people:
            self._look_up(person, [dt.date.min, dt.date.max])
        for (person, date), rivals in list(self._held.items()):
            if person == giver and date >= first and rank in rivals:
                moved = rivals.pop(rank)
                if receiver is not None:
                    self._held[receiver, date][rank] = moved
                self._changed |= {(each, date): {} for each in people}

    def save(self) -> None:
        rows, losers, contested, vacant = [], [], [], []
        barred = self._barred()
        for (person, date), columns in self._changed.items():
            rivals, key = self._held[person, date].values(), {"participant_id": person, "date": date}
            eligible = [rival for rival in rivals if date < barred.get(rival.store_rank, dt.date.max)]
            if winner := standing(self._kind, date, eligible) if eligible else None:
                plain = columns.get(winner.body) or self._read_columns(date, winner.body)
                rows.append(key | winner._asdict() | plain)
            else:
                vacant.append({"person": person, "day": date})
            if len(rivals) > 1 or person in self._doubtful:
                contested.append({"person": person, "day": date, "of_kind": self._kind.value})
                key["kind"] = self._kind.value
                losers += [key | rival._asdict() for rival in rivals if rival is not winner]
        upsert(self._db, self._table, rows)
        if vacant:
            own: dict[str, Any] = {"participant_id": sa.bindparam("person"), "date": sa.bindparam("day")}
            self._db.execute(sa.delete(self._table).filter_by(**own), vacant)
        if contested:
            self._db.execute(_FORGET_OUTRANKED, contested)
        if losers:
            self._db.execute(sa.insert(tables.outranked), losers)
        if self._kind == Kind.DAYS and (people := {person for person, _ in self._changed}):
            mark_changed(self._db, people)
            for person in people & self._doubtful:
                mark_doubtful_days(self._db, person)
        self._changed = {}

    def _barred(self) -> dict[int, dt.date]:
        """The stores whose items are nobody's, each with the date from which none of them stands."""
        people = self._doubtful.union(key[0] for key in self._changed if len(self._held[key]) > 1)
        if not people or not self._changed:
            return {}
        query = sa.select(tables.stores).filter_by(verdict=Verdict.NOBODY.value)
        found = self._db.execute(query.where(tables.stores.c.participant_id.in_(people)))
        return {store.rank: store.given_from or dt.date.min for store in found}

    def _look_up(self, person: int, dates: list[dt.date]) -> None:
        if dates:
            span = {"person": person, "first": min(dates), "last": max(dates)}
            for date, *entry in self._db.execute(_held_query(self._kind), span).all():
                held = Held(*entry)
                self._held[person, date].setdefault(held.store_rank, held)

    def _enter(self, sender: Sender, item: Item) -> ReceiptLine:
        person, rank, date = sender.person, sender.store.rank, key_date(item.key)
        rivals = self._held[key := (person.id, date)]
        held = rivals.get(rank)
        if not sender.is_wanted(date):
            if held and not held.declined:
                rivals[rank] = held._replace(declined=True)
                self._changed.setdefault(key, {})
            return ReceiptLine(item.key, item.revision, Outcome.DECLINED)
        if (date - sender.now.date()).days > MAX_DAYS_AHEAD:
            raise MessageError("It is dated in the future.", "Check the clocks of the Pi and the server.")
        if held and is_outdated(item, held):
            return ReceiptLine(item.key, item.revision, Outcome.OUTDATED, held.revision)
        if held is None or held.declined or held.revision != item.revision:
            self._changed[key] = {item.body: self._read_columns(date, item.body)}
            rivals[rank] = Held(rank, item.revision, item.body, sender.now)
        return ReceiptLine(item.key, item.revision)


@cache
def _held_query(kind: Kind) -> sa.Executable:
    def within(table: sa.Table) -> Query:
        return sa.select(table.c.date, *(table.c[name] for name in Held._fields)).where(
            table.c.participant_id == sa.bindparam("person"),
            table.c.date.between(sa.bindparam("first"), sa.bindparam("last")),
        )

    others = within(tables.outranked).where(tables.outranked.c.kind == kind.value)
    return sa.union_all(within(_KINDS[kind][0]), others)


_FORGET_OUTRANKED = sa.delete(tables.outranked).filter_by(
    participant_id=sa.bindparam("person"), kind=sa.bindparam("of_kind"), date=sa.bindparam("day")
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
