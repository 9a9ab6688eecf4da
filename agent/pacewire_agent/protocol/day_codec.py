"""A day record's bytes. docs/protocol.md gives the layout.

The fields that nearly every day has sit in a fixed order behind one flags number. All others are
extensions (tag, length, bytes), and a reader skips the tags it does not know.
"""

import datetime as dt
from collections.abc import Iterator
from itertools import accumulate, pairwise
from typing import Any

from pacewire_agent.protocol import whole_day
from pacewire_agent.protocol.errors import MessageError
from pacewire_agent.protocol.records import (
    Bout,
    BoutKind,
    DayClock,
    DayRecord,
    Segment,
    WearRule,
)
from pacewire_agent.protocol.tags import TaggedFields
from pacewire_agent.protocol.varint import Reader, pack, zigzag

# Crossing the date line eastwards repeats a date, which can then last 50 hours.
MAX_DAY_MINUTES = 3000
MAX_UTC_OFFSET_MINUTES = 1439

_WEAR_RULES = tuple(WearRule)
_BOUT_KINDS = tuple(BoutKind)

_RULE_MASK = 0b111
_VALID, _UNFINISHED, _STEPS, _QUANTILES, _LEVELS, _HEART, _RESTING, _ESTIMATED, _ZONE, _BOUTS, _OFFSET = (
    1 << bit for bit in range(3, 14)
)
# The extensions that take more than a `Tag` on their field can say.
_CLOCK, _RECEIVED, _MIDDAY, _SEGMENTS = 1, 2, 5, 7
_TAGGED = TaggedFields(DayRecord)


def encode_day(record: DayRecord) -> bytes:
    """The record's body. Its date and revision travel in the item around it."""
    flags = _WEAR_RULES.index(record.wear_rule)
    flags |= _VALID * record.valid | _UNFINISHED * (not record.finished)
    flags |= _ESTIMATED * record.resting_hr_estimated
    numbers = [record.settings_version, record.wear_minutes]
    for flag, values in _fixed_fields(record):
        flags |= flag
        numbers += values
    body = pack([flags, *numbers])
    extensions = [(tag, pack(values)) for tag, values in _extensions(record)]
    for tag, packed in sorted([*extensions, *_TAGGED.blocks(record)]):
        body += pack([tag, len(packed)]) + packed
    return body


def _fixed_fields(record: DayRecord) -> Iterator[tuple[int, list[int]]]:
    if record.steps is not None:
        yield _STEPS, [record.steps, _optional(record.pa_minutes)]
    if (quantiles := record.quantile_minutes) is not None:
        yield _QUANTILES, [len(quantiles), *(b - a for a, b in pairwise((0, *quantiles)))]
    if record.level_minutes is not None:
        yield _LEVELS, list(record.level_minutes)
    if record.heart_rate_minutes is not None or record.imputed_minutes is not None:
        yield _HEART, [_optional(record.heart_rate_minutes), _optional(record.imputed_minutes)]
    if record.resting_hr is not None:
        yield _RESTING, [record.resting_hr]
    if record.zone_floor_bpm is not None:
        yield _ZONE, [round(record.zone_floor_bpm * 100), _optional(record.target_minutes)]
    if record.bouts:
        yield _BOUTS, _bout_numbers(record.bouts)
    if record.clock.utc_offset_minutes is not None:
        yield _OFFSET, [zigzag(record.clock.utc_offset_minutes)]


def _extensions(record: DayRecord) -> Iterator[tuple[int, list[int]]]:
    clock = record.clock
    if not clock.ordinary:
        yield _CLOCK, [clock.minutes, *(n for at, by in clock.shifts for n in (at, zigzag(by)))]
    if record.received_minutes != clock.minutes:
        yield _RECEIVED, [record.received_minutes]
    if record.midday_minute != _middle(record.quantile_minutes):
        yield _MIDDAY, [_optional(record.midday_minute)]
    if record.segments is not None:
        scale = _segment_scale(record.segments_of_counts)
        parts = ((s.minutes, round(s.mean * scale), round(s.sd * scale)) for s in record.segments)
        yield _SEGMENTS, [int(record.segments_of_counts), *(n for part in parts for n in part)]


def _bout_numbers(bouts: tuple[Bout, ...]) -> list[int]:
    numbers, previous_start = [len(bouts)], 0
    for bout in sorted(bouts, key=lambda bout: (bout.start_minute, _BOUT_KINDS.index(bout.kind))):
        # The kind rides with the start, which needs two bytes anyway, so the length usually fits in one.
        place = (bout.start_minute - previous_start) << 3 | bout.continued << 2 | _BOUT_KINDS.index(bout.kind)
        numbers += [place, bout.minutes]
        previous_start = bout.start_minute
    return numbers


def decode_day(date: dt.date, body: bytes) -> DayRecord:
    """Raises `MessageError` for bytes that no agent could have meant."""
    reader = Reader(body)
    flags = reader.number()
    if flags >= _OFFSET << 1 or flags & _RULE_MASK >= len(_WEAR_RULES):
        raise MessageError("The record has flags that this version does not know.", "Upgrade the server.")
    fields = _read_fixed_fields(flags, reader)
    while not reader.done:
        _read_extension(reader.number(), reader.block(), fields)
    fields.setdefault("received_minutes", fields["clock"].minutes)
    record = DayRecord(date=date, **fields)
    _check(record)
    return record


def _read_fixed_fields(flags: int, reader: Reader) -> dict[str, Any]:
    number = reader.number
    fields: dict[str, Any] = {
        "wear_rule": _WEAR_RULES[flags & _RULE_MASK],
        "valid": bool(flags & _VALID),
        "finished": not flags & _UNFINISHED,
        "resting_hr_estimated": bool(flags & _ESTIMATED),
        "settings_version": number(),
        "wear_minutes": number(),
    }
    if flags & _STEPS:
        fields.update(steps=number(), pa_minutes=_read_optional(reader))
    if flags & _QUANTILES:
        quantiles = tuple(accumulate([number() for _ in range(number())]))
        fields.update(quantile_minutes=quantiles, midday_minute=_middle(quantiles))
    if flags & _LEVELS:
        fields["level_minutes"] = number(), number(), number(), number()
    if flags & _HEART:
        fields.update(heart_rate_minutes=_read_optional(reader), imputed_minutes=_read_optional(reader))
    if flags & _RESTING:
        fields["resting_hr"] = number()
    if flags & _ZONE:
        fields.update(zone_floor_bpm=number() / 100, target_minutes=_read_optional(reader))
    if flags & _BOUTS:
        fields["bouts"] = tuple(_read_bouts(reader))
    fields["clock"] = DayClock(utc_offset_minutes=reader.signed() if flags & _OFFSET else None)
    return fields


def _read_extension(tag: int, block: bytes, fields: dict[str, Any]) -> None:
    reader = Reader(block)
    number = reader.number
    if tag == _CLOCK:
        minutes, shifts = number(), []
        while not reader.done:
            shifts.append((number(), reader.signed()))
        fields["clock"] = DayClock(minutes, fields["clock"].utc_offset_minutes, tuple(shifts))
    elif tag == _RECEIVED:
        fields["received_minutes"] = number()
    elif tag == _MIDDAY:
        fields["midday_minute"] = _read_optional(reader)
    elif tag == _SEGMENTS:
        of_counts, segments = bool(number()), []
        scale = _segment_scale(of_counts)
        while not reader.done:
            segments.append(Segment(number(), number() / scale, number() / scale))
        fields.update(segments=tuple(segments), segments_of_counts=of_counts)
    else:
        fields.update(_TAGGED.read_block(tag, block))


def _read_bouts(reader: Reader) -> Iterator[Bout]:
    start = 0
    for _ in range(reader.number()):
        place = reader.number()
        start += place >> 3
        yield Bout(_BOUT_KINDS[place & 0b11], start, reader.number(), bool(place & 0b100))


def _check(record: DayRecord) -> None:
    clock = record.clock
    if not 0 < clock.minutes <= MAX_DAY_MINUTES:
        raise MessageError(f"The record claims a day of {clock.minutes} minutes.")
    offsets = accumulate((by for at, by in sorted(clock.shifts) if at), initial=clock.utc_offset_minutes or 0)
    moves = [abs(by) for _, by in clock.shifts]
    if max(map(abs, offsets)) > MAX_UTC_OFFSET_MINUTES or sum(moves) > 2 * MAX_DAY_MINUTES:
        raise MessageError("The record has a clock that no place on earth keeps.")
    longest = max(
        record.received_minutes,
        record.wear_minutes,
        record.pa_minutes or 0,
        record.midday_minute or 0,
        record.target_minutes or 0,
        (record.heart_rate_minutes or 0) + (record.imputed_minutes or 0),
        sum(record.level_minutes or ()),
        *_TAGGED.minutes(record),
        sum(segment.minutes for segment in record.segments or ()),
        *(record.quantile_minutes or ())[-1:],
        *(bout.start_minute + bout.minutes for bout in record.bouts),
    )
    if longest > clock.minutes:
        raise MessageError(f"The record puts {longest} minutes into a day of {clock.minutes}.")
    if record.valid and not record.finished:
        raise MessageError("The record calls an unfinished day valid.")
    if fault := whole_day.fault(record):
        raise MessageError(f"The record has {fault}.")


def _middle(quantiles: tuple[int, ...] | None) -> int | None:
    """With an odd K the activity midday is one of the quantiles, and need not be sent."""
    return quantiles[len(quantiles) // 2] if quantiles and len(quantiles) % 2 else None


def _segment_scale(of_counts: bool) -> int:
    return 1 if of_counts else 10


def _optional(value: int | None) -> int:
    return 0 if value is None else value + 1


def _read_optional(reader: Reader) -> int | None:
    value = reader.number()
    return value - 1 if value else None
