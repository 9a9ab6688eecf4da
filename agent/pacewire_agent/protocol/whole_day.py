"""What a record says of the whole day, worked out in one way for rows, pages and statistics."""

from collections import Counter
from typing import NamedTuple

from pacewire_agent.protocol.records import HOURS, PEAK_MINUTES, DayClock, DayRecord, Transitions

# A night lies within two dates, of which one can last 50 hours.
_LONGEST_NIGHT_MINUTES = 6000


class Composition(NamedTuple):
    """A calendar day's minutes, each in one part. They add up to its length, with None as nothing."""

    sleep: int | None
    sedentary: int | None
    light: int | None
    moderate: int | None
    vigorous: int | None
    not_worn: int
    not_received: int
    # Worn with no level; and where the night is unknown, the sedentary minutes and any other sleep.
    unclassified: int


def sleep_spans(record: DayRecord) -> list[tuple[int, int]]:
    """The start and end of each stretch of sleep within the calendar day."""
    edges = record.sleep_edges or ()
    return list(zip(edges[::2], edges[1::2], strict=True))


def composition(record: DayRecord) -> Composition | None:
    """None for a record of release 0.1.0, which did not tell sleep from sitting."""
    if (not_worn := record.not_worn_minutes) is None:
        return None
    sedentary, light, moderate, vigorous = record.waking_level_minutes or (None, None, None, None)
    sleep = None
    if record.sleep_source is None:
        sedentary = None
    else:
        sleep = sum(end - start for start, end in sleep_spans(record))
    parts = (sleep, sedentary, light, moderate, vigorous)
    rest = record.received_minutes - not_worn - sum(filter(None, parts))
    return Composition(*parts, not_worn, record.clock.minutes - record.received_minutes, rest)


def hour_minutes(clock: DayClock) -> list[int]:
    """The length of each hour on the wall clock: 120 for one that is repeated, 0 for one that is skipped."""
    if clock.ordinary:
        return [60] * HOURS
    lengths = Counter(map(clock.hour, range(clock.minutes)))
    return [lengths[hour] for hour in range(HOURS)]


def measured_hour_minutes(record: DayRecord) -> list[int]:
    lengths = hour_minutes(record.clock)
    return (
        [a - b for a, b in zip(lengths, record.hourly_gaps, strict=True)] if record.hourly_gaps else lengths
    )


def hourly(record: DayRecord, sums: tuple[int, ...] | None) -> list[int | None] | None:
    """`sums`, with None for each hour in which nothing was measured."""
    if sums is None:
        return None
    known = measured_hour_minutes(record)
    return [total if minutes or total else None for total, minutes in zip(sums, known, strict=True)]


def peak_cadence(record: DayRecord, minutes: int) -> float | None:
    peaks = record.peak_steps
    return None if peaks is None else round(peaks[PEAK_MINUTES.index(minutes)] / minutes, 4)


def transition_chances(counted: tuple[int, ...] | None) -> tuple[float | None, float | None]:
    """From activity to rest and from rest to activity, each minute. Both need some of each."""
    if counted is None or not ((found := Transitions(*counted)).active_minutes and found.rest_minutes):
        return None, None
    return (
        round(found.active_bouts / found.active_minutes, 6),
        round(found.rest_bouts / found.rest_minutes, 6),
    )


def regularity_index(matching_minutes: int, compared_minutes: int) -> float | None:
    return round(200 * matching_minutes / compared_minutes - 100, 3) if compared_minutes else None


def fault(record: DayRecord) -> str | None:
    """What no agent could have meant by these fields, if anything."""
    day, edges = record.clock.minutes, record.sleep_edges or ()
    night = (record.sleep_start_minute, record.sleep_end_minute, record.sleep_minutes)
    if record.sleep_source or night != (None, None, None):
        start, end, asleep = night
        if start is None or end is None or asleep is None:
            return "a night without a start, an end or a length"
        if not 0 <= end <= day or not asleep <= end - start <= _LONGEST_NIGHT_MINUTES:
            return "a night that does not fit its date"
    if len(edges) % 2 or max(edges, default=0) > day:
        return "sleep outside the day"
    if (parts := composition(record)) and parts.unclassified < 0:
        return "parts that add up to more than the day"
    hours = (record.hourly_steps, record.hourly_counts, record.hourly_gaps)
    if any(each is not None and len(each) != HOURS for each in hours):
        return "other than 24 hours"
    if max(record.unworn_hours or (0,)) >= HOURS or min(measured_hour_minutes(record)) < 0:
        return "hours that the day does not have"
    if record.regular_minutes and not record.regular_minutes[0] <= record.regular_minutes[1] <= day:
        return "more regular minutes than were compared"
    return None
