"""What a reading had to do without, and going back for it.

A type that Google refused is `missed` for that span, which is read again once the type answers. Levels or
steps that had not come are `awaited`: asking for an empty span costs next to nothing, so it is asked for
until something is there.
"""

import datetime as dt
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pacewire_agent.calendars import ONE_DAY
from pacewire_agent.minutes import MISSING, Channel, Series
from pacewire_agent.sources.base import Batch
from pacewire_agent.sources.google_health.api import LEVELS, MADE_UP_LATER, RESTING, STEPS, Api, DataType
from pacewire_agent.sources.google_health.progress import (
    ASKED,
    DAY,
    HOUR,
    PIECE_MINUTES,
    TRAILING_MINUTES,
    Checksums,
    Progress,
    Span,
    checksums,
    joined,
    without,
)
from pacewire_agent.sources.google_health.replies import Readings
from pacewire_agent.sources.google_health.spans import read_levels, read_span

AWAITED_MINUTES = 90 * DAY
# Each awaited span costs a call, so only the longest are kept.
_MOST_AWAITED = 8
# A shorter silence is a night off the wrist.
_SILENT_MINUTES = 16 * HOUR


def ask_again(progress: Progress, first: dt.date | None, last: dt.date | None) -> None:
    """With no start date, this can also reach back before what was first read."""
    calendar = progress.calendar
    start = calendar.day_start(first) if first else progress.first
    end = calendar.day_start(last + ONE_DAY) if last and last < dt.date.max else progress.through
    if progress.start_date is None and start < progress.first:
        progress.start_at(max(start, progress.first - 3650 * DAY))
        progress.seen = ""
    progress.miss(ASKED, (start, min(end, progress.through)))


def note_gaps(progress: Progress, span: Span, batch: Batch) -> None:
    """Call after each span is read, before the cursor is taken."""
    absent = np.full(span[1] - span[0], MISSING)
    steps, beats, levels = (
        batch.channels[channel].values if channel in batch.channels else absent
        for channel in (Channel.STEPS, Channel.HEART_RATE, Channel.INTENSITY)
    )
    if Channel.STEPS in batch.channels:
        silent = _runs((steps == MISSING) & (beats == MISSING), span[0])
        _await(progress, STEPS, span, silent, _SILENT_MINUTES)
    if Channel.INTENSITY in batch.channels:
        # Google may give no level for sleep, but a minute with steps has one.
        runs = _runs(levels == MISSING, span[0])
        moving = [(a, b) for a, b in runs if (steps[a - span[0] : b - span[0]] > 0).any()]
        _await(progress, LEVELS, span, moving, 1)
        reached = runs[-1][0] if runs and runs[-1][1] == span[1] else span[1]
        if reached > span[0] or not progress.levels_through:
            progress.levels_through = max(progress.levels_through, reached)


def look_for_late(api: Api, progress: Progress, thorough: bool) -> None:
    """Have each awaited span that is no longer empty read again."""
    spans = progress.awaited.get(LEVELS.name, [])
    if progress.levels_through:
        spans = joined([*spans, (max(progress.levels_through, progress.through - DAY), progress.through)])
    for span in spans:
        found = Readings(*read_levels(api, progress, span))
        if (found.series(Channel.INTENSITY, *span, progress.calendar).values != MISSING).any():
            progress.miss(ASKED, span)
    trusted = progress.tracker_seen and not progress.doubted_from
    if thorough or not trusted:
        # The trailing week has its checksums.
        before = progress.through - TRAILING_MINUTES * trusted
        for start, end in progress.awaited.get(STEPS.name, []):
            if start < before and checksums(api.roll_up(STEPS, start, end, window_minutes=HOUR)):
                progress.miss(ASKED, (start, end))


def make_up(api: Api, progress: Progress, stop: int, zone: str | None) -> Iterator[Batch]:
    """Read again what was asked for, and what was missed of each type that answers now."""
    for name, kind in ({ASKED: None} | {kind.words: kind for kind in MADE_UP_LATER}).items():
        for outside in ((0, progress.first), (stop, max(stop, progress.delivered))):
            progress.got(name, outside)
        while spans := progress.missed.get(name):
            piece = (spans[0][0], min(spans[0][1], spans[0][0] + PIECE_MINUTES))
            if kind and not _answers(api, kind, piece):
                break
            rates = read_resting_rates(api, progress, piece)
            batch = Batch() if kind is RESTING else read_and_note(api, progress, piece, {}, zone)
            yield replace(batch, resting_hr=progress.delivered_dates(rates), cursor=progress.encode())


def read_and_note(api: Api, progress: Progress, span: Span, fresh: Checksums, zone: str | None) -> Batch:
    batch, cut = read_span(api, progress, span, fresh, zone)
    progress.got(ASKED, span)
    for kind in MADE_UP_LATER:
        if kind is not RESTING:
            _note_kind(api, progress, kind, span)
    note_gaps(progress, span, batch)
    channels = batch.channels
    if cut:  # left out, not blanked, so that an empty stream cannot erase what it gave before
        channels = {
            channel: Series(series.first_minute, series.values[: cut - series.first_minute])
            for channel, series in channels.items()
            if series.first_minute < cut
        }
    return replace(batch, channels=channels, cursor=progress.encode())


def read_resting_rates(api: Api, progress: Progress, span: Span) -> dict[dt.date, int]:
    """Asked for before the minutes, when the dates are not yet certain: hence a day's margin."""
    dates = (progress.calendar.date_of(minute) for minute in (span[0] - DAY, span[1] + DAY))
    rates = Readings(*api.resting_rates(*dates)).resting_hr
    _note_kind(api, progress, RESTING, span)
    return rates


def _note_kind(api: Api, progress: Progress, kind: DataType, span: Span) -> None:
    if kind in api.declined:
        progress.miss(kind.words, span)
    elif api.gives(kind):
        progress.got(kind.words, span)


def _answers(api: Api, kind: DataType, span: Span) -> bool:
    """One small call, so that a type which still fails does not cost the others' bytes again."""
    if kind.rolled_up:
        api.roll_up(kind, span[0], span[0] + 1)
    elif kind is not RESTING:
        api.intervals(kind, span[0], span[0] + 1)
    return api.gives(kind)


def _await(progress: Progress, kind: DataType, read: Span, found: list[Span], shortest: int) -> None:
    spans = joined([*without(progress.awaited.get(kind.name, []), read), *found])
    spans = without(spans, (0, progress.through - AWAITED_MINUTES))
    # One that reaches the newest minute may still grow.
    spans = [(start, end) for start, end in spans if end - start >= shortest or end >= progress.through]
    progress.awaited[kind.name] = sorted(sorted(spans, key=lambda span: span[0] - span[1])[:_MOST_AWAITED])


def _runs(flags: NDArray[np.bool_], first_minute: int) -> list[Span]:
    edges = (np.flatnonzero(np.diff(flags, prepend=False, append=False)) + first_minute).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))
