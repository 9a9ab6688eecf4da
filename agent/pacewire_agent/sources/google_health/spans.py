"""Reading one span of minutes, with the wearer's clock and derived METs."""

import logging

import numpy as np

from pacewire_agent.calendars import ONE_DAY
from pacewire_agent.minutes import MISSING, Channel, Series, Values
from pacewire_agent.sources.base import Batch
from pacewire_agent.sources.cloud.values import derive_mets_x10, resting_kcal, whole_values
from pacewire_agent.sources.google_health.api import (
    ANY_HEART_RATE,
    CALORIES,
    HEART_RATE,
    LEVELS,
    SOURCED_STEPS,
    STEP_CLOCKS,
    STEPS,
    Api,
)
from pacewire_agent.sources.google_health.clock import follow_clock
from pacewire_agent.sources.google_health.progress import Checksums, Progress, Span, hour_of
from pacewire_agent.sources.google_health.replies import Readings, wearables_only
from pacewire_agent.sources.google_health.service import ACTIVITY, HEART
from pacewire_agent.sources.google_health.shapes import Reply

log = logging.getLogger(__name__)

_AS_READ = {Channel.STEPS: STEPS, Channel.HEART_RATE: HEART_RATE, Channel.INTENSITY: LEVELS}
# So many active minutes with no wearable's steps are no stray levels.
_UNEXPLAINED_MINUTES = 10


def read_span(
    api: Api, progress: Progress, span: Span, fresh: Checksums, zone: str | None
) -> tuple[Batch, int | None]:
    """Moves `progress` on. Also returns the minute, if any, from which the batch is not to be believed."""
    readings = Readings(*api.roll_up(STEPS, *span), *api.roll_up(HEART_RATE, *span))
    for page in read_levels(api, progress, span):
        readings.add(page)
    progress.longest_level_minutes = max(progress.longest_level_minutes, readings.longest_level_minutes)
    any_steps = Readings(*_look_past_empty_stream(api, progress, span, readings))
    doubted_from = _doubt(api, progress, span, readings, any_steps)
    progress.tracker_seen |= readings.has(Channel.STEPS) or readings.has(Channel.HEART_RATE)
    progress.others_seen |= any_steps.has(Channel.STEPS) or bool(progress.doubted_from)
    _follow_clock(api, progress, span, readings, zone)
    mets = _read_mets(api, progress, span)
    channels = {Channel.METS: mets} if api.gives(CALORIES) else {}
    for channel, kind in _AS_READ.items():
        if api.gives(kind):
            channels[channel] = readings.series(channel, *span, progress.calendar)
    for scope in (ACTIVITY, HEART):
        if not api.allows(scope):
            progress.unread_since.setdefault(scope, span[0])
    if readings.impossible:
        log.warning("Google Health sent %d impossible values, which were left out.", readings.impossible)
    progress.note_read(span, fresh)
    batch = Batch(
        channels=channels,
        synced_through=progress.held_from or progress.delivered,
        offsets=progress.clock_over(
            (mets.first_minute, mets.end_minute) if Channel.METS in channels else span
        ),
    )
    return batch, min(filter(None, (doubted_from, progress.held_from)), default=None)


def read_levels(api: Api, progress: Progress, span: Span) -> list[Reply]:
    """Google finds intervals by their start alone, so one that reaches into the span is looked for too."""
    return api.intervals(LEVELS, span[0] - progress.longest_level_minutes + 1, span[1])


def _look_past_empty_stream(api: Api, progress: Progress, span: Span, readings: Readings) -> list[Reply]:
    """Google does not always count a tracker among its wearables. Returns every device's steps, if read.

    Where the stream is empty though the wearer moved, steps are taken from the points that name a tracker,
    and heart rate, which no phone measures, from every source.
    """
    if not api.gives(STEPS):
        return []
    steps, levels = (
        readings.series(channel, *span, progress.calendar).values
        for channel in (Channel.STEPS, Channel.INTENSITY)
    )
    active = int(((steps == MISSING) & (levels > 0)).sum()) >= _UNEXPLAINED_MINUTES
    pages = api.intervals(SOURCED_STEPS, *span) if active or not readings.has(Channel.STEPS) else []
    for page in map(wearables_only, pages):
        readings.add(page)
    found = readings.series(Channel.STEPS, *span, progress.calendar).values
    no_pulse = api.gives(HEART_RATE) and not readings.has(Channel.HEART_RATE) and (found > 0).any()
    if no_pulse or (found != steps).any():
        for page in api.roll_up(ANY_HEART_RATE, *span):
            readings.add(page)
    return pages


def _doubt(api: Api, progress: Progress, span: Span, readings: Readings, any_steps: Readings) -> int | None:
    """Where the span's last silence begins, if it has a pulse, or activity that no device's steps explain.

    A phone's steps alone are no cause for doubt: that is a tracker left at home.
    """

    def values(source: Readings, channel: Channel, start: int) -> Values:
        return source.series(channel, start, span[1], progress.calendar).values

    steps, beats = (values(readings, channel, span[0]) for channel in (Channel.STEPS, Channel.HEART_RATE))
    heard = np.flatnonzero((steps != MISSING) | (beats != MISSING))
    silent_from = span[0] + (int(heard[-1]) + 1 if len(heard) else 0)
    if len(heard) and silent_from > progress.doubted_from:
        progress.doubted_from = 0
    if silent_from == span[1] or not api.gives(STEPS):
        return None
    if (values(any_steps, Channel.STEPS, silent_from) != MISSING).any():
        pulse = Readings(*api.roll_up(ANY_HEART_RATE, silent_from, span[1]))
        signs = values(pulse, Channel.HEART_RATE, silent_from) != MISSING
    else:
        signs = values(readings, Channel.INTENSITY, silent_from) > 0
    if signs.sum() < _UNEXPLAINED_MINUTES:
        return None
    if span[1] > progress.delivered and not progress.doubted_from:
        progress.doubted_from = max(silent_from, progress.delivered)
    return silent_from


def _follow_clock(api: Api, progress: Progress, span: Span, readings: Readings, zone: str | None) -> None:
    """Rollups carry no UTC offset. Activity levels do; where there are none, step points do."""
    seen = readings.offsets
    if not seen and readings.has(Channel.STEPS):
        seen = Readings(*api.intervals(STEP_CLOCKS, *span)).offsets
    known = progress.clock and progress.clock[0][0] < span[0]
    before = progress.calendar.offset_minutes(span[0] - 1) if known else None
    if changes := follow_clock(seen, zone, *span, before):
        progress.note_clock(changes, span[1])


def _read_mets(api: Api, progress: Progress, span: Span) -> Series:
    """METs are measured against the day's resting calories, so this may reach out to whole days.

    New minutes go on with the resting rate found earlier in their day, unless they hold a lower one.
    """
    calendar = progress.calendar
    date, last_date = calendar.date_of(span[0]), calendar.date_of(span[1] - 1)
    midnight = max(calendar.day_start(date), progress.first)
    end = min(calendar.day_start(last_date + ONE_DAY), max(span[1], progress.through))
    resting = progress.resting_kcal.get(date) if span[0] >= hour_of(progress.through) else None
    start = span[0] if resting else midnight
    kcal = Readings(*api.roll_up(CALORIES, start, end)).calories(start, end)
    lowest = resting_kcal(kcal[: calendar.day_start(date + ONE_DAY) - start])
    if resting and lowest and lowest < resting * 0.999:
        resting, start = None, midnight
        kcal = Readings(*api.roll_up(CALORIES, start, end)).calories(start, end)
    if end >= progress.through and not (resting and date == last_date):
        found = resting_kcal(kcal[max(calendar.day_start(last_date) - start, 0) :])
        progress.resting_kcal = {last_date: found} if found else {}
    return Series(start, whole_values(Channel.METS, derive_mets_x10(kcal, start, calendar, resting))[0])
