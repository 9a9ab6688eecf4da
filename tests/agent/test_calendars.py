import datetime as dt
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pacewire_agent.calendars import ONE_DAY, Calendar, find_zone, utc_datetime, utc_minute
from pacewire_agent.errors import InputError
from pacewire_agent.minutes import MISSING, Channel, Recording, Series
from pacewire_agent.protocol.day_rows import bout_rows, day_row
from pacewire_agent.protocol.records import Bout, BoutKind, DayRecord


def around(zone, date):
    noon = utc_minute(dt.datetime.combine(date, dt.time(12), dt.UTC))
    return Calendar.of_zone(zone, noon, noon)


@pytest.mark.parametrize(
    ("zone", "date", "minutes"),
    [
        ("Europe/Berlin", "2026-03-29", 1380),
        ("Europe/Berlin", "2026-10-25", 1500),
        ("Australia/Lord_Howe", "2026-04-05", 1470),
        ("America/Santiago", "2026-09-06", 1380),  # has no midnight
        ("America/Santiago", "2026-04-04", 1500),  # set back at midnight
        ("America/Havana", "2026-11-01", 1500),  # midnight comes twice
        ("Asia/Kathmandu", "2026-06-01", 1440),
        ("Pacific/Apia", "2011-12-30", 0),  # skipped
    ],
)
def test_a_day_agrees_with_the_zone_rules_minute_by_minute(zone, date, minutes):
    date = dt.date.fromisoformat(date)
    calendar = around(zone, date)
    start, clock = calendar.day_start(date), calendar.clock(date)
    assert clock.minutes == minutes
    for elapsed in range(minutes):
        local = utc_datetime(start + elapsed).astimezone(ZoneInfo(zone))
        assert (calendar.date_of(start + elapsed), clock.wall_minute(elapsed)) == (
            local.date(),
            local.hour * 60 + local.minute,
        )


@given(
    st.dictionaries(st.integers(0, 6000), st.integers(-720, 840), min_size=1, max_size=4),
    st.integers(0, 6000),
)
def test_every_minute_of_any_journey_falls_in_one_day(offsets, minute):
    calendar = Calendar(tuple(sorted(offsets.items())), zoned=True)
    date = calendar.date_of(minute)
    assert calendar.day_start(date) <= minute < calendar.day_start(date + ONE_DAY)


def test_times_of_day_are_on_the_wall_clock_and_durations_elapsed():
    date = dt.date(2026, 3, 29)
    record = DayRecord(
        date=date,
        clock=around("Europe/Berlin", date).clock(date),
        received_minutes=1380,
        quantile_minutes=(120, 121, 1380),
        bouts=(Bout(BoutKind.CADENCE, 110, 20),),
    )
    assert day_row("P1", record)["quantile_minutes"] == [120, 181, 1440]
    (bout,) = bout_rows("P1", record)
    assert (bout["start"].isoformat(), bout["end"].isoformat()) == (
        "2026-03-29T01:50:00+01:00",
        "2026-03-29T03:10:00+02:00",
    )


def test_zero_unmeasured_and_unreceived_minutes_stay_apart():
    values = np.concatenate([np.zeros(1440), np.full(1440, MISSING), np.ones(30)]).astype(np.int32)
    recording = Recording(participant="P1", channels={Channel.STEPS: Series(0, values)}, synced_through=2910)
    zero, unmeasured, begun = recording.days()
    assert zero.finished and not zero.channels[Channel.STEPS].any()
    assert unmeasured.finished and unmeasured.channels == {}
    assert (begun.finished, begun.received_minutes, len(begun.channels[Channel.STEPS])) == (False, 30, 30)


@pytest.mark.parametrize("name", ["Mars/Olympus", "", "../etc", "Europe"])
def test_an_unknown_zone_is_refused(name):
    with pytest.raises(InputError, match="IANA"):
        find_zone(name)
