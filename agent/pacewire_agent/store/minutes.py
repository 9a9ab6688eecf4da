"""Each source's minutes, kept apart and merged on the way out.

A row holds four hours of one channel, compressed: small enough that adding a minute rewrites one page.
"""

import datetime as dt
import json
import logging
import zlib
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import msgspec
import numpy as np
import tzlocal

from pacewire_agent.calendars import ONE_DAY, Calendar
from pacewire_agent.minutes import MISSING, Channel, DeviceSpan, Recording, Series, Values
from pacewire_agent.protocol.settings import Placement
from pacewire_agent.sources.base import Batch, Source
from pacewire_agent.store.checkpoints import EVERYTHING, Checkpoints
from pacewire_agent.store.database import Database, Fact
from pacewire_agent.store.facts import SETTINGS
from pacewire_agent.store.leaps import LEAP_MINUTES, Leap, Leaps
from pacewire_agent.store.merging import merge, still_unplaced
from pacewire_agent.store.timeline import Timeline, first_difference

BLOCK_MINUTES = 240
_DAY_MINUTES = 1440
# A source this far behind the others no longer keeps days open. What it sends later revises them.
_PATIENCE_MINUTES = 7 * _DAY_MINUTES
_LAST_PRECEDENCE = 1000
# The default wear rule goes by whether a device has ever given one of these.
_DECIDE_WEAR = (Channel.WORN, Channel.HEART_RATE, Channel.COUNTS, Channel.VECTOR_MAGNITUDE)

TIMELINE = Fact[Timeline]("timeline", Timeline, Timeline())
SOURCE_AGE = Fact[int | None]("source_age", int | None, None)
SOURCE_PLACEMENT = Fact[Placement]("source_placement", Placement, "auto")
# Minutes before this one have expired, so their days can no longer be recomputed.
HELD_FROM = Fact[int]("held_from", int, 0)
_ACTIVE_SOURCES = Fact[tuple[str, ...]]("active_sources", tuple[str, ...], ())

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Extent:
    """How far the stored minutes reach."""

    first_minute: int
    received_through: int
    finished_through: int
    calendar: Calendar

    @property
    def first_date(self) -> dt.date:
        return self.calendar.date_of(self.first_minute)

    @property
    def last_date(self) -> dt.date:
        return self.calendar.date_of(self.received_through - 1)


def pack_block(values: Values) -> bytes:
    return zlib.compress(values.astype("<i4").tobytes(), 1)


def unpack_block(packed: bytes) -> Values:
    return np.frombuffer(zlib.decompress(packed), "<i4").astype(np.int32).reshape(BLOCK_MINUTES)


class MinuteStore:
    def __init__(self, db: Database, checkpoints: Checkpoints) -> None:
        self._db = db
        self._checkpoints = checkpoints
        self.leaps = Leaps(db)

    def active(self) -> tuple[str, ...]:
        return self._db.get(_ACTIVE_SOURCES)

    def set_active(self, names: list[str]) -> None:
        """A source that has been taken away keeps its minutes, but no day waits for it."""
        if tuple(names) != self.active():
            with self._db.transaction():
                self._db.set(_ACTIVE_SOURCES, tuple(names))
                if extent := self.extent():
                    self._checkpoints.note_change("sources", extent.received_through)

    def cursor(self, source: Source) -> bytes | None:
        rows = self._db.run("SELECT cursor FROM sources WHERE name = ?", [source.name])
        return rows[0][0] if rows else None

    def add(self, source: Source, batch: Batch) -> None:
        """Store a batch and its cursor in one commit, and note from where the days need measuring."""
        with self._db.transaction():
            before = self.extent()
            changed = [self._first_day_of_new_rule(source.name, batch)]
            changed += [self._put_series(source.name, *entry) for entry in batch.channels.items()]
            changed += [self._put_clock(batch, before), self._put_age(batch.age)]
            changed.append(self._put_placement(batch.placement))
            changed += self._put_day_facts(source.name, batch)
            if self._put_progress(source, batch):
                changed.append(before.received_through if before else EVERYTHING)
            if minutes := [minute for minute in changed if minute is not None]:
                self._checkpoints.note_change(source.name, min(minutes))

    def extent(self) -> Extent | None:
        rows = self._db.run("SELECT name, first_minute, end_minute, synced_through FROM sources")
        firsts = [first for _, first, _, _ in rows if first is not None]
        if not firsts:
            return None
        first = max(min(firsts), self._db.get(HELD_FROM))
        received = max(max(end or 0, synced or 0) for _, _, end, synced in rows)
        if received <= first:
            return None
        names = self.active()
        synced = [row[3] or 0 for row in [row for row in rows if row[0] in names] or rows]
        finished = max(min(synced), max(row[3] or 0 for row in rows) - _PATIENCE_MINUTES)
        return Extent(first, received, finished, self._calendar(self._db.get(TIMELINE), first, received))

    def recording(self, first_date: dt.date, last_date: dt.date, extent: Extent) -> Recording:
        """Those days with the sources merged, as far as `extent` reaches."""
        calendar = extent.calendar
        start = calendar.day_start(first_date)
        end = max(min(calendar.day_start(last_date + ONE_DAY), extent.received_through), start)
        # A counter's gap may have begun on the day before.
        early = start - _DAY_MINUTES
        own = self._read(early, end)
        merged = {channel: merge(list(by_source.values())) for channel, by_source in own.items()}
        unplaced: dict[dt.date, int] = defaultdict(int)
        sql = "SELECT minute, source, steps FROM unplaced_steps WHERE minute >= ? AND minute < ?"
        for minute, source, steps in self._db.run(sql, [start, end]):
            if source in own.get(Channel.STEPS, ()):
                gap = slice(minute - _DAY_MINUTES - early, minute - early)
                steps = still_unplaced(steps, own[Channel.STEPS][source][gap], merged[Channel.STEPS][gap])
            unplaced[calendar.date_of(minute)] += steps
        sql = "SELECT date, bpm FROM resting_rates WHERE bpm > 0 AND date BETWEEN ? AND ? ORDER BY source"
        resting = self._db.run(sql, [str(first_date), str(last_date)])
        # An all-missing channel carries the extent through days on which nothing was measured.
        merged.setdefault(Channel.STEPS, np.full(end - early, MISSING, np.int32))
        return Recording(
            participant="",
            channels={channel: Series(start, values[start - early :]) for channel, values in merged.items()},
            synced_through=min(extent.finished_through, end),
            calendar=calendar,
            resting_hr={dt.date.fromisoformat(date): bpm for date, bpm in resting},
            unplaced_steps=dict(unplaced),
            age=self._db.get(SOURCE_AGE),
            placement=self._db.get(SOURCE_PLACEMENT),
            devices=self._devices(),
        )

    def synced_by(self, source: str, channel: Channel, start: int, end: int) -> Values | None:
        """One source's own minutes, once it has delivered all of that span."""
        if not self._db.run("SELECT 1 FROM sources WHERE name = ? AND synced_through >= ?", [source, end]):
            return None
        return self._read(start, end).get(channel, {}).get(source, np.full(end - start, MISSING, np.int32))

    def expire(self, before_minute: int) -> None:
        with self._db.transaction():
            self._db.set(HELD_FROM, before_minute)
            self._db.run("DELETE FROM minutes WHERE block < ?", [before_minute // BLOCK_MINUTES])
            self._db.run("DELETE FROM unplaced_steps WHERE minute < ?", [before_minute])

    def _devices(self) -> list[DeviceSpan]:
        channels = defaultdict(set)
        for source, channel in self._db.run("SELECT DISTINCT source, channel FROM minutes"):
            channels[source].add(channel)
        sql = "SELECT name, first_minute, end_minute, synced_through FROM sources WHERE end_minute > 0"
        return [
            DeviceSpan(
                first, max(end, synced or 0), frozenset(c for c in _DECIDE_WEAR if c in channels[name])
            )
            for name, first, end, synced in self._db.run(sql)
        ]

    def _first_day_of_new_rule(self, source: str, batch: Batch) -> int | None:
        """A device's first heart rate, say, also decides how its earlier days are judged."""
        sql = "SELECT 1 FROM minutes WHERE source = ? AND channel = ? LIMIT 1"
        for channel in batch.channels.keys() & _DECIDE_WEAR:
            if (batch.channels[channel].values != MISSING).any() and not self._db.run(
                sql, [source, channel.value]
            ):
                rows = self._db.run("SELECT first_minute FROM sources WHERE name = ?", [source])
                return rows[0][0] if rows else None
        return None

    def _calendar(self, timeline: Timeline, first_minute: int, end_minute: int) -> Calendar:
        settings = self._db.get(SETTINGS)
        zone = settings.person.timezone
        if zone is None and not timeline.changes:
            zone = tzlocal.get_localzone_name()
        return timeline.calendar(zone, first_minute, end_minute, settings.zone_changes)

    def _read(self, start: int, end: int) -> dict[Channel, dict[str, Values]]:
        """Each channel's sources, in order of precedence."""
        first_block, end_block = start // BLOCK_MINUTES, end // BLOCK_MINUTES + 1
        spans: dict[tuple[str, str], Values] = defaultdict(
            lambda: np.full((end_block - first_block, BLOCK_MINUTES), MISSING, np.int32)
        )
        sql = "SELECT block, source, channel, packed FROM minutes WHERE block >= ? AND block < ?"
        for block, source, channel, packed in self._db.run(sql, [first_block, end_block]):
            spans[channel, source][block - first_block] = self._unpack(packed)
        skipped = start - first_block * BLOCK_MINUTES
        channels: dict[Channel, dict[str, Values]] = defaultdict(dict)
        for channel, source in self._by_precedence(spans):
            channels[channel][source] = spans[channel, source].ravel()[skipped : skipped + end - start]
        return dict(channels)

    def _by_precedence(self, keys: Iterable[tuple[str, str]]) -> list[tuple[Channel, str]]:
        rows = self._db.run("SELECT name, precedence FROM sources")
        try:
            ranks = {name: msgspec.json.decode(text, type=dict[str, int]) for name, text in rows}
            ordered = sorted(keys, key=lambda key: (ranks[key[1]].get(key[0], _LAST_PRECEDENCE), key))
            return [(Channel(channel), source) for channel, source in ordered]
        except (msgspec.DecodeError, KeyError, TypeError, ValueError):
            raise self._db.damaged("the sources of its minutes cannot be read") from None

    def _unpack(self, packed: bytes) -> Values:
        try:
            return unpack_block(packed)
        except (zlib.error, TypeError, ValueError):
            raise self._db.damaged("a block of minutes fails its checksum") from None

    def _put_series(self, source: str, channel: Channel, series: Series) -> int | None:
        """Returns the first minute whose value changed."""
        start = max(series.first_minute, self._db.get(HELD_FROM))
        blocks = range(start // BLOCK_MINUTES, (series.end_minute - 1) // BLOCK_MINUTES + 1)
        sql = (
            "SELECT block, packed FROM minutes WHERE block >= ? AND block < ? AND source = ? AND channel = ?"
        )
        stored = dict(self._db.run(sql, [blocks.start, blocks.stop, source, channel.value]))
        first_changed = None
        for block in blocks:
            base = block * BLOCK_MINUTES
            low, high = max(start, base), min(series.end_minute, base + BLOCK_MINUTES)
            values = (
                self._unpack(stored[block]) if block in stored else np.full(BLOCK_MINUTES, MISSING, np.int32)
            )
            fresh = series.between(low, max(high, low))
            differing = np.flatnonzero(values[low - base : low - base + len(fresh)] != fresh)
            if not len(differing):
                continue
            values[low - base : high - base] = fresh
            self._db.run(
                "INSERT INTO minutes VALUES (?, ?, ?, ?) ON CONFLICT DO UPDATE SET packed = excluded.packed",
                [block, source, channel.value, pack_block(values)],
            )
            if first_changed is None:
                first_changed = low + int(differing[0])
        return first_changed

    def _put_clock(self, batch: Batch, extent: Extent | None) -> int | None:
        old = self._db.get(TIMELINE)
        span = (extent.first_minute, extent.received_through) if extent else (0, 0)
        new = old.after(batch, *span)
        if new == old:
            return None
        self._db.set(TIMELINE, new)
        moved = first_difference(extent.calendar, self._calendar(new, *span), span[0]) if extent else None
        # A moved clock also moves the end of the day before.
        return None if moved is None else moved - _DAY_MINUTES

    def _put_age(self, age: int | None) -> int | None:
        """A birthday counts from now on. An age known for the first time gives every day its zone."""
        known = self._db.get(SOURCE_AGE)
        if age is None or age == known:
            return None
        self._db.set(SOURCE_AGE, age)
        # An age in the settings wins, so the source's then changes no day.
        return EVERYTHING if known is None and self._db.get(SETTINGS).person.age is None else None

    def _put_placement(self, placement: Placement) -> int | None:
        if placement in ("auto", self._db.get(SOURCE_PLACEMENT)):
            return None
        self._db.set(SOURCE_PLACEMENT, placement)
        return EVERYTHING

    def _put_day_facts(self, source: str, batch: Batch) -> list[int | None]:
        changed: list[int | None] = []
        for date, bpm in batch.resting_hr.items():
            if self._replace("resting_rates", "bpm", [str(date), source, int(bpm)]):
                # No zone begins a date more than 14 hours before UTC does.
                changed.append(Calendar().day_start(date) - 14 * 60)
        for minute, steps in batch.unplaced_steps.items():
            if self._replace("unplaced_steps", "steps", [int(minute), source, int(steps)]):
                changed.append(int(minute))
        return changed

    def _replace(self, table: str, column: str, row: list[object]) -> bool:
        sql = (
            f"INSERT INTO {table} VALUES (?, ?, ?) ON CONFLICT DO UPDATE SET {column} = excluded.{column}"
            f" WHERE {column} != excluded.{column} RETURNING 1"
        )
        return bool(self._db.run(sql, row))

    def _put_progress(self, source: Source, batch: Batch) -> bool:
        """Whether the source now reaches further, or less far, than it did."""
        sql = "SELECT cursor, first_minute, end_minute, synced_through FROM sources WHERE name = ?"
        self._db.run("INSERT OR IGNORE INTO sources (name) VALUES (?)", [source.name])
        cursor, *before = self._db.run(sql, [source.name])[0]
        first, end, synced = before
        measured = [*batch.unplaced_steps]
        for series in batch.channels.values():
            if len(present := np.flatnonzero(series.values != MISSING)):
                measured += [series.first_minute + present[0], series.first_minute + present[-1]]
        if measured:
            first = int(min(measured if first is None else [first, *measured]))
            end = int(max(end or 0, max(measured) + 1))
        if batch.synced_through is not None:
            if source.poll_seconds and end and synced:
                end = self._follow_clock(source.name, end, synced, int(batch.synced_through), before[1] or 0)
            synced = int(batch.synced_through)
        precedence = json.dumps(dict(source.precedence))
        self._db.run(
            "UPDATE sources SET precedence = ?, cursor = ?, first_minute = ?, end_minute = ?,"
            " synced_through = ? WHERE name = ?",
            [precedence, cursor if batch.cursor is None else batch.cursor, first, end, synced, source.name],
        )
        return bool([first, end, synced] != before)

    def _follow_clock(self, source: str, end: int, was_synced: int, synced: int, old_end: int) -> int:
        """Where the source's minutes end, now that this Pi's clock has taken it to `synced`.

        A clock that goes back may be going wrong, so only the return from a doubtful leap removes anything.
        """
        if synced > max(was_synced, old_end) + LEAP_MINUTES:
            self.leaps.note(source, Leap(max(was_synced, old_end), synced))
        elif synced < was_synced - LEAP_MINUTES and (leap := self.leaps.undo(source, synced)):
            log.warning("The clock had run ahead. The minutes that %s dated by it are dropped.", source)
            real_end = max(synced, leap.from_minute)
            self._db.run(
                "DELETE FROM minutes WHERE source = ? AND block > ?", [source, real_end // BLOCK_MINUTES]
            )
            self._db.run("DELETE FROM unplaced_steps WHERE source = ? AND minute >= ?", [source, real_end])
            return real_end
        return end
