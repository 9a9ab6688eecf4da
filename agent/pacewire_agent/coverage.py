"""Which of two accounts of one day to believe, when they come from different databases.

A replacement Pi, or a database started afresh, may have seen only part of a day that its predecessor saw
whole. The later account wins unless it plainly has less.
"""

import datetime as dt
from itertools import zip_longest

from pacewire_agent.protocol.day_codec import decode_day
from pacewire_agent.protocol.messages import Kind
from pacewire_agent.protocol.minute_codec import decode_minutes
from pacewire_agent.protocol.records import DayRecord

# A smaller loss is taken for a correction.
_TOLERATED_MINUTES = 60


def covers_less(kind: Kind, date: dt.date, later: bytes, earlier: bytes) -> bool:
    """Of two items' bodies. Raises `MessageError` if one is unreadable."""
    if later == earlier:
        return False
    if kind is Kind.DAYS:
        return _day_covers_less(decode_day(date, later), decode_day(date, earlier))
    return kind is Kind.MINUTES and _far_fewer(_measured_minutes(later), _measured_minutes(earlier))


def _day_covers_less(later: DayRecord, earlier: DayRecord) -> bool:
    if not (later.wear_minutes and earlier.wear_minutes):
        return later.wear_minutes < earlier.wear_minutes
    if not later.finished and later.received_minutes < earlier.received_minutes:
        return True
    if later.settings_version != earlier.settings_version:
        # Worn minutes do not compare across a change of the wear rule.
        return later.wear_rule == earlier.wear_rule and _far_fewer(later.wear_minutes, earlier.wear_minutes)
    return _far_fewer(later.wear_minutes, earlier.wear_minutes) or _lacks_the_evening_before(later, earlier)


def _lacks_the_evening_before(later: DayRecord, earlier: DayRecord) -> bool:
    same_movement = (later.steps, later.counts) == (earlier.steps, earlier.counts)
    carried_over = [any(bout.continued for bout in record.bouts) for record in (later, earlier)]
    return same_movement and earlier.finished and carried_over == [False, True]


def _far_fewer(later_minutes: int, earlier_minutes: int) -> bool:
    return later_minutes < earlier_minutes - (_TOLERATED_MINUTES if later_minutes else 0)


def _measured_minutes(body: bytes) -> int:
    return sum(max(values) >= 0 for values in zip_longest(*decode_minutes(body).values(), fillvalue=-1))
