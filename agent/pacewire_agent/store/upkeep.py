"""Keeping the database small, and starting again when it is damaged."""

import datetime as dt
import logging
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from pacewire_agent.calendars import ONE_DAY
from pacewire_agent.store import AgentStore
from pacewire_agent.store.checkpoints import EVERYTHING
from pacewire_agent.store.database import DATABASE_NAME, Fact, StoreDamaged
from pacewire_agent.store.facts import RESET_MINUTE, SETTINGS
from pacewire_agent.store.minutes import BLOCK_MINUTES, HELD_FROM, SOURCE_AGE, TIMELINE, unpack_block

DAMAGED_FOLDER = "damaged"
_DAMAGED_COPIES = 3
# Trackers sync days late, and a late minute needs the rest of its day.
_ALWAYS_KEPT_DAYS = 14
_EXPIRY_STEP = dt.timedelta(days=7)

log = logging.getLogger(__name__)


def expire_minutes(store: AgentStore, now_minute: int) -> None:
    """Let old minutes go, by age and then by size. Unmeasured minutes and unreceipted records stay."""
    extent, head = store.minutes.extent(), store.checkpoints.head()
    if extent is None or head is None or store.needs_measuring():
        return
    link = store.db.get(SETTINGS).link
    # Age counts from the newest data too, so that neither a replay nor a clock far ahead empties the store.
    newest = min(head.date, extent.calendar.date_of(now_minute))
    latest_cut = newest - dt.timedelta(days=_ALWAYS_KEPT_DAYS)
    held_from, cut = extent.first_date, newest - dt.timedelta(days=link.keep_minutes_days)
    while True:
        if cut > held_from:
            store.minutes.expire(extent.calendar.day_start(cut))
            store.outbox.drop_sent_minutes_before(cut)
            store.db.shrink()
            held_from = cut
        if held_from >= latest_cut or store.db.used_bytes() <= link.max_state_mb * 1_000_000:
            return
        cut = min(held_from + _EXPIRY_STEP, latest_cut)


def open_sound_store(state_dir: Path, now_minute: int) -> AgentStore:
    try:
        store = AgentStore(state_dir)
        try:
            store.db.verify()
        except BaseException:
            store.close()
            raise
    except StoreDamaged as damage:
        return replace_damaged_store(state_dir, now_minute, damage)
    return store


def replace_damaged_store(state_dir: Path, now_minute: int, damage: StoreDamaged) -> AgentStore:
    """Set the closed database aside and start another with the minutes that can still be read."""
    folder = state_dir / DAMAGED_FOLDER
    folder.mkdir(mode=0o700, exist_ok=True)
    copies = sorted(folder.glob("*.db"))
    aside = folder / f"{int(copies[-1].stem) + 1 if copies else 1:06d}.db"
    for suffix in ("-wal", "-shm", ""):
        with suppress(FileNotFoundError):
            (state_dir / f"{DATABASE_NAME}{suffix}").rename(f"{aside}{suffix}")
    for old in copies[: 1 - _DAMAGED_COPIES]:
        for file in folder.glob(f"{old.name}*"):
            file.unlink()
    log.error("%s It has been set aside as %s.", damage.problem, aside)
    store = AgentStore(state_dir)
    store.db.set(RESET_MINUTE, now_minute)
    try:
        with closing(sqlite3.connect(aside)) as old_db, store.db.transaction():
            _salvage(old_db, store)
    except (sqlite3.Error, StoreDamaged, ValueError, TypeError) as error:
        log.error(
            "No minutes could be saved from it (%s). Sources that keep a history are read again.", error
        )
    return store


def _salvage(old: sqlite3.Connection, store: AgentStore) -> None:
    """Copy the newest unbroken run of days.

    A day with a hole is left out, since its record would replace the whole one that the server has.
    Cursors are left out too, so that sources with a history deliver it again.
    """
    facts: list[Fact[Any]] = [SETTINGS, TIMELINE, SOURCE_AGE, HELD_FROM]
    for fact in facts:
        for row in old.execute("SELECT name, value FROM facts WHERE name = ?", [fact.name]):
            store.db.run("INSERT INTO facts VALUES (?, ?)", row)
        store.db.get(fact)  # raises if what was copied is not readable
    for row in old.execute("SELECT name, precedence, first_minute, end_minute, synced_through FROM sources"):
        store.db.run("INSERT INTO sources VALUES (?, ?, NULL, ?, ?, ?)", row)
    for table in ("resting_rates", "unplaced_steps"):
        for row in old.execute(f"SELECT * FROM {table}"):
            store.db.run(f"INSERT INTO {table} VALUES (?, ?, ?)", row)
    oldest_block = None
    try:
        for row in _newest_blocks(old):
            store.db.run("INSERT INTO minutes VALUES (?, ?, ?, ?)", row)
            oldest_block = row[0]
    except (sqlite3.Error, zlib.error):
        extent = store.minutes.extent()
        if oldest_block is None or extent is None:
            raise ValueError("its newest minutes are unreadable") from None
        broken = extent.calendar.date_of((oldest_block + 1) * BLOCK_MINUTES)
        store.db.run("UPDATE sources SET first_minute = ?", [extent.calendar.day_start(broken + ONE_DAY)])
    store.checkpoints.note_change("salvage", EVERYTHING)


def _newest_blocks(old: sqlite3.Connection) -> Iterator[Any]:
    for row in old.execute("SELECT block, source, channel, packed FROM minutes ORDER BY block DESC"):
        unpack_block(row[3])
        yield row
