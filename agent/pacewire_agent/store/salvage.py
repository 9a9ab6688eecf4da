"""Setting a damaged database aside, and taking over all that can still be read from it."""

import datetime as dt
import json
import logging
import sqlite3
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from pacewire_agent.errors import MessageError
from pacewire_agent.minutes import MISSING, Channel
from pacewire_agent.protocol.messages import Kind, key_date
from pacewire_agent.sources.ble.ledger import Ledger
from pacewire_agent.store import AgentStore
from pacewire_agent.store.checkpoints import EVERYTHING
from pacewire_agent.store.database import DATABASE_NAME, Fact, StoreDamaged
from pacewire_agent.store.facts import LOGIN, REQUESTED_SPANS, RESET_MINUTE, SETTINGS
from pacewire_agent.store.minutes import (
    BLOCK_MINUTES,
    HELD_FROM,
    SOURCE_AGE,
    SOURCE_PLACEMENT,
    TIMELINE,
    pack_block,
    unpack_block,
)
from pacewire_agent.store.outbox import SALVAGED_THROUGH, SALVAGED_WHOLE, check_body

DAMAGED_FOLDER = "damaged"
_DAMAGED_COPIES = 3
# Beside a copy until it has been read, so that a rescue cut short is done at the next start.
_UNREAD = ".unread"
# Rows tried in vain before a table is given up: more than a decade of minutes.
_MOST_MISSES = 100_000
_KEPT_FACTS: dict[str, Fact[Any]] = {
    fact.name: fact
    for fact in (
        SETTINGS,
        LOGIN,
        REQUESTED_SPANS,
        TIMELINE,
        SOURCE_AGE,
        SOURCE_PLACEMENT,
        HELD_FROM,
        SALVAGED_THROUGH,
    )
}
_UNREADABLE = (ValueError, TypeError, zlib.error, msgspec.DecodeError, MessageError)
_SOURCE_COLUMNS = "name, precedence, first_minute, end_minute, synced_through"
_MINUTES_COLUMNS = "block, source, channel, packed"
_WIDEN_SOURCE = (
    "UPDATE sources SET first_minute = coalesce(min(first_minute, ?1), first_minute, ?1),"
    " end_minute = coalesce(max(end_minute, ?2), end_minute, ?2),"
    " synced_through = coalesce(max(synced_through, ?3), synced_through, ?3) WHERE name = ?4"
)

_Check = Callable[..., tuple[Any, ...] | None]

log = logging.getLogger(__name__)


def open_sound_store(state_dir: Path, now_minute: int) -> AgentStore:
    try:
        return _open(state_dir, now_minute)
    except StoreDamaged as damage:
        set_aside(state_dir, damage)
        return _open(state_dir, now_minute)


def set_aside(state_dir: Path, damage: StoreDamaged) -> None:
    """The database must be closed. `open_sound_store` then starts another."""
    folder = state_dir / DAMAGED_FOLDER
    folder.mkdir(mode=0o700, exist_ok=True)
    copies = sorted(folder.glob(f"{'[0-9]' * 6}.db"))
    aside = folder / f"{int(copies[-1].stem) + 1 if copies else 1:06d}.db"
    Path(f"{aside}{_UNREAD}").touch()
    for suffix in ("-wal", "-shm", ""):
        with suppress(FileNotFoundError):
            (state_dir / f"{DATABASE_NAME}{suffix}").rename(f"{aside}{suffix}")
    for old in copies[: 1 - _DAMAGED_COPIES]:
        for file in folder.glob(f"{old.name}*"):
            file.unlink()
    log.error("%s It has been set aside as %s.", damage.problem, aside)


def take_later_minutes(store: AgentStore, later: Path) -> None:
    """Add the minutes that `store` lacks from a later state of the same database, whatever became of that."""
    with closing(sqlite3.connect(later)) as other, store.db.transaction():
        _Rescue(other, store).fill_gaps()


def _open(state_dir: Path, now_minute: int) -> AgentStore:
    store = AgentStore(state_dir)
    try:
        store.db.verify()
        for fact in _KEPT_FACTS.values():
            store.db.get(fact)  # raises if it cannot be read
        for marker in sorted((state_dir / DAMAGED_FOLDER).glob(f"*{_UNREAD}"), reverse=True):
            if (copy := marker.with_suffix("")).exists():
                with closing(sqlite3.connect(copy)) as old, store.db.transaction():
                    store.db.set(RESET_MINUTE, now_minute)
                    _Rescue(old, store).run()
            marker.unlink()
    except BaseException:
        store.close()
        raise
    return store


class _Rescue:
    """Cursors are left behind, so that sources with a history deliver it again."""

    def __init__(self, old: sqlite3.Connection, store: AgentStore) -> None:
        self._old, self._store = old, store
        self._lost_in: set[str] = set()

    def run(self) -> None:
        with suppress(sqlite3.Error):
            self._old.execute("PRAGMA writable_schema = ON")  # also has SQLite read a file that was cut short
        self._copy("facts", "name, value", _fact_row)
        self._copy("sources", _SOURCE_COLUMNS, _source_row)
        self._copy("minutes", _MINUTES_COLUMNS, _minutes_row)
        self._copy_day_facts()
        self._copy("outbox", "kind, key, body", _outbox_row)
        self._restore_lost_sources()
        db = self._store.db
        if self._lost_in & {"minutes", "sources", "resting_rates", "unplaced_steps"}:
            log.error("Some of its minutes cannot be read. Sources that keep a history are read again.")
            dates = [key_date(key) for (key,) in db.run("SELECT key FROM outbox")]
            first_rescue = db.get(SALVAGED_THROUGH) == dt.date.min
            db.set(SALVAGED_WHOLE, first_rescue and self._lost_in.isdisjoint({"minutes", "facts"}))
            db.set(SALVAGED_THROUGH, max(dates, default=dt.date.min))
        self._store.checkpoints.note_change("salvage", EVERYTHING)

    def fill_gaps(self) -> None:
        db, filled = self._store.db, []
        for block, source, channel, packed in self._checked("minutes", _MINUTES_COLUMNS, _minutes_row):
            key, values = [block, source, channel], unpack_block(packed)
            held = db.run("SELECT packed FROM minutes WHERE block = ? AND source = ? AND channel = ?", key)
            own = unpack_block(held[0][0]) if held else np.full_like(values, MISSING)
            if len(gaps := np.flatnonzero((own == MISSING) & (values != MISSING))):
                own[gaps] = values[gaps]
                db.run("INSERT OR REPLACE INTO minutes VALUES (?, ?, ?, ?)", [*key, pack_block(own)])
                filled.append(block * BLOCK_MINUTES + int(gaps[0]))
        self._copy_day_facts()
        self._copy("sources", _SOURCE_COLUMNS, _source_row)
        for name, _, _, *reach in self._checked("sources", _SOURCE_COLUMNS, _source_row):
            db.run(_WIDEN_SOURCE, [*reach, name])
        # A source with a history reads again from the earlier cursor. A live one would count steps twice.
        for name, cursor in self._rows("sources", "name, cursor"):
            if isinstance(cursor, bytes) and Ledger.from_cursor(cursor).boot_id:
                db.run("UPDATE sources SET cursor = ? WHERE name = ?", [cursor, name])
        self._restore_lost_sources()
        if filled:
            self._store.checkpoints.note_change("salvage", min(filled))

    def _copy_day_facts(self) -> None:
        self._copy("resting_rates", "date, source, bpm", _resting_row)
        self._copy("unplaced_steps", "minute, source, steps", lambda at, name, n: (int(at), name, int(n)))

    def _restore_lost_sources(self) -> None:
        """A source whose own row was lost reaches as far as its minutes do."""
        db, spans = self._store.db, defaultdict[str, list[int]](list)
        sql = "SELECT block, source, packed FROM minutes WHERE source NOT IN (SELECT name FROM sources)"
        for block, source, packed in db.run(sql):
            present = np.flatnonzero(unpack_block(packed) != MISSING)
            spans[source] += [block * BLOCK_MINUTES + int(at) for at in (present[0], present[-1])]
        for source, minutes in spans.items():
            first, end = min(minutes), max(minutes) + 1
            db.run("INSERT INTO sources VALUES (?, '{}', NULL, ?, ?, ?)", [source, first, end, end])

    def _copy(self, table: str, columns: str, checked: _Check) -> None:
        for row in self._checked(table, columns, checked):
            self._store.db.run(f"INSERT OR IGNORE INTO {table} VALUES ({', '.join('?' * len(row))})", row)

    def _checked(self, table: str, columns: str, checked: _Check) -> Iterator[tuple[Any, ...]]:
        for old_row in self._rows(table, columns):
            try:
                row = checked(*old_row)
            except _UNREADABLE:
                self._lost_in.add(table)
                continue
            if row is not None:
                yield row

    def _rows(self, table: str, columns: str) -> Iterator[tuple[Any, ...]]:
        """One at a time, stepping over those on damaged pages."""
        try:
            self._old.execute(f"SELECT {columns} FROM {table} LIMIT 0")
        except (sqlite3.Error, UnicodeDecodeError):  # not even its layout can be read
            self._lost_in.add(table)
            return
        sql = f"SELECT rowid, {columns} FROM {table} WHERE rowid >= ? ORDER BY rowid LIMIT 1"
        rowid = misses = 0
        while misses < _MOST_MISSES:
            try:
                row = self._old.execute(sql, [rowid]).fetchone()
            except (sqlite3.Error, OverflowError, UnicodeDecodeError):
                self._lost_in.add(table)
                rowid, misses = rowid + 1, misses + 1
                continue
            if row is None:
                return
            rowid = max(rowid, row[0]) + 1
            yield row[1:]


# Each gives the row to store, or None for one that is not wanted, and raises for one that makes no sense.


def _fact_row(name: str, value: bytes) -> tuple[str, bytes] | None:
    if name not in _KEPT_FACTS:
        return None
    msgspec.msgpack.decode(value, type=_KEPT_FACTS[name].shape)
    return name, value


def _source_row(name: str, precedence: str, *minutes: int | None) -> tuple[Any, ...]:
    ranks = msgspec.json.decode(precedence, type=dict[Channel, int])
    return name, json.dumps(ranks), None, *msgspec.convert(minutes, tuple[int | None, ...])


def _minutes_row(block: int, source: str, channel: str, packed: bytes) -> tuple[Any, ...] | None:
    if not (unpack_block(packed) != MISSING).any():
        return None
    return int(block), source, Channel(channel).value, packed


def _resting_row(date: str, source: str, bpm: int) -> tuple[Any, ...]:
    return str(dt.date.fromisoformat(date)), source, int(bpm)


def _outbox_row(kind: int, key: int, body: bytes) -> tuple[Any, ...]:
    check_body(Kind(kind), key, body)
    return kind, key, 1, body, 1, 0
