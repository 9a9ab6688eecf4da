"""What the band's files and queries hold, in seconds since 1970 on its clock. Raises only `BadReply`."""

import datetime as dt
import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from pacewire_agent.minutes import MISSING, Channel, SleepState
from pacewire_agent.sources.ble.history.driver import BadReply, Minutes
from pacewire_agent.sources.ble.history.polar.protobuf import Message, field, fields
from pacewire_agent.sources.sleep_logs import LONGEST_LOG_SECONDS, Waking

_NOT_WORN = 8
# By the band's class: sleep, sedentary, light, two that are moderate and two that are vigorous.
_INTENSITIES = {1: 0, 2: 0, 3: 1, 4: 2, 5: 2, 6: 3, 7: 3}
_AWAKE_PHASE, _UNKNOWN_PHASE = -2, 0
_HIGH_ACTIVITY = 1
# A day, with room for a clock that was set back in it.
_LONGEST_FILE_SECONDS = 50 * 3600
_MOST_ENTRIES = 2_000


@dataclass(frozen=True)
class Activity:
    utc_offset_minutes: int
    minutes: Minutes  # by the band's own UTC minute


@dataclass(frozen=True)
class HeartRates:
    date: dt.date
    samples: list[tuple[int, int]]  # (seconds since 1970 on the band's local clock, bpm)


@dataclass(frozen=True)
class Sleep:
    start: int
    end: int
    wakings: list[Waking]


def read_listing(data: bytes) -> dict[str, int]:
    """Each entry's size. A folder's name ends in a slash."""
    if len(entries := Message(data).messages(1)) > _MOST_ENTRIES:
        raise BadReply(f"a folder lists {len(entries)} entries")
    return {entry.block(1).decode("latin-1"): entry.number(2, 0) for entry in entries}


def read_activity(data: bytes) -> Activity:
    file = Message(data)
    start, offset = _stamp(file.message(1)), _offset(file.message(1))
    steps = _by_minute(start, _seconds(file.message(3)), file.numbers(5))
    mets = _by_minute(start, _seconds(file.message(2)), file.floats(4))
    changes = sorted(
        ((_stamp(change.message(2)), change.number(1)) for change in file.messages(7)), key=lambda c: c[0]
    )
    moments = [at for at, _ in changes]
    minutes: Minutes = {
        Channel.STEPS: {minute: int(sum(values)) for minute, values in steps.items()},
        Channel.METS: {minute: _tenths(values) for minute, values in mets.items()},
        Channel.INTENSITY: {},
        Channel.WORN: {},
    }
    for minute in steps:
        passed = bisect_right(moments, 60 * minute + 30)
        level = changes[passed - 1][1] if passed else None
        minutes[Channel.INTENSITY][minute] = _INTENSITIES.get(level or 0, MISSING)
        minutes[Channel.WORN][minute] = 1 if level in _INTENSITIES else 0 if level == _NOT_WORN else MISSING
    return Activity(offset, minutes)


def read_heart_rates(data: bytes) -> HeartRates:
    file = Message(data)
    date, samples = _date(file.message(1)), []
    for group in file.messages(2):
        at, rates = _midnight(date) + int(_time_of_day(group.message(2))), group.numbers(3)
        # Only in high activity does a group run on, by the second.
        step = int(group.number(1, 0) == _HIGH_ACTIVITY)
        if step * len(rates) > _LONGEST_FILE_SECONDS:
            raise BadReply("a run of heart rates is longer than a day")
        samples += [(at + step * place, bpm) for place, bpm in enumerate(rates) if bpm]
    return HeartRates(date, samples)


def read_sleep(data: bytes) -> Sleep:
    file = Message(data)
    start, end = int(_stamp(file.message(1))), int(_stamp(file.message(2)))
    if not 0 <= end - start <= LONGEST_LOG_SECONDS:
        raise BadReply("a sleep ends before it starts, or lasts for over a day")
    phases = sorted((start + phase.number(1, 0), phase.number(2, 0)) for phase in file.messages(5))
    ends = [*(at for at, _ in phases[1:]), end]
    states = {_AWAKE_PHASE: SleepState.AWAKE, _UNKNOWN_PHASE: SleepState.RESTLESS}
    wakings = [
        (min(max(at, start), end), min(max(until, start), end), states[state])
        for (at, state), until in zip(phases, ends, strict=False)
        if state in states
    ]
    return Sleep(start, end, wakings)


def read_clock(data: bytes) -> float:
    reply = Message(data)
    return _local_seconds(reply) - 60 * _offset(reply, 3)


def read_free_bytes(data: bytes) -> int:
    reply = Message(data)
    return max(reply.number(1) * reply.number(3), 0)


def date_fields(date: dt.date) -> bytes:
    return fields(date.year, date.month, date.day)


def moment_fields(seconds: float) -> bytes:
    """The date and the time of day, which begin every kind of stamp."""
    at = dt.datetime.fromtimestamp(seconds, dt.UTC)
    return fields(date_fields(at), fields(at.hour, at.minute, at.second, at.microsecond // 1000))


def utc_stamp(seconds: float) -> bytes:
    return moment_fields(seconds) + field(3, True)


def _by_minute(start: float, interval: float, values: Iterable[float]) -> dict[int, list[float]]:
    if not 1 <= interval <= 60:
        raise BadReply(f"its samples are {interval:g} s apart")
    minutes = defaultdict(list)
    for place, value in enumerate(values):
        if place * interval > _LONGEST_FILE_SECONDS:
            raise BadReply("a day's file is far longer than a day")
        minutes[int((start + (place + 0.5) * interval) // 60)].append(value)
    return minutes


def _tenths(mets: list[float]) -> int:
    mean = sum(mets) / len(mets)
    return int(10 * mean + 0.5) if math.isfinite(mean) and mean > 0 else MISSING


def _stamp(stamp: Message) -> float:
    return _local_seconds(stamp) - 60 * _offset(stamp)


def _offset(stamp: Message, number: int = 4) -> int:
    if abs(minutes := stamp.number(number, 0)) > 15 * 60:
        raise BadReply(f"no zone is {minutes} minutes from UTC")
    return minutes


def _local_seconds(stamp: Message) -> float:
    return _midnight(_date(stamp.message(1))) + _time_of_day(stamp.message(2))


def _date(date: Message) -> dt.date:
    try:
        found = dt.date(date.number(1), date.number(2), date.number(3))
    except (ValueError, OverflowError):
        raise BadReply("it holds an impossible date") from None
    if not 1970 <= found.year < 2200:
        raise BadReply(f"it is dated {found}")
    return found


def _midnight(date: dt.date) -> int:
    return (date - dt.date(1970, 1, 1)).days * 86_400


def _time_of_day(time: Message) -> float:
    if not 0 <= (seconds := _seconds(time)) <= 86_400:
        raise BadReply("it holds an impossible time of day")
    return seconds


def _seconds(time: Message) -> float:
    return 3600 * time.number(1, 0) + 60 * time.number(2, 0) + time.number(3, 0) + time.number(4, 0) / 1000
