"""Nights, the day's composition and its hours: each rule on a case made for it, and the kernels' twins."""

import datetime as dt
import random
from dataclasses import replace

import numpy as np
import pytest
from msgspec import structs

from pacewire_agent import measures
from pacewire_agent.minutes import MISSING, Channel, Series
from pacewire_agent.protocol.day_codec import decode_day, encode_day
from pacewire_agent.protocol.day_rows import bout_rows, day_row
from pacewire_agent.protocol.errors import MessageError
from pacewire_agent.protocol.messages import Kind
from pacewire_agent.protocol.precedence import covers_less
from pacewire_agent.protocol.records import BoutKind, DayRecord
from pacewire_agent.protocol.whole_day import composition
from tests.agent.measures import plain
from tests.agent.measures import plain_whole_day as twins
from tests.agent.measures.test_measurer import MONDAY, in_pieces, latest_records, recording_of, settings_with
from tests.sleepers import sleeper

DAY = 1440
PARTS = (
    *("day_sleep_minutes", "waking_sedentary_minutes", "waking_light_minutes", "waking_moderate_minutes"),
    *("waking_vigorous_minutes", "not_worn_minutes", "not_received_minutes"),
)


def rows(recording, **choices):
    return [day_row("p", record) for record in measures.summarize(recording, settings_with(**choices))]


def night(row):
    times = (row[name] and f"{row[name]:%d %H:%M}" for name in ("sleep_start", "sleep_end"))
    return *times, row["sleep_minutes"], row["sleep_source"]


def changed(recording, channel, *spans):
    """Each span is its first minute, its end and its value."""
    held = recording.channels.get(channel)
    values = held.values.copy() if held else np.full_like(recording.channels[Channel.STEPS].values, MISSING)
    for first, end, value in spans:
        values[first:end] = value
    return replace(
        recording, channels={**recording.channels, channel: Series(recording.first_minute, values)}
    )


def test_a_night_belongs_to_the_date_it_ends_and_each_minute_to_its_own_day():
    logs = [
        (DAY - 100, DAY + 400, 1),
        (DAY + 100, DAY + 120, 3),
        (DAY + 840, DAY + 880, 1),
        (2 * DAY - 30, 2 * DAY + 300, 1),
    ]
    _, row, _ = rows(changed(sleeper(3, MONDAY), Channel.SLEEP, *logs))
    assert night(row) == ("05 22:20", "06 06:40", 480, "device")
    assert (row["nap_minutes"], row["in_bed_minutes"], row["day_sleep_minutes"]) == (40, 540, 400 + 40 + 30)
    assert sum(row[name] for name in PARTS) == DAY and sum(row["level_minutes"]) == DAY


def test_logs_an_hour_apart_are_one_sleep_and_an_afternoons_nap_is_not_the_night():
    split = changed(sleeper(2, MONDAY), Channel.SLEEP, (DAY, DAY + 100, 1), (DAY + 160, DAY + 400, 1))
    assert night(rows(split)[1]) == ("06 00:00", "06 06:40", 340, "device")
    _, row = rows(changed(sleeper(2, MONDAY), Channel.SLEEP, (DAY + 840, DAY + 900, 1)))
    assert (night(row), row["nap_minutes"]) == (("05 23:00", "06 07:00", 480, "steps-heart-rate"), 60)


def test_no_log_is_not_no_sleep():
    _, row = rows(sleeper(2, MONDAY), estimate_sleep=False)
    assert [row[name] for name in ("sleep_minutes", "day_sleep_minutes", "waking_sedentary_minutes")] == [
        None
    ] * 3
    assert row["unclassified_minutes"] == row["level_minutes"][0]


def test_heart_rate_tells_a_sleeper_from_a_tracker_on_the_table_and_steps_alone_say_so():
    off = changed(sleeper(2, MONDAY), Channel.HEART_RATE, (DAY - 60, DAY + 420, MISSING))
    assert night(rows(off)[1]) == (None,) * 4
    assert night(rows(sleeper(2, MONDAY, heart_rate=False))[1]) == ("05 23:00", "06 07:00", 480, "steps")
    strap = changed(sleeper(2, MONDAY, heart_rate=False), Channel.HEART_RATE, (1000, 1060, 130))
    assert rows(strap)[1]["sleep_source"] == "steps"


def test_a_tracker_in_a_drawer_does_not_sleep():
    stored = changed(sleeper(5, MONDAY, heart_rate=False), Channel.STEPS, (DAY + 1200, 3 * DAY + 540, 0))
    assert [row["sleep_source"] for row in rows(stored)] == [None, "steps", None, None, "steps"]


def test_a_wrist_device_on_the_table_does_not_sleep():
    counts = ([900] * 1380 + ([0] * 39 + [60]) * 12) + [900] * 960 + [0] * 480 + [900] * 1020
    found = rows(recording_of(counts=counts), placement="wrist")
    assert [row["sleep_source"] for row in found] == [None, "counts", None]


def test_sedentary_bouts_leave_sleep_out_and_level_minutes_do_not():
    recording = sleeper(3, MONDAY, logged=True)
    recording = changed(
        changed(recording, Channel.STEPS, (DAY + 1300, 2 * DAY, 0)),
        Channel.INTENSITY,
        (DAY + 1300, 2 * DAY, 0),
    )
    record = measures.summarize(recording, settings_with())[1]
    (bout,) = bout_rows("p", record)
    assert (bout["kind"], f"{bout['end']:%R}", bout["includes_sleep"]) == (BoutKind.SEDENTARY, "23:00", False)
    assert record.level_minutes[0] - record.waking_level_minutes[0] == 480


def test_a_study_can_ask_for_waking_hours():
    short = changed(sleeper(3, MONDAY, logged=True), Channel.HEART_RATE, (DAY + 720, DAY + 1380, MISSING))
    short = changed(short, Channel.STEPS, (DAY + 720, DAY + 1380, 0))
    assert [rows(short, valid_day_waking=waking)[1]["valid"] for waking in (False, True)] == [True, False]


@pytest.mark.parametrize(("month", "day", "second_hour", "elapsed"), [(3, 28, None, 420), (10, 24, 120, 540)])
def test_through_a_clock_change_durations_are_elapsed_and_hours_on_the_wall(month, day, second_hour, elapsed):
    start = dt.datetime(2026, month, day, 22 - (month == 10), tzinfo=dt.UTC)
    recording = recording_of(
        start, "Europe/Berlin", steps=[1] * 1600, sleep=[1] * elapsed + [MISSING] * (1600 - elapsed)
    )
    row = rows(recording)[1]
    assert night(row) == (f"{day} 23:00", f"{day + 1} 07:00", elapsed, "device")
    assert (
        row["hourly_steps"][1:4] == [60, second_hour, 60]
        and sum(row[name] for name in PARTS) == row["day_minutes"]
    )


def test_an_hour_not_received_is_no_zero():
    (row,) = rows(recording_of(steps=[0] * 120 + [5] * 90))
    assert (row["hourly_steps"], row["unworn_hours"]) == ([0, 0, 300, 150] + [None] * 20, [0, 1])


def test_the_source_of_the_levels_is_named():
    def source(**channels):
        return rows(recording_of(steps=[30] * 600 + [0] * 840, heart_rate=[70] * DAY, **channels))[0][
            "level_source"
        ]

    mets = [35] * 600 + [10] * 840
    assert source(intensity=[1] * 600 + [MISSING] * 840, mets_x10=mets) == "device"
    assert source(intensity=[1] * 300 + [MISSING] * 1140, mets_x10=mets) == "mixed"
    assert (source(mets_x10=mets), source(counts=[0] * DAY), source()) == ("mets", "hip-counts", "steps")


def restless_days(rng):
    """Nights of every kind and length, with the faults that decide between them."""
    recording, end = sleeper(4, MONDAY, heart_rate=rng.random() < 0.6), 4 * DAY
    moving = recording.channels[Channel.STEPS].values > 0
    counts = np.where(np.convolve(moving, [1] * 10)[:end], 400, 60 * (np.arange(end) % 37 == 0))
    recording = changed(recording, Channel.COUNTS, (0, end, counts))
    for channel, values, count in (
        (Channel.STEPS, [0, 0, 4, 60, MISSING], 8),
        (Channel.HEART_RATE, [MISSING, 60], 3),
        (Channel.COUNTS, [0, 0, 70, 900], 12),
        (Channel.SLEEP, [1, 1, 2, 3], rng.choice([0, 3, 9])),
    ):
        for first in rng.sample(range(end), count):
            length = rng.choice([1, 12, 59, 61, 179, 181, 500])
            recording = changed(recording, channel, (first, first + length, rng.choice(values)))
    return list(recording.days())


@pytest.mark.parametrize("seed", range(16))
def test_nights_found_piece_by_piece_equal_the_plain_loops(seed):
    rng = random.Random(seed)
    placement, scoring = rng.choice(["hip", "wrist"]), rng.choice(["cole-kripke", "sadeh"])
    settings, days = settings_with(placement=placement, sleep_scoring=scoring), restless_days(rng)
    measurer, records = measures.Measurer(settings), {}
    for piece in (piece for day in days for piece in in_pieces(rng, day)):
        if rng.random() < 0.3:
            measurer = measures.Measurer(settings, state=measurer.save())
        found = latest_records(measurer, [piece], records)
    assert found == plain.day_records(days, settings)
    assert any(record.sleep_source for record in found)
    assert {sum(filter(None, composition(record))) for record in found} == {DAY}


@pytest.mark.parametrize("seed", range(10))
def test_the_functions_on_arrays_equal_their_twins(seed):
    rng = random.Random(seed)
    values = [
        v
        for _ in range(90)
        for v in [rng.choice([0, 0, 0, MISSING, 7, 50, 99, 130, 350])] * rng.randint(1, 40)
    ]
    for algorithm in ("cole-kripke", "sadeh"):
        asleep = twins.scores(values, algorithm)
        assert measures.sleep_scores(values, algorithm).tolist() == asleep
        assert measures.sleep_periods(asleep, 3, 12, 20, 200) == twins.periods(asleep, 3, 12, 20, 200)
    assert measures.day_cadence(values) == twins.cadence(values)
    assert measures.day_transitions(values, 50) == twins.transitions(values, 50)
    steps = [value * (not 600 < t < 1100) for t, value in enumerate(values)]
    assert measures.rest_window(steps) == twins.rest_window(steps, [MISSING] * len(steps), -720)[:2]


@pytest.mark.parametrize(
    "fields",
    [
        {"sleep_edges": (0, 1441)},
        {"sleep_edges": (5,)},
        {"sleep_minutes": 400},
        {"sleep_start_minute": 0, "sleep_end_minute": 100, "sleep_minutes": 101},
        {"not_worn_minutes": 1000, "waking_level_minutes": (0, 441, 0, 0)},
        {"hourly_steps": (1,) * 23},
        {"hourly_gaps": (61,) * 24},
        {"regular_minutes": (5, 4)},
    ],
)
def test_a_record_that_no_agent_could_have_meant_is_refused(fields):
    with pytest.raises(MessageError):
        decode_day(MONDAY, encode_day(DayRecord(date=MONDAY, **fields)))


def test_damaged_bits_give_a_record_that_can_be_shown_or_a_clear_error():
    body, rng = (
        encode_day(measures.summarize(sleeper(3, MONDAY, logged=True), settings_with())[1]),
        random.Random(0),
    )
    outcomes = set()
    for _ in range(2000):
        damaged = bytearray(body)
        damaged[rng.randrange(len(body) - 60, len(body))] ^= 1 << rng.randrange(8)
        try:
            outcomes.add(type(day_row("p", decode_day(MONDAY, bytes(damaged)))))
        except MessageError as error:
            outcomes.add(type(error))
    assert outcomes == {dict, MessageError}


def test_an_account_that_knows_less_of_the_night_does_not_outrank_one_that_knows_more():
    def outranked(later, earlier):
        return covers_less(Kind.DAYS, later.date, encode_day(later), encode_day(earlier))

    logged, estimated, unknown = (
        measures.summarize(sleeper(4, MONDAY, logged=logs), settings_with(estimate_sleep=estimate))[2]
        for logs, estimate in ((True, True), (False, True), (False, False))
    )
    assert outranked(estimated, logged) and outranked(unknown, estimated)
    assert outranked(structs.replace(logged, regular_minutes=None), logged)
    assert not outranked(logged, estimated) and not outranked(estimated, unknown)
