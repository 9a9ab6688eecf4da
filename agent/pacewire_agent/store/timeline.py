"""The wearer's clock, pieced together from what the sources say and the enrolled zone."""

import datetime as dt
import sys
from functools import partial
from itertools import pairwise

from msgspec import Struct, structs

from pacewire_agent.calendars import Calendar, OffsetChange, find_zone, utc_datetime, utc_minute, zone_changes
from pacewire_agent.protocol.settings import Settings
from pacewire_agent.sources.base import Batch

_MARGIN_MINUTES = 3 * 1440

# Each later zone after its first date, in order.
Moves = tuple[tuple[dt.date, str], ...]


class Timeline(Struct, frozen=True, kw_only=True):
    """Offsets that a source reported win. Outside them, the zone's rules apply if they agree at the edge."""

    changes: tuple[OffsetChange, ...] = ()
    known_through: int = 0
    zoned: bool = True
    zone: str | None = None  # the source's; the enrolled one serves until there is one

    def calendar(
        self, fallback_zone: str | None, first_minute: int, end_minute: int, moves: Moves = ()
    ) -> Calendar:
        """`moves` follow `fallback_zone`."""
        zone = (self.zone or fallback_zone) if self.zoned else None
        offsets = partial(_offsets, zone or "UTC", moves if zone and not self.zone else ())
        if not self.changes:
            return Calendar(offsets(first_minute - _MARGIN_MINUTES, end_minute + _MARGIN_MINUTES), zoned=True)
        changes = self.changes
        if zone:
            (start, first_offset), last_offset = changes[0], changes[-1][1]
            earlier = offsets(min(first_minute, start) - _MARGIN_MINUTES, start)
            later = offsets(self.known_through, max(end_minute, self.known_through) + _MARGIN_MINUTES)
            if earlier[-1][1] == first_offset:
                changes = earlier + changes
            if later[0][1] == last_offset:
                changes += later
        return Calendar(_real_changes(changes), self.zoned)

    def after(self, batch: Batch, first_minute: int, end_minute: int) -> "Timeline":
        """With what `batch` says. The two minutes bound what was stored before it."""
        timeline = self
        if batch.timezone and batch.timezone != self.zone:
            timeline = self._moved_to(batch.timezone, first_minute, end_minute)
        if not batch.offsets:
            return timeline
        start = batch.offsets[0][0]
        end = max([batch.offsets[-1][0], *(series.end_minute - 1 for series in batch.channels.values())])
        changes = (
            *(change for change in timeline.changes if change[0] < start),
            *batch.offsets,
            *(change for change in timeline.changes if change[0] > end),
        )
        known_through = max(timeline.known_through, end)
        return structs.replace(
            timeline, changes=_real_changes(changes), known_through=known_through, zoned=batch.zoned
        )

    def _moved_to(self, zone: str, first_minute: int, end_minute: int) -> "Timeline":
        find_zone(zone)
        if self.zone is None or first_minute >= end_minute:
            return structs.replace(self, zone=zone)
        # A move must not shift the days already lived, so the old zone's offsets are written down.
        lived = [c for c in self.calendar(None, first_minute, end_minute).changes if c[0] < end_minute]
        changes = _real_changes((*lived, *zone_changes(zone, end_minute, end_minute)))
        return Timeline(changes=changes, known_through=end_minute, zone=zone)


def in_zone_of(settings: Settings, minute: int) -> Settings:
    """With that minute's zone as the person's, which is what a watch is set by."""
    if not (settings.zone_changes and (first := settings.person.timezone)):
        return settings
    zone = next(name for since, name in reversed(_stays(first, settings.zone_changes)) if since <= minute)
    return structs.replace(settings, person=structs.replace(settings.person, timezone=zone))


def _stays(zone: str, moves: Moves) -> list[tuple[int, str]]:
    """Each zone after the UTC minute at which it begins: as its date does, so that no earlier day changes."""
    stays = [(-sys.maxsize, zone)]
    for date, name in moves:
        midnight = dt.datetime.combine(date, dt.time(), find_zone(stays[-1][1]))
        minute = utc_minute(midnight)
        # Set back at midnight itself, the clock would lengthen the day before.
        set_back = utc_datetime(minute).astimezone(find_zone(name)).date() < date
        stays.append((max(minute + set_back, stays[-1][0] + 1), name))
    return stays


def _offsets(zone: str, moves: Moves, first_minute: int, end_minute: int) -> tuple[OffsetChange, ...]:
    stays, changes = _stays(zone, moves), list[OffsetChange]()
    for (since, name), (until, _) in pairwise([*stays, (sys.maxsize, "")]):
        if since <= end_minute and until > first_minute:
            changes += zone_changes(name, max(since, first_minute), min(until - 1, end_minute))
    return _real_changes(tuple(changes))


def first_difference(one: Calendar, other: Calendar, first_minute: int) -> int | None:
    """The first minute, from `first_minute` on, at which the two clocks disagree."""
    if one.zoned != other.zoned:
        return first_minute
    moments = sorted({first_minute, *(at for at, _ in one.changes + other.changes if at > first_minute)})
    return next((at for at in moments if one.offset_minutes(at) != other.offset_minutes(at)), None)


def _real_changes(changes: tuple[OffsetChange, ...]) -> tuple[OffsetChange, ...]:
    kept: list[OffsetChange] = []
    for at, offset in dict(changes).items():
        if not kept or kept[-1][1] != offset:
            kept.append((int(at), int(offset)))
    return tuple(kept)
