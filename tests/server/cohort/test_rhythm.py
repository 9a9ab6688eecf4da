"""A period's rhythm where the answer is known, and where there is none."""

import numpy as np
import pytest

from pacewire.cohort.rhythm import RHYTHM_COLUMNS, hourly_rhythm, period_rhythm
from pacewire_agent.protocol.records import DayClock, SleepSource
from tests.studies import day

WAVE = tuple(round(6000 + 3000 * np.cos(2 * np.pi * (hour + 0.5 - 15) / 24)) for hour in range(24))


def slept(number, start, end, source=SleepSource.DEVICE):
    return day(number, sleep_source=source, sleep_start_minute=start, sleep_end_minute=end, sleep_minutes=300)


def test_a_cosine_gives_back_its_own_numbers_through_missing_invalid_and_travel_days():
    flat = (9000,) * 24
    records = [day(number, hourly_steps=WAVE) for number in (0, 1, 4, 6)]
    records += [
        day(2, hourly_steps=flat, valid=False),
        day(3, hourly_steps=flat, clock=DayClock(1740, 0, ((600, -300),))),
    ]
    found = period_rhythm(records)
    assert [found[name] for name in ("mesor", "amplitude", "acrophase_hour")] == pytest.approx(
        [100, 50, 15], abs=0.01
    )
    assert (found["rhythm_days"], found["interdaily_stability"]) == (4, 1)
    assert (found["m10_start_hour"], found["l5_start_hour"]) == (10, 0)


def test_what_cannot_be_known_is_missing():
    nothing = dict.fromkeys(RHYTHM_COLUMNS) | {"rhythm_days": 0, "nights": 0}
    assert period_rhythm([]) == period_rhythm([day(0)]) == nothing
    assert period_rhythm([day(n, hourly_steps=WAVE) for n in range(2)])["interdaily_stability"] is None
    still = hourly_rhythm(np.zeros((7, 24)))
    assert [
        still.get(name) for name in ("intradaily_variability", "relative_amplitude", "acrophase_hour")
    ] == [None] * 3


def test_times_of_night_are_averaged_on_the_circle_and_over_one_source():
    found = period_rhythm([slept(0, -60, 420), slept(1, 60, 540), slept(2, -300, 700, SleepSource.STEPS)])
    assert (found["nights"], found["night_source"]) == (2, "device")
    assert [found[f"sleep_{name}_hour"] for name in ("start", "midpoint", "end")] == [0, 4, 8]
    assert found["sleep_midpoint_sd_minutes"] == pytest.approx(60 * 2**0.5)


def test_a_bout_across_midnight_counts_once_only_if_both_its_days_do():
    def chance(*numbers):
        return period_rhythm(day(n, transitions=(10, 100, 10, 500, 0, 1)) for n in numbers)["pooled_satp"]

    assert (chance(0, 1), chance(0, 2)) == (0.019, 0.02)
