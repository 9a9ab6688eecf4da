"""Day records: the same however the minutes were split, restarted or corrected."""

import datetime as dt
import random
from dataclasses import replace
from typing import get_args

import numpy as np
import pytest
from msgspec import structs

from pacewire_agent.calendars import Calendar, utc_minute
from pacewire_agent.errors import StoreError
from pacewire_agent.measures import Measurer, segments, summarize
from pacewire_agent.measures.calibrated_model import UNITS
from pacewire_agent.minutes import MISSING, Channel, DayMinutes, Recording, Series
from pacewire_agent.protocol.day_codec import decode_day, encode_day
from pacewire_agent.protocol.records import Bout, BoutKind, DayClock
from pacewire_agent.protocol.settings import MeasureSettings, Person, Settings, WearChoice
from pacewire_agent.sources.simulated import Wearer, simulate
from tests.agent.measures import plain

MONDAY = dt.date(2026, 1, 5)
LEVELS = {
    Channel.STEPS: [0, 0, 0, 0, MISSING, 3, 50, 100, 130],
    Channel.HEART_RATE: [MISSING, MISSING, MISSING, 52, 60, 75, 118, 123, 130, 170],
    Channel.METS: [MISSING, 10, 10, 35, 70],
    Channel.INTENSITY: [MISSING, 0, 0, 0, 1, 2, 3],
    Channel.COUNTS: [0, 0, 0, 0, MISSING, 40, 99, 100, 2020, 7000],
    Channel.VECTOR_MAGNITUDE: [0, 0, MISSING, 150, 3000],
    Channel.SLEEP: [MISSING] * 9 + [0, 1, 1, 2, 3],
    Channel.WORN: [MISSING] * 4 + [0, 1, 1],
}
# Around every limit in the definitions.
LENGTHS = [1, 1, 1, 1, 2, 2, 3, 5, 9, 10, 11, 29, 30, 31, 59, 60, 61, 89, 90, 91, 150, 151, 400]


def settings_with(age=35, resting_hr=None, **measures):
    person = Person(age=age, resting_hr=resting_hr)
    return Settings(version=3, person=person, measures=MeasureSettings(**{"segments": "off"} | measures))


def random_settings(rng):
    unusual = {
        "valid_day_minutes": rng.choice([1, 300]),
        "quantiles": rng.choice([0, 1, 4, 39]),
        "max_gap_minutes": rng.choice([0, 9, 720]),
        "zone_fraction": rng.choice([0.35, 0.6]),
        "bout_minutes": rng.choice([1, 3, 240]),
        "bout_gap_minutes": rng.choice([0, 3, 30]),
        "join_first": True,
        "sedentary_bout_minutes": rng.choice([1, 100, 720]),
        "wear_rule": rng.choice(get_args(WearChoice)),
        "placement": rng.choice(["hip", "wrist", "wrist", "other"]),
        "sleep_scoring": "sadeh",
        "valid_day_waking": True,
        "estimate_sleep": rng.random() < 0.7,
    }
    chosen = {name: value for name, value in unusual.items() if rng.random() < 0.4}
    return settings_with(rng.choice([35, 35, 60, None]), rng.choice([None, None, 60]), **chosen)


def random_minutes(rng, channel, length):
    values = []
    while len(values) < length:
        values += [rng.choice(LEVELS[channel])] * rng.choice(LENGTHS)
    return np.array(values[:length], np.int32)


def with_channels(day, channels, **changes):
    present = {channel: values for channel, values in channels.items() if (values != MISSING).any()}
    return replace(day, channels=present, **changes)


def random_days(rng):
    """Some are very short, so that runs cross several midnights."""
    lengths = [rng.choice([25, 120, 300, 700, 1380, 1440, 1500]) for _ in range(5)]
    rows = {channel: random_minutes(rng, channel, sum(lengths)) for channel in Channel if rng.random() < 0.7}
    days, start = [], 0
    for index, length in enumerate(lengths):
        day = DayMinutes(
            date=MONDAY + dt.timedelta(days=index),
            clock=DayClock(length),
            received_minutes=length,
            finished=True,
            channels={},
            resting_hr=rng.choice([None, None, 50, 70]),
            unplaced_steps=rng.choice([0, 0, 0, 500]),
        )
        kept = {channel: row[start : start + length] for channel, row in rows.items() if rng.random() < 0.8}
        days.append(with_channels(day, kept))
        start += length
    return days


def so_far(day, minutes):
    channels = {channel: values[:minutes] for channel, values in day.channels.items()}
    return with_channels(
        day, channels, received_minutes=minutes, finished=False, resting_hr=None, unplaced_steps=0
    )


def in_pieces(rng, day):
    cuts = [rng.randint(0, rng.choice([10, 100, day.received_minutes])) for _ in range(rng.randint(0, 6))]
    cuts += [day.received_minutes] * rng.randint(0, 1)
    return [*(so_far(day, min(cut, day.received_minutes)) for cut in sorted(cuts)), day]


def latest_records(measurer, days, records=None):
    records = {} if records is None else records
    for day in days:
        records.update((record.date, record) for record in measurer.add(day))
    return list(records.values())


def recording_of(start=dt.datetime(2026, 1, 5, tzinfo=dt.UTC), zone=None, **channels):
    first = utc_minute(start)
    series = {Channel(name): Series(first, np.array(values, np.int32)) for name, values in channels.items()}
    end = max(one.end_minute for one in series.values())
    calendar = Calendar.of_zone(zone, first, end) if zone else Calendar()
    return Recording(participant="p", channels=series, synced_through=end, calendar=calendar)


@pytest.mark.parametrize("seed", range(60))
def test_split_and_restarted_records_equal_the_plain_loops(seed):
    rng = random.Random(seed)
    settings, days = random_settings(rng), random_days(rng)
    measurer, records = Measurer(settings), {}
    checked_midway = rng.randrange(len(days))
    for index, day in enumerate(days):
        for number, piece in enumerate(in_pieces(rng, day)):
            if rng.random() < 0.3:
                measurer = Measurer(settings, state=measurer.save())
            current = latest_records(measurer, [piece], records)
            assert measurer.position == (day.date, piece.received_minutes)
            if (index, number) == (checked_midway, 1):
                assert current == plain.day_records([*days[:index], piece], settings)
    assert current == plain.day_records(days, settings)
    assert [decode_day(record.date, encode_day(record)) for record in current] == current


@pytest.mark.parametrize("seed", range(40))
def test_a_correction_replayed_from_before_its_day_gives_the_batch_result(seed):
    rng = random.Random(1000 + seed)
    settings, days = random_settings(rng), random_days(rng)
    measurer, records, states = Measurer(settings), {}, []
    for day in days:
        states.append(measurer.save())
        latest_records(measurer, [day], records)
    index, channel = rng.randrange(len(days)), rng.choice(list(Channel))
    corrected = {**days[index].channels, channel: random_minutes(rng, channel, days[index].received_minutes)}
    days[index] = with_channels(days[index], corrected)
    replayed = latest_records(Measurer(settings, state=states[index]), days[index:], records)
    assert replayed == latest_records(Measurer(settings), days)


@pytest.mark.parametrize("seed", range(10))
def test_summarize_equals_the_plain_loops_through_a_clock_change(seed):
    rng = random.Random(2000 + seed)
    start = dt.datetime(2026, *rng.choice([(3, 27), (10, 23)]), rng.randrange(20), 7, tzinfo=dt.UTC)
    rows = {channel.value: random_minutes(rng, channel, 5000) for channel in rng.sample(list(Channel), 3)}
    recording, settings = recording_of(start, "Europe/Berlin", **rows), random_settings(rng)
    records = summarize(recording, settings)
    assert records == plain.day_records(list(recording.days()), settings)
    assert {record.clock.minutes for record in records} in ({1380, 1440}, {1440, 1500})


def test_one_minute_at_a_time():
    recording = simulate(Wearer(seed=4, days_off_share=0), MONDAY, 2).recording
    recording, settings = replace(recording, resting_hr={}), settings_with()
    pieces = [piece for day in recording.days() for piece in (*(so_far(day, n) for n in range(1440)), day)]
    assert latest_records(Measurer(settings), pieces) == summarize(recording, settings)


def test_a_bout_across_midnight_revises_the_day_before():
    first, second = recording_of(steps=[0] * 1436 + [120] * 10 + [0] * 30).days()
    measurer = Measurer(settings_with())
    assert measurer.add(first)[0].bouts == ()
    before, after = measurer.add(second)
    assert before.bouts == (Bout(BoutKind.CADENCE, 1436, 4),)
    assert after.bouts[0] == Bout(BoutKind.CADENCE, 0, 6, continued=True)


def test_a_gap_across_midnight_is_judged_by_the_floor_of_each_day():
    recording = recording_of(heart_rate=[60] * 1419 + [125] + [MISSING] * 40 + [125] + [60] * 100)
    recording = replace(recording, resting_hr={MONDAY: 60, MONDAY + dt.timedelta(days=1): 70})
    summary = [
        (r.zone_floor_bpm, r.imputed_minutes, r.target_minutes, r.wear_minutes)
        for r in summarize(recording, settings_with())
    ]
    assert summary == [(122.5, 20, 21, 1420), (127.5, 20, 0, 101)]


def test_zero_unworn_and_unreceived_stay_apart():
    heart_rate = [70] * 1440 + [MISSING] * 1440 + [70] * 700
    recording = recording_of(steps=[0] * 3580, intensity=[0] * 3580, heart_rate=heart_rate)
    in_bed, in_a_drawer, today = summarize(recording, settings_with())
    assert (in_bed.valid, in_bed.steps, in_bed.pa_minutes, in_bed.target_minutes) == (True, 0, 0, 0)
    assert in_bed.quantile_minutes is None
    assert (in_a_drawer.valid, in_a_drawer.wear_minutes) == (False, 0)
    assert in_a_drawer.steps is in_a_drawer.level_minutes is in_a_drawer.target_minutes is None
    assert (today.received_minutes, today.wear_minutes, today.finished, today.valid) == (
        700,
        700,
        False,
        False,
    )


def test_the_settings_override_the_source_and_no_age_means_no_zone():
    recording = replace(recording_of(heart_rate=[64] * 1440), age=60)

    def zone(recording, **person):
        (record,) = summarize(recording, settings_with(**person))
        return record.resting_hr, record.resting_hr_estimated, record.zone_floor_bpm

    assert zone(recording, age=None) == (64, True, 112)
    assert zone(replace(recording, age=None), age=None) == (64, True, None)
    assert zone(replace(recording, resting_hr={MONDAY: 50}), age=None) == (50, False, 105)
    assert zone(replace(recording, resting_hr={MONDAY: 50}), age=35, resting_hr=60) == (60, False, 122.5)


def test_dates_passed_over_count_as_unmeasured():
    minutes = [130] * 1440 + [MISSING] * 2880 + [130] * 1440 * 2
    recording, settings = recording_of(steps=minutes, heart_rate=minutes), settings_with(resting_hr=60)
    records = latest_records(Measurer(settings), [day for day in recording.days() if day.channels])
    assert records == [record for record in summarize(recording, settings) if record.steps]


def test_a_bout_continues_over_a_date_that_never_was():
    recording = recording_of(
        dt.datetime(2011, 12, 30, 9, 55, tzinfo=dt.UTC), "Pacific/Apia", steps=[120] * 10
    )
    before, after = summarize(recording, settings_with())
    assert (before.date.day, after.date.day) == (29, 31)
    assert after.bouts == (Bout(BoutKind.CADENCE, 0, 5, continued=True),)


def test_a_day_can_grow_longer_when_the_wearer_travels():
    (day,) = recording_of(steps=[20] * 1440).days()
    longer = replace(day, clock=DayClock(1800, shifts=((900, -360),)), received_minutes=1800)
    longer = with_channels(longer, {Channel.STEPS: np.full(1800, 20, np.int32)})
    settings = settings_with()
    assert latest_records(Measurer(settings), [so_far(day, 800), longer]) == Measurer(settings).add(longer)


def test_going_back_is_refused_and_changes_nothing():
    first, second = recording_of(steps=[20] * 2000).days()
    measurer = Measurer(settings_with())
    latest_records(measurer, [first, second])
    saved = measurer.save()
    for day in (first, so_far(second, 10), replace(second, received_minutes=600)):
        with pytest.raises(ValueError, match="2026-01-0"):
            measurer.add(day)
    assert measurer.save() == saved


def test_an_unusable_state_is_refused():
    measurer = Measurer(settings_with())
    latest_records(measurer, recording_of(steps=[20] * 2000).days())
    saved = measurer.save()
    for state, problem in [(b"", "version"), (b"\xff" + saved[1:], "version"), (saved[:-9], "damaged")]:
        with pytest.raises(StoreError, match=problem):
            Measurer(settings_with(), state=state)
    with pytest.raises(StoreError, match="other settings"):
        Measurer(settings_with(quantiles=9), state=saved)
    assert Measurer(structs.replace(settings_with(), version=4), state=saved).position == measurer.position


def test_the_state_stays_small():
    measurer = Measurer(settings_with())
    for day in simulate(Wearer(), MONDAY, 60).recording.days():
        assert len(measurer.add(day)) <= 2
    assert len(measurer.save()) < 8000


def test_only_finished_valid_days_are_segmented_and_only_once(monkeypatch):
    recording, settings = simulate(Wearer(stop_day=2), MONDAY, 3).recording, settings_with(segments="auto")
    expected = summarize(recording, settings)
    assert [sum(part.minutes for part in r.segments or ()) for r in expected] == [
        record.wear_minutes * record.valid for record in expected
    ]
    assert [decode_day(record.date, encode_day(record)) for record in expected] == expected

    calls, day_segments = [], segments.day_segments
    monkeypatch.setattr(segments, "day_segments", lambda *a, **k: calls.append(a) or day_segments(*a, **k))
    state, records = None, {}
    for day in recording.days():
        for piece in (so_far(day, 900), day, day):
            measurer = Measurer(settings, state=state)
            latest_records(measurer, [piece], records)
            state = measurer.save()
    assert list(records.values()) == expected
    assert len(calls) == 2


def test_segments_prefer_counts_and_follow_a_revision_of_wear():
    counts = [300] * 700 + [900] * 700 + [0] * 50 + [500] * 10
    recording = recording_of(counts=counts, steps=[0 if value < 1 else 9 for value in counts])
    settings = settings_with(segments="auto")
    measurer, (first, second) = Measurer(settings), recording.days()
    provisional, revised = measurer.add(first)[0], measurer.add(second)[0]
    assert [[part.mean for part in record.segments] for record in (provisional, revised)] == [
        [300, 900],
        [300, 900, 0],
    ]
    assert revised.segments_of_counts
    assert not summarize(recording, settings_with(segments="steps"))[0].segments_of_counts


def test_a_calibration_model_relabels_the_worn_minutes():
    # Light from 10 steps a minute, and moderate from 100.
    model = {"kind": "calibration", "format": 1, "version": 7, "method": "two cut points"} | {
        "units": {"steps": UNITS["steps"]},
        "features": [{"channel": "steps"}],
        "intercepts": [0, -9.5, -109, -1000],
        "weights": [[0], [1], [2], [0]],
    }
    recording = recording_of(steps=[5] * 300 + [20] * 200 + [110] * 100 + [0] * 2280)
    worn_day, unworn_day = summarize(recording, structs.replace(settings_with(), calibration=model))
    assert (worn_day.calibrated_level_minutes, worn_day.calibration_version) == ((300, 200, 100, 0), 7)
    assert unworn_day.calibrated_level_minutes is unworn_day.calibration_version is None


def test_valid_days_get_a_pattern_by_the_wall_clock():
    # Two patterns, whose middays are at 11:00 and 12:00.
    model = {"format": 1, "version": 2, "form": "diagonal", "scales": [10**6, 1], "offsets": [0, 0]} | {
        "means": [[0, 660_000], [0, 720_000]],
        "factors": [[1000, 1000]] * 2,
    }
    steps = [0] * 360 + [10] * 600 + [0] * 420
    start = dt.datetime(2026, 3, 28, 23, tzinfo=dt.UTC)
    recording = recording_of(start, "Europe/Berlin", steps=[*steps, *steps, *[0] * 60, *steps])
    records = summarize(recording, structs.replace(settings_with(quantiles=1), patterns=model))
    assert [record.midday_minute for record in records] == [660] * 3
    assert [(record.pattern, record.pattern_version) for record in records] == [(2, 2), (1, 2), (None, None)]
