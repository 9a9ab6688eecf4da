import datetime as dt
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pacewire_agent.calendars import Calendar, utc_minute
from pacewire_agent.minutes import MISSING, Channel
from pacewire_agent.sources.cloud.values import NotMinuteData, ReplyError, derive_mets_x10, whole_values
from pacewire_agent.sources.fitbit_web import replies as fitbit
from pacewire_agent.sources.google_health import replies as google
from pacewire_agent.sources.google_health.clock import follow_clock
from tests.fakes import discovery
from tests.fakes.google_health import stamp
from tests.support import shared

START = utc_minute(dt.datetime(2026, 12, 1, 14, 0, tzinfo=dt.UTC))
WATCH, PHONE = {"platform": "FITBIT"}, {"platform": "HEALTH_KIT"}


def saved(name):
    return shared(f"data/fitbit-web-api/{name}.json").read_bytes()


def interval(start, end):
    first, last = (stamp(START * 60 + seconds) for seconds in (start, end))
    return {"startTime": first, "endTime": last, "startUtcOffset": "-18000s"}


def steps(start, end, count=None, origin=WATCH):
    counted = {} if count is None else {"count": str(count)}
    return {"dataSource": origin, "steps": {"interval": interval(start, end)} | counted}


def read(*points, times=1):
    page = {"dataPoints": list(points)}
    discovery.check_value(page, {"$ref": "ListDataPointsResponse"})
    readings = google.Readings()
    for _ in range(times):
        readings.add(json.dumps(page).encode())
    return readings


def values(readings, channel):
    return readings.recording("a").channels[channel].values.tolist()


def test_real_heart_rate_reply():
    content = saved("GetHeartRateIntradayTimeSeries")
    day = fitbit.parse_intraday(content)
    assert fitbit.is_reply(content[:2000]) and not google.is_reply(content)
    assert (day.date, day.resting_hr) == (dt.date(2017, 6, 29), 59)
    assert np.count_nonzero(day.channels[Channel.HEART_RATE] != MISSING) == 1157


def test_real_steps_reply():
    counts = fitbit.parse_intraday(saved("IntradayActivitiesSteps")).channels[Channel.STEPS]
    assert (np.count_nonzero(counts != MISSING), counts.clip(0).sum()) == (1084, 2940)


def test_a_real_reply_with_no_date_and_no_mets_holds_nothing():
    day = fitbit.parse_intraday(saved("IntradayActivitiesCaloriesMissingDateTime"))
    assert day.date is None
    assert all((channel == MISSING).all() for channel in day.channels.values())


def test_quarter_hours_are_not_taken_for_minutes():
    with pytest.raises(NotMinuteData, match="15 minutes"):
        fitbit.parse_intraday(saved("GetHeartRateIntradayTimeSeries1.1"))


def test_mets_derived_from_real_calories_equal_fitbits_own():
    content = saved("IntradayActivitiesCalories")
    kcal = np.array([row["value"] for row in json.loads(content)["activities-calories-intraday"]["dataset"]])
    derived, _ = whole_values(Channel.METS, derive_mets_x10(kcal, 0, Calendar()))
    assert (derived == fitbit.parse_intraday(content).channels[Channel.METS]).all()


def test_a_minute_cut_short_does_not_set_the_resting_calories():
    kcal = np.array([0.3, 1.2, 1.2, 1.2, 3.6, 0, np.nan])
    assert whole_values(Channel.METS, derive_mets_x10(kcal, 0, Calendar()))[0].tolist()[1:] == [
        10,
        10,
        10,
        30,
        -1,
        -1,
    ]


def test_fitbit_seconds_are_averaged_half_up_and_impossible_values_counted():
    rows = [{"time": t, "value": v} for t, v in (("00:00:01", 60), ("00:00:31", 61), ("00:01:00", 999))]
    reply = {"activities-heart-intraday": {"dataset": rows, "datasetType": "second"}}
    day = fitbit.parse_intraday(json.dumps(reply).encode())
    assert (day.channels[Channel.HEART_RATE][:2].tolist(), day.impossible) == ([61, MISSING], 1)


def test_a_point_with_no_count_is_zero_and_no_point_is_missing():
    readings = read(steps(180, 240, 84), steps(0, 60), steps(60, 120, 0))
    assert values(readings, Channel.STEPS) == [0, 0, MISSING, 84]
    assert readings.recording("a").calendar.offset_minutes(START) == -300


def test_phone_and_watch_are_not_added_and_a_repeated_page_changes_nothing():
    readings = read(steps(0, 60, 80), steps(10, 130, 200, PHONE), steps(60, 120, 5), times=2)
    assert values(readings, Channel.STEPS) == [80, 5]


def test_a_phone_alone_counts():
    assert values(read(steps(0, 60, 80, PHONE)), Channel.STEPS) == [80]


@given(st.integers(0, 59), st.integers(0, 4000), st.integers(0, 400))
def test_a_long_interval_keeps_its_total(start, seconds, count):
    assert sum(values(read(steps(start, start + seconds, count)), Channel.STEPS)) == count


def test_raw_samples_are_averaged_half_up_and_levels_expanded():
    beats = [
        {"heartRate": {"beatsPerMinute": rate, "sampleTime": {"physicalTime": stamp(START * 60 + second)}}}
        for second, rate in ((1, "60"), (30, "61"))
    ]
    readings = read(
        *beats, {"activityLevel": {"activityLevelType": "VERY_ACTIVE", "interval": interval(0, 180)}}
    )
    assert (values(readings, Channel.HEART_RATE), values(readings, Channel.INTENSITY)) == ([61], [3, 3, 3])


def test_unknown_members_levels_and_impossible_points_are_passed_over():
    readings = read(steps(0, 60, 3), steps(60, 120, 5000), steps(120, 60, 1), steps(-(10**9), 60 - 10**9, 1))
    novel = {"activityLevel": {"activityLevelType": "FLYING", "interval": interval(0, 60)}, "mood": 1}
    readings.add(json.dumps({"dataPoints": [novel], "timeZone": "Mars/Olympus"}).encode())
    recording = readings.recording("a")
    assert {c: s.values.tolist() for c, s in recording.channels.items()} == {Channel.STEPS: [3, MISSING]}
    assert readings.impossible == 3


def test_rollups_need_a_zone_and_must_be_by_the_minute():
    def rollup(seconds):
        return json.dumps(
            {"rollupDataPoints": [interval(0, seconds) | {"steps": {"countSum": "9"}}]}
        ).encode()

    readings = google.Readings()
    with pytest.raises(NotMinuteData):
        readings.add(rollup(3600))
    readings.add(rollup(60))
    with pytest.raises(ReplyError, match="--timezone"):
        readings.recording("a")
    assert readings.recording("a", "Asia/Kolkata").calendar.offset_minutes(START) == 330


def test_a_zones_clock_change_does_not_move_a_traveller_who_is_elsewhere():
    change = utc_minute(dt.datetime(2026, 3, 29, 1, tzinfo=dt.UTC))
    span = (change - 500, change + 500)
    assert follow_clock({change - 100: 60, change + 100: 60}, "Europe/Berlin", *span) == ((span[0], 60),)
    assert follow_clock({change + 100: 120}, "Europe/Berlin", *span) == ((span[0], 60), (change, 120))


@given(st.data())
def test_a_damaged_reply_is_refused_or_read_but_never_crashes(data):
    level = {"activityLevel": {"activityLevelType": "SEDENTARY", "interval": interval(0, 60)}}
    row = {"time": "00:01:00", "value": 1.5, "mets": 12, "level": 1}
    whole = {"dataPoints": [steps(0, 60, 84), level], "activities-calories-intraday": {"dataset": [row]}}
    content = bytearray(json.dumps(whole).encode())
    content[data.draw(st.integers(0, len(content) - 1))] = data.draw(st.sampled_from(b'09-e."{]\xff'))
    for parse in (fitbit.parse_intraday, google.Readings().add):
        try:
            parse(bytes(content))
        except ReplyError as error:
            assert "\n" not in str(error)
