"""The published recordings against their own totals."""

import csv
import datetime as dt
import lzma
from collections import Counter

import pytest

from pacewire_agent.minutes import Channel
from tests.minute_files import first_moment, read, read_one, values
from tests.support import shared


def rows(path):
    with (lzma.open if path.suffix == ".xz" else open)(path, "rt", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def daily_steps(recording):
    days = (day for day in recording.days() if Channel.STEPS in day.channels)
    return {day.date: int(day.channels[Channel.STEPS].clip(0).sum()) for day in days}


def days_equal_to(path, recording):
    steps = daily_steps(recording)
    return sum(
        steps.get(dt.datetime.strptime(row["ActivityDay"], "%m/%d/%Y").date()) == int(row["StepTotal"])
        for row in rows(path)
    )


@pytest.mark.parametrize("device", ["GT3XPlus", "ActiSleepPlus"])
@pytest.mark.parametrize("suffix", [".agd", ".csv"])
def test_ten_second_epochs_sum_to_actilifes_minutes(device, suffix):
    stem = f"data/actigraph-sleepr/{device}-RawData-Day01"
    recording, key = read_one(shared(stem + suffix)), rows(shared(f"{stem}-10sec60sec.csv"))
    assert f"{first_moment(recording).isoformat()}Z" == key[0]["timestamp"]
    assert values(recording) == [int(row["steps"]) for row in key]
    assert values(recording, Channel.COUNTS) == [int(row["axis1"]) for row in key]
    assert recording.age is None


def test_vector_magnitude_is_actilifes():
    stem = "data/actigraph-sleepr/GT3XPlus-RawData-Day01"
    magnitudes = values(read_one(shared(f"{stem}.agd")), Channel.VECTOR_MAGNITUDE)
    assert magnitudes == pytest.approx([int(row["VM"]) for row in rows(shared(f"{stem}-Sadeh.csv"))], abs=1)


@pytest.mark.parametrize(
    ("name", "start", "minutes"),
    [
        ("actigraph-activanalyzer/acc.agd", "2021-04-07 06:00:00", 6900),
        ("actigraph-ggirread/ActiGraph13.csv", "2013-08-26 09:00:00", 248),
        ("actigraph-ggirread/ActiGraph61.csv", "2016-08-15 21:35:00", 83),
        ("actigraph-ggirread/ActiGraph13_timestamps_headers.csv", "2017-09-12 15:00:00", 17),
    ],
)
def test_other_locales_and_epochs(name, start, minutes):
    recording = read_one(shared(f"data/{name}"))
    assert (str(first_moment(recording)), len(values(recording))) == (start, minutes)


def test_one_device_lent_twice_is_two_people():
    assert len(read(shared("data/actigraph-arctools"))[0]) == 4


def test_a_second_download_that_repeats_the_first():
    folder = shared("data/fitbit-actigraph-concurrent")
    people, report = read(folder / "actigraph")
    assert list(people) == list(read(folder / "fitbit")[0]) == ["1", "2", "3", "4"]
    assert values(people["3"]) == values(read_one(folder / "actigraph" / "3_AG_week2.csv"))
    assert (report.repeats, report.conflicts) == (4 * 11_464, 0)


def test_per_person_fitabase_files():
    folder = shared("data/fitabase-actiwearcheck")
    people, _ = read(folder)
    equal = {who: days_equal_to(next(folder.glob(f"{who}_dailySteps*")), people[who]) for who in people}
    assert equal == {"name1": 71, "name5": 40, "name6": 49}


def test_wide_files_over_two_years():
    folder = shared("data/fitbit-multiyear")
    recording = read_one(folder, timezone="America/New_York")
    assert days_equal_to(folder / "dailySteps.csv", recording) == 627
    assert Counter(day.received_minutes for day in recording.days()) == {1440: 666, 900: 1}


def test_saved_fitbit_replies():
    people, report = read(shared("data/fitbit-web-api"))
    (recording,) = people.values()
    heart = recording.day(dt.date(2017, 6, 29))
    assert ((heart.channels[Channel.HEART_RATE] > 0).sum(), heart.resting_hr) == (1157, 59)
    assert len(recording.day(dt.date(2015, 3, 20)).channels[Channel.METS]) == 1440
    assert report.files == {"API reply": 3}


@pytest.mark.slow
def test_fitabase_2016_equals_its_hourly_totals():
    folder = shared("data/fitabase-2016")
    people, report = read(folder)
    assert (len(people), report.conflicts) == (33, 0)
    assert sum(Channel.HEART_RATE in recording.channels for recording in people.values()) == 8
    compared = 0
    for row in rows(folder / "hourlySteps_merged.csv.xz"):
        hour = dt.datetime.strptime(row["ActivityHour"], "%m/%d/%Y %I:%M:%S %p").replace(tzinfo=dt.UTC)
        start = int(hour.timestamp()) // 60
        steps = people[row["Id"]].channels[Channel.STEPS].between(start, start + 60)
        if (steps >= 0).all():
            assert steps.sum() == int(row["StepTotal"])
            compared += 1
    assert compared >= 22_093


@pytest.mark.slow
def test_the_takeout_archive_with_no_zone_given():
    recording = read_one(shared("data/fitbit-takeout-2020/export.tar.xz"))
    days = {day.date: day for day in recording.days()}
    assert {date: day.clock.minutes for date, day in days.items() if day.clock.minutes != 1440} == {
        dt.date(2020, 4, 5): 1500
    }
    assert [day.clock.utc_offset_minutes for day in days.values()] == [660] * 27 + [600] * 108
    assert len(recording.resting_hr) == 135
