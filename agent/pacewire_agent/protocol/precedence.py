"""Which of two accounts of one day to believe, when they come from different databases.

A replacement Pi, or a database started afresh, may have seen only part of a day that its predecessor saw
whole. The later account wins unless it plainly has less.
"""

import datetime as dt

from msgspec import structs

from pacewire_agent.protocol.day_codec import decode_day
from pacewire_agent.protocol.messages import Kind
from pacewire_agent.protocol.minute_codec import decode_minutes
from pacewire_agent.protocol.records import DayRecord
from pacewire_agent.protocol.whole_day import sleep_spans

# A smaller loss is taken for a correction.
_TOLERATED_MINUTES = 60
_REVISED_BY_BEDTIME = (
    "bouts", "not_worn_minutes", "regular_minutes", "sleep_edges", "transitions", "unworn_hours",
    "waking_level_minutes",
)  # fmt: skip


def covers_less(kind: Kind, date: dt.date, later: bytes, earlier: bytes) -> bool:
    """Of two items' bodies. Raises `MessageError` if one is unreadable."""
    if later == earlier:
        return False
    if kind is Kind.DAYS:
        return _day_covers_less(decode_day(date, later), decode_day(date, earlier))
    return kind is Kind.MINUTES and _far_fewer(_measured_values(later), _measured_values(earlier))


def adds_nothing(
    kind: Kind, date: dt.date, later: bytes, earlier: bytes, *, minutes_whole: bool = False
) -> bool:
    """The stricter test, for a later account that is known to have been made from minutes with holes."""
    if kind is not Kind.DAYS:
        return kind is Kind.EVENTS or _measured_values(later) <= _measured_values(earlier)
    new, old = decode_day(date, later), decode_day(date, earlier)
    if not old.finished:
        return _day_covers_less(new, old)
    gains = [ours - theirs for ours, theirs in zip(_amounts(new), _amounts(old), strict=True)]
    # With a hole in the day before, the bedtime would come with a wrong regularity.
    return min(gains) < 0 or (max(gains) == 0 and not (minutes_whole and _adds_bedtime(new, old)))


def _adds_bedtime(later: DayRecord, earlier: DayRecord) -> bool:
    """The same day, with the sleep that only the next morning shows."""
    rest = structs.replace(later, **{name: getattr(earlier, name) for name in _REVISED_BY_BEDTIME})
    asleep = [sum(end - start for start, end in sleep_spans(record)) for record in (later, earlier)]
    return rest == earlier and asleep[0] > asleep[1]


def _amounts(record: DayRecord) -> tuple[int, ...]:
    return record.wear_minutes, record.steps or 0, record.counts or 0, record.heart_rate_minutes or 0


def _day_covers_less(later: DayRecord, earlier: DayRecord) -> bool:
    if not (later.wear_minutes and earlier.wear_minutes):
        return later.wear_minutes < earlier.wear_minutes
    if not later.finished and later.received_minutes < earlier.received_minutes:
        return True
    if later.heart_rate_minutes and _far_fewer(later.heart_rate_minutes, earlier.heart_rate_minutes or 0):
        return True
    if later.settings_version != earlier.settings_version:
        # Worn minutes do not compare across a change of the wear rule.
        return later.wear_rule == earlier.wear_rule and _far_fewer(later.wear_minutes, earlier.wear_minutes)
    return _far_fewer(later.wear_minutes, earlier.wear_minutes) or _lacks_context(later, earlier)


def _lacks_context(later: DayRecord, earlier: DayRecord) -> bool:
    """The same movement, but without the evening before or the source's own resting rate."""
    if not earlier.finished or (later.steps, later.counts) != (earlier.steps, earlier.counts):
        return False
    # What one account calls a sedentary bout across midnight, the other may rightly call sleep.
    carried_over = [
        any(bout.continued for bout in record.bouts) or (record.sleep_start_minute or 0) < 0
        for record in (later, earlier)
    ]
    if later.sleep_source and not earlier.sleep_source:
        carried_over[0] = True
    had_resting_rate = earlier.resting_hr is not None and not earlier.resting_hr_estimated
    return (
        carried_over == [False, True]
        or (had_resting_rate and later.resting_hr_estimated)
        or _knows_less_of_sleep(later, earlier)
    )


def _knows_less_of_sleep(later: DayRecord, earlier: DayRecord) -> bool:
    """It lacks the night or its log, or differs only in having less of the day before to compare with."""
    if earlier.sleep_source and not later.sleep_source:
        return True
    if earlier.in_bed_minutes and not later.in_bed_minutes:
        return True
    compared = [(record.regular_minutes or (0, 0))[1] for record in (later, earlier)]
    alike = structs.replace(later, regular_minutes=earlier.regular_minutes, transitions=earlier.transitions)
    return alike == earlier and compared[0] < compared[1]


def _far_fewer(later_minutes: int, earlier_minutes: int) -> bool:
    return later_minutes < earlier_minutes - (_TOLERATED_MINUTES if later_minutes else 0)


def _measured_values(body: bytes) -> int:
    return sum(value >= 0 for values in decode_minutes(body).values() for value in values)
