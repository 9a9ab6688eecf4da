"""The record's account of all of a day's minutes: their composition, hours, cadence and transitions."""

from functools import lru_cache
from itertools import groupby
from typing import Any

import numpy as np

from pacewire_agent.measures import tape as rows
from pacewire_agent.measures import transitions
from pacewire_agent.measures.cadence import cadence_of
from pacewire_agent.measures.intensity import CADENCE_CUTS, LEVEL_SOURCES
from pacewire_agent.measures.jit import kernel
from pacewire_agent.measures.rest import NOON
from pacewire_agent.measures.stream import OpenDay, State, Yesterday
from pacewire_agent.minutes import MISSING, Channel, Values
from pacewire_agent.protocol.records import HOURS, DayClock, LevelSource

# A day's levels have one source if the others gave no more of its active minutes than either of these.
_STRAY_MINUTES, _STRAY_SHARE = 5, 0.05
_SOURCES = (*LEVEL_SOURCES, LevelSource.STEPS)
_BY_STEPS = len(LEVEL_SOURCES)

# The tallies begin with the waking minutes at each level, and end with two for each source.
_UNWORN, _WORN_AWAKE, _WORN_FROM = range(4, 7)
_ACTIVE_FROM = _WORN_FROM + len(_SOURCES)


def composition(state: State, day: OpenDay) -> tuple[dict[str, Any], int]:
    """The record's fields, and the minutes worn while awake."""
    # Steps counted by an accelerometer that is not on the hip are no measure of cadence.
    by_cadence = state.basis.measures.placement in ("auto", "hip") or not day.has_counts
    tallies = np.zeros(_ACTIVE_FROM + len(_SOURCES), np.int32)
    edges = np.empty(day.received_minutes + 2, np.int32)
    count = _sort_minutes(state.tape, day.start, day.end, by_cadence, tallies, edges)
    counted, night = tallies.tolist(), day.night
    source = _level_source(counted)
    fields: dict[str, Any] = {
        "level_source": source,
        "waking_level_minutes": source and tuple(counted[:_UNWORN]),
        "not_worn_minutes": counted[_UNWORN],
        "sleep_edges": tuple(edges[:count].tolist()) or None,
        "in_bed_minutes": night.in_bed_minutes,
        "nap_minutes": night.nap_minutes,
    }
    if sleep := night.sleep:
        fields["sleep_source"], fields["sleep_minutes"] = sleep.source, sleep.minutes
        fields["sleep_start_minute"], fields["sleep_end_minute"] = sleep.start_minute, sleep.end_minute
        fields["regular_minutes"] = _regularity(state, day)
    return fields, counted[_WORN_AWAKE]


def _level_source(tallies: list[int]) -> LevelSource | None:
    """Sources agree on sitting and sleep, for which some devices give no level. The active minutes decide."""
    worn, active = tallies[_WORN_FROM:_ACTIVE_FROM], tallies[_ACTIVE_FROM:]
    most, total = max(active), sum(active)
    if total - most > max(_STRAY_MINUTES, _STRAY_SHARE * total):
        return LevelSource.MIXED
    deciding = active if most > _STRAY_MINUTES else worn
    return _SOURCES[deciding.index(max(deciding))] if any(deciding) else None


@kernel
def _sort_minutes(
    tape: Values, first: int, end: int, by_cadence: bool, tallies: Values, edges: Values
) -> int:
    """Tally each minute once, and write where sleep begins and ends. Returns the number of edges."""
    labels, logged, estimated = (
        tape[rows.LABEL, first:end],
        tape[rows.SLEEP, first:end],
        tape[rows.ESTIMATE, first:end],
    )
    levels, sources = tape[rows.LEVEL, first:end], tape[rows.LEVEL_SOURCE, first:end]
    run = 0 * first  # for a literal, numba would compile `_tally` a second time
    steps, count, kind = tape[rows.STEPS, first:end], 0, (run > 0, run > 0, run, run)
    # Most minutes are like the one before, so they are tallied a run at a time.
    for t in range(end - first):
        level, source = int(levels[t]), int(sources[t])
        if level == MISSING and by_cadence and steps[t] != MISSING:
            light, moderate, vigorous = CADENCE_CUTS
            level, source = (
                int(steps[t] >= light) + int(steps[t] >= moderate) + int(steps[t] >= vigorous),
                _BY_STEPS,
            )
        this = (rows.in_sleep(logged[t], estimated[t]), rows.is_worn(labels[t]), level, source)
        if this != kind:
            if this[0] != kind[0]:
                edges[count] = t
                count += 1
            _tally(kind, run, tallies)
            run, kind = 0, this
        run += 1
    _tally(kind, run, tallies)
    if count % 2:
        edges[count] = end - first
        count += 1
    return count


@kernel
def _tally(kind: tuple[bool, bool, int, int], minutes: int, tallies: Values) -> None:
    sleeping, worn, level, source = kind
    if not sleeping:
        tallies[_WORN_AWAKE if worn else _UNWORN] += minutes
    if worn and level != MISSING:
        tallies[_WORN_FROM + source] += minutes
        if not sleeping:
            tallies[level] += minutes
            tallies[_ACTIVE_FROM + source] += minutes * (level > 0)


def _regularity(state: State, day: OpenDay) -> tuple[int, int] | None:
    """Minutes in the same state as 24 hours before, and minutes compared (Phillips et al. 2017).

    Half a day is compared only if one source gave the nights around it on both days.
    """
    place = next(place for place, other in enumerate(state.days) if other is day)
    before = Yesterday.of(state.days[place - 1], day, state.tape) if place else day.yesterday
    if before is None or (source := day.night.whole_night_source) is None:
        return None
    tonight = state.days[place + 1] if place + 1 < len(state.days) else None
    evening = tonight and (tonight.date - day.date).days == 1 and tonight.night.whole_night_source is source
    first = 0 if before.source is source else NOON
    end = min(day.received_minutes, len(before.asleep), day.clock.minutes if evening else NOON)
    if end <= first:
        return None
    same = rows.asleep_flags(state.tape, day.start + first, day.start + end) == before.asleep[first:end]
    return int(np.count_nonzero(same)), end - first


def movement(state: State, day: OpenDay, has_steps: bool, has_counts: bool) -> dict[str, Any]:
    """The record's fields that come from steps or counts by the minute."""
    fields: dict[str, Any] = {}
    if has_counts:
        counts = state.tape[rows.COUNTS, day.start : day.end]
        fields["hourly_counts"], fields["hourly_gaps"], fields["unworn_hours"] = _hours(state, day, counts)
    if has_steps:
        steps = _known_steps(state.tape, day.start, day.end)
        fields["hourly_steps"], fields["hourly_gaps"], fields["unworn_hours"] = _hours(state, day, steps)
        fields["peak_steps"], fields["cadence_minutes"] = cadence_of(steps)
    if active := _activity(state.basis.measures.placement, day):
        kept = _waking_values(state.tape, active[0], day.start, day.end)
        fields["transitions"] = transitions.transitions_of(kept, active[1])
    return fields


def _activity(placement: str, day: OpenDay) -> tuple[int, int] | None:
    """The row that tells activity from rest, and where activity begins."""
    if placement in ("auto", "hip") and Channel.COUNTS in day.channels:
        return rows.COUNTS, transitions.ACTIVE_HIP_COUNTS
    if placement == "wrist" and Channel.VECTOR_MAGNITUDE in day.channels:
        return rows.MAGNITUDE, transitions.ACTIVE_WRIST_MAGNITUDE
    return (rows.STEPS, transitions.ACTIVE_STEPS) if Channel.STEPS in day.channels else None


@kernel
def _known_steps(tape: Values, first: int, end: int) -> Values:
    """Fitbit's exports have no row for a minute without steps. Such a minute is worn, and has a level."""
    steps, levels, labels = (
        tape[rows.STEPS, first:end].copy(),
        tape[rows.LEVEL, first:end],
        tape[rows.LABEL, first:end],
    )
    for t in range(end - first):
        steps[t] += (steps[t] == MISSING) & (levels[t] != MISSING) & rows.is_worn(labels[t])
    return steps


@kernel
def _waking_values(tape: Values, row: int, first: int, end: int) -> Values:
    """From the minute before `first`, and MISSING unless worn and awake."""
    values, since = np.full(end - first + 1, MISSING, np.int32), max(first - 1, 0)
    given = _known_steps(tape, since, end) if row == rows.STEPS else tape[row, since:end].copy()
    labels, logged, estimated = (
        tape[rows.LABEL, since:end],
        tape[rows.SLEEP, since:end],
        tape[rows.ESTIMATE, since:end],
    )
    kept = values[since - first + 1 :]
    for t in range(end - since):
        waking = rows.is_worn(labels[t]) & (not rows.in_sleep(logged[t], estimated[t]))
        kept[t] = given[t] if waking else MISSING
    return values


def _hours(state: State, day: OpenDay, values: Values) -> tuple[tuple[int, ...] | None, ...]:
    """Each hour's sum, its unmeasured minutes, and the hours that were neither worn nor slept."""
    tallies = np.zeros((3, HOURS), np.int32)
    _add_hours(state.tape, day.start, values, _stretches(day.clock), tallies)
    sums, gaps, spent = tallies.tolist()
    unworn = tuple([hour for hour, kind in enumerate(spent) if kind == 1])
    return tuple(sums), tuple(gaps) if any(gaps) else None, unworn or None


@lru_cache(maxsize=8)
def _stretches(clock: DayClock) -> Values:
    """A row for each stretch of the day in one hour of the wall clock: the hour, its start and its end."""
    hours = [(hour, list(minutes)) for hour, minutes in groupby(range(clock.minutes), clock.hour)]
    return np.array([(hour, minutes[0], minutes[-1] + 1) for hour, minutes in hours], np.int32).reshape(-1, 3)


@kernel
def _add_hours(tape: Values, first: int, values: Values, stretches: Values, tallies: Values) -> None:
    """The last row is 0 for an hour not received, 1 for one received, and 2 for one worn or slept."""
    for stretch in range(len(stretches)):
        hour, start, end = stretches[stretch, 0], stretches[stretch, 1], stretches[stretch, 2]
        own, total, measured = values[start:end], 0, 0
        for minute in range(len(own)):
            total += max(own[minute], 0)
            measured += own[minute] != MISSING
        tallies[0, hour] += total
        tallies[1, hour] += end - start - measured
        for t in range(first + start, first + start + len(own)):
            if tallies[2, hour] == 2:
                break
            spent = rows.is_worn(tape[rows.LABEL, t]) or rows.in_sleep(
                tape[rows.SLEEP, t], tape[rows.ESTIMATE, t]
            )
            tallies[2, hour] = 1 + spent
