import datetime as dt
import subprocess
import sys

import numpy as np
import pytest
from msgspec.structs import replace

from pacewire_agent.measures.pace import behind_event
from pacewire_agent.protocol.control import BehindEvent
from pacewire_agent.protocol.records import DayClock, DayRecord

WEDNESDAY = dt.date(2024, 6, 5)
# Steps come evenly from 07:00 to 22:00, so half are in by 14:30.
QUANTILES = tuple(420 + 45 * j for j in range(1, 20))
HALF_WAY = 870


def history(totals, today=WEDNESDAY):
    common = {"quantile_minutes": QUANTILES, "wear_minutes": 960, "valid": True}
    return [
        DayRecord(date=today - dt.timedelta(days=n), steps=int(t), **common) for n, t in enumerate(totals, 1)
    ]


USUAL = history([6000, 8000, 10000] * 10)


def so_far(steps, minute=HALF_WAY, date=WEDNESDAY):
    return DayRecord(
        date=date, steps=steps, received_minutes=minute, wear_minutes=minute - 400, finished=False
    )


def check(today, earlier=USUAL, rate=1.0, lag=0, idle=5):
    return behind_event(earlier, today, rate, wall_minute=today.received_minutes + lag, idle_minutes=idle)


def test_a_day_far_behind_raises_an_event_and_a_usual_day_does_not():
    assert check(so_far(900)) == BehindEvent(WEDNESDAY, HALF_WAY, 900, 4000)
    assert check(so_far(3900)) is None


def test_it_is_silent_early_and_late_in_the_day():
    assert check(so_far(10, minute=500)) is None
    assert check(so_far(900, minute=1300)) is None


def test_not_wearing_or_not_syncing_is_not_being_behind():
    behind = so_far(900)
    assert check(behind, lag=45) is None
    assert check(behind, idle=90) is None
    assert check(replace(behind, wear_minutes=60)) is None
    assert check(replace(behind, steps=None)) is None


def test_it_needs_two_weeks_of_recent_valid_days():
    behind = so_far(900)
    assert check(behind, USUAL[:14])
    assert check(behind, USUAL[:13]) is None
    assert check(behind, [replace(day, valid=False) for day in USUAL]) is None
    assert check(behind, history([8000] * 30, WEDNESDAY - dt.timedelta(days=90))) is None


def test_a_rate_of_zero_or_a_finished_day_raises_nothing():
    assert check(so_far(0), rate=0) is None
    assert check(replace(so_far(900), finished=True)) is None


def test_a_quiet_weekend_is_held_against_weekends():
    saturday = WEDNESDAY + dt.timedelta(days=3)
    days = [replace(day, steps=day.steps // 4) if day.date.weekday() > 4 else day for day in USUAL]
    assert check(so_far(1000), days)
    assert check(so_far(1000, date=saturday), days) is None


def test_the_time_is_the_wall_clock_on_the_day_it_changes():
    today = replace(so_far(900, minute=HALF_WAY - 60), clock=DayClock(1380, -300, ((120, 60),)))
    assert check(today, lag=60) == BehindEvent(WEDNESDAY, HALF_WAY, 900, 4000)


@pytest.mark.parametrize(("rate", "spread"), [(1, 0.25), (1, 0.7), (2.5, 0.5)])
def test_ordinary_days_raise_events_at_the_rate_asked_for(rate, spread):
    rng = np.random.default_rng(0)
    events = [
        check(so_far(round(totals[0] / 2)), history(totals[1:]), rate)
        for totals in rng.lognormal(9, spread, (400, 17))
    ]
    assert 7 * np.mean([event is not None for event in events]) == pytest.approx(rate, abs=0.35)


def test_it_does_not_import_numba():
    code = "import sys, pacewire_agent.measures.pace; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
