"""Putting rows on the UTC axis: by the offsets they state, or through the clock changes they really follow.

Fitabase pads every day to 1440 rows and an ActiGraph's clock runs straight on. Forcing a zone's changes
on such rows would lose an hour in spring and invent one in autumn, so each change is checked first.
"""

from collections.abc import Callable, Iterable, Mapping
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from pacewire_agent.calendars import Calendar
from pacewire_agent.protocol.records import ORDINARY_DAY_MINUTES as DAY
from pacewire_agent.sources.files.intake import Seconds

_AROUND_SECONDS = 3 * 3600
# For a span of wall-clock seconds, each file's times in it, in the order read.
Stamps = Callable[[int, int], Iterable[Seconds]]


def second_pass(seconds: Seconds, start: int, end: int) -> NDArray[np.bool_]:
    """Which of a file's rows belong to the second time round of a repeated hour."""
    later = np.zeros(len(seconds), bool)
    near = np.flatnonzero((seconds >= start - _AROUND_SECONDS) & (seconds < end + _AROUND_SECONDS))
    if np.sign(np.diff(seconds[near])).sum() < -len(near) / 2:  # newest first
        near = near[::-1]
    times = seconds[near]
    inside = (times >= start) & (times < end)
    # In the order recorded, time steps back within the hour, and further where the rows are given again.
    steps_back = np.flatnonzero(np.diff(times) < 0)
    within = inside[steps_back] & inside[steps_back + 1]
    if len(steps_back) % 2 and within[::2].all() and not within[1::2].any():
        later[near] = inside & (np.searchsorted(steps_back, np.arange(len(near))) % 2 == 1)
    elif inside.any() and _copies(times[inside]) > 1.5 * _copies(times[~inside]):
        # Sorted by the clock: of each time's rows, the first half came first.
        rows = near[inside][np.argsort(times[inside], kind="stable")]
        first, end_row = (np.searchsorted(seconds[rows], seconds[rows], side) for side in ("left", "right"))
        later[rows] = (np.arange(len(rows)) - first) * 2 >= end_row - first
    return later


def _copies(times: Seconds) -> float:
    return len(times) / len(np.unique(times)) if len(times) else 1.0


def followed_calendar(zone: Calendar, stamps: Stamps) -> Calendar:
    """The zone's calendar without the changes that the rows ignore. If they ignore any, it is not zoned."""
    changes = [zone.changes[0]]
    for (_, before), (minute, after) in pairwise(zone.changes):
        start, end = (minute + min(before, after)) * 60, (minute + max(before, after)) * 60
        files = [
            seconds
            for seconds in stamps(start - _AROUND_SECONDS, end + _AROUND_SECONDS)
            if ((seconds >= start) & (seconds < end)).any()
        ]
        if not files or (after < before and any(second_pass(seconds, start, end).any() for seconds in files)):
            offset = changes[-1][1]
            changes.append((minute + before - offset, offset + after - before))
    return Calendar(tuple(changes), zoned=len(changes) == len(zone.changes))


def stated_calendar(offsets: Iterable[Mapping[int, int]]) -> Calendar | None:
    """From each measure's offsets by UTC minute. One wholly in UTC says nothing of the wearer's clock."""
    stated = sorted({at: by for own in offsets if any(own.values()) for at, by in own.items()}.items())
    changes = stated[:1]
    for (last, before), (first, after) in pairwise(stated):
        if after != before:
            # Where whole days lie between the rows, one of those takes the change.
            midnight = first - (first + after) % DAY
            changes.append((midnight - DAY // 2 if last < midnight - DAY else first, after))
    return Calendar(tuple(changes), zoned=True) if changes else None


def to_utc(seconds: Seconds, calendar: Calendar) -> tuple[Seconds, NDArray[np.bool_]]:
    """One file's wall-clock times in UTC, and which of them exist on that clock."""
    utc, exists = seconds - calendar.changes[0][1] * 60, np.ones(len(seconds), bool)
    for (_, before), (minute, after) in pairwise(calendar.changes):
        start, end = (minute + min(before, after)) * 60, (minute + max(before, after)) * 60
        changed = seconds >= end
        if after > before:
            exists &= changed | (seconds < start)
        else:
            changed |= second_pass(seconds, start, end)
        utc[changed] = seconds[changed] - after * 60
    return utc, exists
