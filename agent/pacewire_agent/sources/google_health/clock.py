"""The wearer's clock, from the offsets that data points carry and the rules of their time zone."""

from bisect import bisect_left
from collections.abc import Mapping
from itertools import pairwise

from pacewire_agent.calendars import OffsetChange, zone_changes


def follow_clock(
    seen: Mapping[int, int], zone: str | None, first_minute: int, end_minute: int, before: int | None = None
) -> tuple[OffsetChange, ...]:
    """The offset at `first_minute` and its changes up to `end_minute`.

    `seen` maps minutes to their offsets, and `before` is the offset just ahead of the span. Travel shows
    at the first minute with a new offset. Clocks change at night, when the tracker is often off, so the
    zone's rules place those changes unless the next minute seen contradicts them.
    """
    minutes = sorted(minute for minute in seen if first_minute <= minute < end_minute)
    rules = zone_changes(zone, first_minute - 1, end_minute) if zone else ()
    ruled = {at: (old, new) for (_, old), (at, new) in pairwise(rules) if at < end_minute}
    if before is None:
        before = seen[minutes[0]] if minutes else None
        if rules and (not minutes or before == [new for at, new in rules if at <= minutes[0]][-1]):
            before = rules[0][1]
    if before is None:
        return ()
    changes = {first_minute: before}
    offset = before
    for minute in sorted({*minutes, *ruled}):
        if minute in seen:
            new = seen[minute]
        else:
            old, new = ruled[minute]
            following = bisect_left(minutes, minute)
            if offset != old or (following < len(minutes) and seen[minutes[following]] == old):
                continue
        if new != offset:
            changes[minute] = offset = new
    return tuple(changes.items())
