"""The default wear rule: one for each device, and the same wear however often it measures heart rate."""

from dataclasses import replace

import numpy as np
import pytest

from pacewire_agent import measures
from pacewire_agent.minutes import MISSING, Channel, Series
from pacewire_agent.sources.files import read_recordings
from tests.agent.measures.test_measurer import recording_of, settings_with
from tests.support import shared

NO = MISSING


def worn(**channels):
    flags = measures.worn_minutes("auto", {Channel(name): values for name, values in channels.items()})
    return flags.astype(int).tolist()


def test_the_minutes_between_sparse_readings_are_worn():
    assert worn(heart_rate=[60, NO, NO, NO, NO] * 3) == [1] * 15
    assert worn(heart_rate=[60, *[NO] * 60, 60], steps=[0] * 62) == [1] * 62
    assert worn(heart_rate=[60, *[NO] * 61, 60], steps=[0] * 63) == [1, *[0] * 61, 1]
    assert worn(heart_rate=[60, *[NO] * 30, 60]) == [1, *[0] * 30, 1]


def test_a_device_that_measured_every_minute_and_stops_was_taken_off():
    assert worn(heart_rate=[60, 60, 60, NO, NO, 60], steps=[0] * 6) == [1, 1, 1, 0, 0, 1]
    assert worn(heart_rate=[60, 60, 60, NO, NO, 60], steps=[9, 9, 9, 9, 0, 0]) == [1, 1, 1, 1, 0, 1]


def test_the_devices_own_flag_decides_where_there_is_one():
    assert worn(worn=[1, 0, NO, NO], heart_rate=[NO, 60, 60, 60], steps=[0] * 4) == [1, 0, 1, 1]


def test_one_stray_heart_rate_moves_no_days_wear():
    steps = ([0] * 480 + [30, 0, 0, 0, 0, 0] * 160) * 3
    stray = [NO] * 2000 + [70] + [NO] * 2319
    without = measures.summarize(recording_of(steps=steps), settings_with())
    with_it = measures.summarize(recording_of(steps=steps, heart_rate=stray), settings_with())
    assert [day.wear_minutes for day in with_it] == [day.wear_minutes for day in without] == [955, 955, 960]
    assert {day.wear_rule for day in with_it} == {"heart-rate-or-movement"}
    assert {day.wear_rule for day in without} == {"zero-run"}


@pytest.fixture(scope="module")
def wearers():
    """Those with heart rate among Furberg and colleagues' Fitbit wearers."""
    folder = shared("data/fitabase-2016")
    files = [folder / f"{name}_merged.csv.xz" for name in ("minuteStepsNarrow", "heartrate_seconds")]
    return [recording for recording in read_recordings(files) if Channel.HEART_RATE in recording.channels]


def thinned(recording, every):
    rates = recording.channels[Channel.HEART_RATE]
    kept = np.where(np.arange(len(rates.values)) % every, MISSING, rates.values).astype(np.int32)
    return replace(
        recording, channels={**recording.channels, Channel.HEART_RATE: Series(rates.first_minute, kept)}
    )


@pytest.mark.slow
@pytest.mark.parametrize("every", [1, 5, 10, 15])
def test_real_valid_days_stay_valid_with_sparse_heart_rate(wearers, every):
    pairs = []
    for recording in wearers:
        dense = measures.summarize(recording, settings_with(wear_rule="heart-rate-or-steps"))
        sparse = measures.summarize(thinned(recording, every), settings_with())
        assert len({day.wear_rule for day in sparse}) == 1
        pairs += [(before, after) for before, after in zip(dense, sparse, strict=True) if before.valid]
    kept = sum(after.valid for _, after in pairs)
    error = np.median([abs(after.wear_minutes - before.wear_minutes) for before, after in pairs])
    print(f"Every {every} minutes: {kept} of {len(pairs)} days stay valid; wear differs by a median {error}.")
    assert len(pairs) == 149
    assert kept >= 0.95 * len(pairs)
    assert error <= 30
