"""An open day's totals as its record, with the measures that take the day whole."""

from bisect import bisect_left
from hashlib import blake2b
from operator import attrgetter
from typing import Any

from pacewire_agent.measures import tape as rows
from pacewire_agent.measures.arrays import Flags
from pacewire_agent.measures.stream import OpenDay, State
from pacewire_agent.measures.wear_rules import VALID_DAY_MINUTES
from pacewire_agent.measures.whole_day import composition, movement
from pacewire_agent.minutes import MISSING, Channel, Values
from pacewire_agent.protocol.day_rows import wall_end_minute
from pacewire_agent.protocol.records import Bout, BoutKind, DayRecord
from pacewire_agent.protocol.settings import Settings

_BOUT_KINDS = tuple(BoutKind)
_START_MINUTE = attrgetter("start_minute")
# Ten hours, in place of a wear rule's own length that assumes wear by night.
_MOST_WAKING_MINUTES_NEEDED = 600


def day_record(
    state: State, day: OpenDay, settings: Settings, earlier: DayRecord | None = None, changed: int = 0
) -> DayRecord:
    """`earlier` is the day's last record, which still holds for the tape before minute `changed`."""
    counts = day.label_counts.tolist()
    imputed = counts[rows.IMPUTED :]
    _, no_level, *levels = (a + b for a, b in zip(counts, imputed, strict=False))
    wear_minutes = no_level + sum(levels)
    parts, waking_wear_minutes = composition(state, day)
    needed_minutes, counted_minutes = VALID_DAY_MINUTES[day.wear_rule], wear_minutes
    if settings.measures.valid_day_waking:
        needed_minutes, counted_minutes = (
            min(needed_minutes, _MOST_WAKING_MINUTES_NEEDED),
            waking_wear_minutes,
        )
    valid = day.finished and counted_minutes >= (settings.measures.valid_day_minutes or needed_minutes)

    # Devices report zeros while they lie in a drawer, and those are no measurement.
    steps = day.steps.total + day.unplaced_steps
    steps_by_minute = Channel.STEPS in day.channels and bool(steps or wear_minutes)
    has_steps = steps_by_minute or bool(steps)
    has_counts = Channel.COUNTS in day.channels and bool(day.counts.total or wear_minutes)
    quantiles, midday = (day.steps if has_steps else day.counts).read()

    bouts = _bouts(state, day, earlier.bouts, changed) if earlier else _bouts(state, day, (), day.start)
    return DayRecord(
        date=day.date,
        clock=day.clock,
        received_minutes=day.received_minutes,
        finished=day.finished,
        settings_version=settings.version,
        wear_rule=day.wear_rule,
        wear_minutes=wear_minutes,
        valid=valid,
        steps=steps if has_steps else None,
        unplaced_steps=day.unplaced_steps,
        pa_minutes=day.pa_minutes if steps_by_minute else None,
        counts=day.counts.total if has_counts else None,
        quantile_minutes=quantiles,
        midday_minute=midday,
        level_minutes=(levels[0], levels[1], levels[2], levels[3]) if any(levels) else None,
        heart_rate_minutes=day.heart_rate_minutes or None,
        imputed_minutes=sum(imputed) if day.heart_rate_minutes else None,
        resting_hr=day.resting_hr,
        resting_hr_estimated=day.resting_hr_estimated,
        zone_floor_bpm=day.zone_floor_bpm,
        target_minutes=None if day.zone_floor_bpm is None else _target_minutes(state, day),
        bouts=bouts,
        **parts,
        **movement(state, day, steps_by_minute, has_counts),
        **(_calibrated(state, day, settings.calibration) if settings.calibration and wear_minutes else {}),
        **(_segments(state, day, settings.measures.segments) if valid else {}),
        **(_pattern(day, settings.patterns) if settings.patterns and valid else {}),
    )


def _bouts(state: State, day: OpenDay, known: tuple[Bout, ...], changed: int) -> tuple[Bout, ...]:
    """The day's part of each bout. Those that were over before `changed` are taken from `known`."""
    first, end = day.start, day.end
    since = changed
    for finder in state.bouts.values():
        for start, stop in reversed(finder.spans):
            if stop < changed:
                break
            since = min(since, start)
    parts = []
    for order, kind in enumerate(_BOUT_KINDS):
        for start, stop in reversed(state.bouts[kind].spans):
            if stop <= first or max(start, first) < since:
                break
            if (minutes := min(stop, end) - max(start, first)) > 0:
                parts.append((max(start - first, 0), order, minutes, start < first))
    parts.sort()
    kept = known[: bisect_left(known, since - first, key=_START_MINUTE)]
    return kept + tuple(
        [Bout(_BOUT_KINDS[order], start, minutes, cut) for start, order, minutes, cut in parts]
    )


def _target_minutes(state: State, day: OpenDay) -> int:
    first, end, spans = day.start, day.end, state.bouts[BoutKind.HEART_RATE].spans
    return sum(min(stop, end) - max(start, first) for start, stop in spans if stop > first and start < end)


def _channel(state: State, day: OpenDay, channel: Channel) -> Values:
    return state.tape[rows.CHANNEL_ROWS[channel], day.start : day.end]


def _worn(state: State, day: OpenDay) -> Flags:
    worn: Flags = state.tape[rows.LABEL, day.start : day.end] % rows.IMPUTED != rows.UNWORN
    return worn


def _calibrated(state: State, day: OpenDay, model: dict[str, Any]) -> dict[str, Any]:
    from pacewire_agent.measures.calibrated import calibrated_levels

    channels = {channel: _channel(state, day, channel) for channel in day.channels}
    levels = calibrated_levels(model, channels, _worn(state, day))
    if levels is None:
        return {}
    return {"calibrated_level_minutes": levels, "calibration_version": model.get("version")}


def _segments(state: State, day: OpenDay, choice: str) -> dict[str, Any]:
    of_counts = choice == "counts" or (choice == "auto" and Channel.COUNTS in day.channels)
    channel = Channel.COUNTS if of_counts else Channel.STEPS
    if choice == "off" or channel not in day.channels:
        return {}
    values = _channel(state, day, channel)
    values = values[_worn(state, day) & (values != MISSING)]
    digest = blake2b(values.tobytes(), digest_size=16, person=channel.encode()).digest()
    if digest != day.segmented:
        from pacewire_agent.measures.segments import day_segments

        day.segments, day.segmented = day_segments(values, of_counts=of_counts), digest
    return {"segments": day.segments, "segments_of_counts": of_counts} if day.segments else {}


def _pattern(day: OpenDay, model: dict[str, Any]) -> dict[str, Any]:
    from pacewire_agent.measures.patterns import assign_pattern

    quantiles, _ = day.steps.read()
    if quantiles is None:
        return {}
    wall_minutes = [wall_end_minute(day.clock, minute) for minute in quantiles]
    pattern = assign_pattern(model, day.steps.total + day.unplaced_steps, wall_minutes)
    return {} if pattern is None else {"pattern": pattern, "pattern_version": model.get("version")}
