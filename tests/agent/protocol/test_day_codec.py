import datetime as dt
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec import structs

from pacewire_agent.protocol.day_codec import decode_day, encode_day
from pacewire_agent.protocol.day_rows import bout_rows, day_row
from pacewire_agent.protocol.errors import MessageError
from pacewire_agent.protocol.records import Bout, BoutKind, DayClock, DayRecord, Segment, WearRule
from pacewire_agent.protocol.varint import MAX_VALUE, Reader, pack, zigzag

DATE = dt.date(2026, 3, 29)


def maybe(strategy):
    return st.none() | strategy


@st.composite
def records(draw):
    minutes = st.integers(0, 300)
    levels = st.tuples(minutes, minutes, minutes, minutes)
    shifts = draw(st.sampled_from([(), ((120, 60),), ((0, 60), (700, -120))]))
    clock = DayClock(1440 - sum(by for _, by in shifts), draw(maybe(st.integers(-720, 840))), shifts)
    finished, steps = draw(st.booleans()), draw(maybe(st.integers(0, 100_000)))
    floor, calibrated = draw(maybe(st.integers(5000, 20_000))), draw(maybe(levels))
    pattern, of_counts = draw(maybe(st.integers(1, 20))), draw(st.booleans())
    scaled = st.integers(0, 9000).map(lambda n: n / (1 if of_counts else 10))
    segments = draw(maybe(st.lists(st.builds(Segment, st.integers(30, 100), scaled, scaled), max_size=12)))
    bouts = st.builds(Bout, st.sampled_from(BoutKind), st.integers(0, 1000), minutes, st.booleans())
    return DayRecord(
        date=DATE,
        clock=clock,
        received_minutes=draw(st.just(clock.minutes) | minutes),
        finished=finished,
        settings_version=draw(st.integers(0, 1000)),
        wear_rule=draw(st.sampled_from(WearRule)),
        wear_minutes=draw(st.integers(0, 1380)),
        valid=finished and draw(st.booleans()),
        steps=steps,
        unplaced_steps=draw(minutes),
        pa_minutes=None if steps is None else draw(maybe(minutes)),
        counts=draw(maybe(st.integers(0, 10**8))),
        quantile_minutes=draw(maybe(st.lists(st.integers(1, 1380), max_size=40).map(sorted).map(tuple))),
        midday_minute=draw(maybe(minutes)),
        level_minutes=draw(maybe(levels)),
        calibrated_level_minutes=calibrated,
        calibration_version=None if calibrated is None else draw(maybe(minutes)),
        heart_rate_minutes=draw(maybe(minutes)),
        imputed_minutes=draw(maybe(minutes)),
        resting_hr=draw(maybe(st.integers(30, 120))),
        resting_hr_estimated=draw(st.booleans()),
        zone_floor_bpm=None if floor is None else floor / 100,
        target_minutes=None if floor is None else draw(maybe(minutes)),
        bouts=tuple(
            sorted(draw(st.lists(bouts, unique_by=lambda b: b.start_minute)), key=lambda b: b.start_minute)
        ),
        segments=None if segments is None else tuple(segments),
        segments_of_counts=segments is not None and of_counts,
        pattern=pattern,
        pattern_version=None if pattern is None else draw(maybe(minutes)),
    )


@given(records())
def test_a_record_comes_back_whole(record):
    assert decode_day(DATE, encode_day(record)) == record


@given(records(), st.integers(9, 5000), st.binary(max_size=40))
def test_a_field_from_a_later_version_is_skipped(record, tag, content):
    assert decode_day(DATE, encode_day(record) + pack([tag, len(content)]) + content) == record


@settings(max_examples=300)
@given(records(), st.data())
def test_damaged_bytes_are_refused_or_give_a_record_that_can_be_shown(record, data):
    body = bytearray(encode_day(record))
    for _ in range(data.draw(st.integers(1, 3))):
        at = data.draw(st.integers(0, len(body)))
        body[at : at + data.draw(st.integers(0, 2))] = data.draw(st.binary(max_size=5))
    with suppress(MessageError):
        survivor = decode_day(DATE, bytes(body))
        assert day_row("P1", survivor)["wear_minutes"] <= survivor.clock.minutes
        assert len(bout_rows("P1", survivor)) == len(survivor.bouts)


def test_zero_and_missing_stay_apart():
    zero = DayRecord(
        date=DATE, steps=0, pa_minutes=0, zone_floor_bpm=120, target_minutes=0, imputed_minutes=0
    )
    assert decode_day(DATE, encode_day(zero)) == zero
    missing = decode_day(DATE, encode_day(DayRecord(date=DATE)))
    assert (missing.steps, missing.pa_minutes, missing.target_minutes, missing.imputed_minutes) == (None,) * 4


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"wear_minutes": 1441}, "1441 minutes into a day of 1440"),
        ({"bouts": (Bout(BoutKind.CADENCE, 1435, 10),)}, "1445 minutes"),
        ({"clock": DayClock(9000)}, "a day of 9000 minutes"),
        ({"clock": DayClock(1440, 1400, ((5, 600),))}, "no place on earth"),
        ({"valid": True, "finished": False}, "unfinished day valid"),
    ],
)
def test_an_impossible_day_is_refused(change, reason):
    with pytest.raises(MessageError, match=reason):
        decode_day(DATE, encode_day(structs.replace(DayRecord(date=DATE), **change)))


@given(st.lists(st.integers(0, MAX_VALUE)), st.integers(-(2**30), 2**30 - 1))
def test_numbers_come_back(values, signed):
    reader = Reader(pack([*values, zigzag(signed)]))
    assert [reader.number() for _ in values] == values
    assert reader.signed() == signed
    assert reader.done


@pytest.mark.parametrize("data", [b"", b"\x80", b"\xff\xff\xff\xff\x7f", b"\x80" * 20])
def test_a_cut_or_endless_number_is_refused(data):
    with pytest.raises(MessageError):
        Reader(data).number()
