import datetime as dt
import json
import random
import shutil

import pytest

from pacewire_agent.errors import InputError
from pacewire_agent.minutes import Channel
from tests.minute_files import first_moment, moments, read, read_one, values, write

MIDNIGHT = dt.datetime(2024, 1, 13)
INDIA = dt.timedelta(hours=5, minutes=30)
STEPS = random.Random(0).choices([0, 0, 0, 20, 110], k=1440)
PROFILE = "full_name,date_of_birth,timezone,email_address\nAnn Lee,1980-06-15,Asia/Kolkata,ann@example.org\n"


def write_json(path, times, numbers):
    samples = [
        {"dateTime": f"{t:%m/%d/%y %H:%M:%S}", "value": n} for t, n in zip(times, numbers, strict=True)
    ]
    write(path, json.dumps(samples))


@pytest.fixture
def export(tmp_path):
    """One day of a wearer in India."""
    root = tmp_path / "P1" / "Takeout" / "Fitbit"
    data = root / "Global Export Data"
    write_json(data / "steps-2024-01-01.json", moments(1440, MIDNIGHT - INDIA), map(str, STEPS))
    write_json(data / "distance-2024-01-01.json", moments(1440, MIDNIGHT - INDIA), ["70"] * 1440)
    kcal = [1.2] * 1440 + [1.2 * (1 + steps / 20) for steps in STEPS]
    write_json(
        data / "calories-2024-01-01.json", moments(2880, MIDNIGHT - dt.timedelta(days=1)), map(str, kcal)
    )
    rates = [{"date": "01/13/24", "value": 61.5}, {"date": None, "value": 0.0}]
    write_json(data / "resting_heart_rate-2024-01-01.json", moments(2, MIDNIGHT, 86400), rates)
    return root


def test_the_zone_is_inferred_from_calories(export):
    people, report = read(export)
    (day,) = people["P1"].days()
    assert (day.date, day.clock.utc_offset_minutes, day.finished) == (MIDNIGHT.date(), 330, True)
    assert day.channels[Channel.STEPS].tolist() == STEPS
    assert day.channels[Channel.METS].tolist() == [10 + steps // 2 for steps in STEPS]
    assert people["P1"].resting_hr == {MIDNIGHT.date(): 62}
    assert "inferred the time zone from the export: UTC+05:30" in "\n".join(report.lines())


def test_with_no_calories_the_zone_is_asked_for_or_told_by_heart_rate_files(export):
    (export / "Global Export Data" / "calories-2024-01-01.json").unlink()
    with pytest.raises(InputError, match="--timezone"):
        read(export)
    beats = [{"bpm": 70, "confidence": 2}] * 1440
    write_json(export / "heart_rate-2024-01-13.json", moments(1440, MIDNIGHT - INDIA), beats)
    assert next(read_one(export).days()).clock.utc_offset_minutes == 330


def test_a_zone_that_does_not_fit_is_used_with_a_warning(export):
    people, report = read(export, timezone="Europe/Berlin")
    assert next(people["P1"].days()).clock.utc_offset_minutes == 60
    assert "does not fit Europe/Berlin" in "\n".join(report.lines())


def test_the_profile_gives_age_and_zone_and_nothing_else(export, tmp_path):
    write(export / "Your Profile" / "Profile.csv", PROFILE)
    archive = shutil.make_archive(tmp_path / "takeout-20240114T101010Z-001", "zip", tmp_path / "P1")
    people, report = read(archive)
    (recording,) = people.values()
    assert (recording.participant, recording.age) == ("takeout-20240114T101010Z", 43)
    said = f"{recording} {report.lines()}"
    assert "the profile's, Asia/Kolkata" in said
    assert not any(private in said for private in ("Ann", "1980", "example.org"))


def test_the_wearers_name_in_an_older_export_is_not_their_id(export, tmp_path):
    shutil.copytree(
        export / "Global Export Data", tmp_path / "P2" / "MyFitbitData" / "AnnLee" / "Physical Activity"
    )
    people, report = read(tmp_path / "P2")
    assert list(people) == ["P2"]
    assert "AnnLee" not in "".join(report.lines())


def test_the_csv_files_with_phone_rows_and_beside_the_json(export):
    folder, times = export / "Physical Activity_GoogleData", moments(1440, MIDNIGHT - INDIA)
    watch = [[f"{t.isoformat()}Z", n, "Inspire 3"] for t, n in zip(times, STEPS, strict=True)]
    phone = [[f"{t:%Y-%m-%dT%H:%M}:12.345Z", 150, "Phone Health Connect"] for t in times[:9]]
    first, source = watch[0][0], "data source"
    write(folder / "Steps" / "steps_2024-01-01.csv", [["timestamp", "steps", source], *phone, *watch])
    write(folder / "steps_2024-02-01.csv", "no data")
    write(folder / "live_pace_2024-01-13.csv", [["timestamp", "steps", source], [first, 300, "Inspire 3"]])
    write(folder / "heart_rate_2024-01-13.csv", [["timestamp", "beats per minute"], [first, "92.0"]])
    write(
        folder / "activity_level_2024-01-01.csv",
        [["timestamp", "level", source], [first, "VERY_ACTIVE", "x"]],
    )
    resting = [["timestamp", "beats per minute", source], ["2024-01-12T00:00:00Z", 59.2, "Fitbit App"]]
    write(folder / "daily_resting_heart_rate.csv", resting)
    people, report = read(export)
    recording = people["P1"]
    assert values(recording) == STEPS
    assert (values(recording, Channel.HEART_RATE), values(recording, Channel.INTENSITY)) == ([92], [3])
    assert recording.resting_hr[dt.date(2024, 1, 12)] == 59
    assert report.skipped_rows == {"counted by a phone, beside a tracker": 9}


def test_a_phone_is_used_where_there_is_no_tracker(tmp_path):
    rows = [["timestamp", "steps", "data source"], ["2024-01-13T10:00:12Z", 15, "Phone Health Kit"]]
    assert values(read_one(write(tmp_path / "steps_2024-01-01.csv", rows), timezone="UTC")) == [15]


def test_saved_google_health_replies(tmp_path):
    def point(minute, count):
        start, end = (f"2024-01-13T14:0{n}:00Z" for n in (minute, minute + 1))
        return {"steps": {"count": count, "interval": {"startTime": start, "endTime": end}}}

    write(tmp_path / "P1" / "page1.json", json.dumps({"dataPoints": [point(5, "84")]}))
    write(tmp_path / "P1" / "page2.json", json.dumps({"dataPoints": [point(6, "12")]}))
    write(tmp_path / "P1" / "profile.json", json.dumps({"name": "users/42/profile", "age": 58}))
    with pytest.raises(InputError, match="--timezone"):
        read(tmp_path)
    write(
        tmp_path / "P1" / "settings.json", json.dumps({"name": "users/42/settings", "timeZone": "Asia/Tokyo"})
    )
    recording = read_one(tmp_path)
    assert (recording.participant, recording.age, values(recording)) == ("P1", 58, [84, 12])


def test_a_fitbit_reply_with_no_date_takes_its_files(tmp_path):
    reply = {"activities-steps-intraday": {"dataset": [{"time": "08:00:00", "value": 84}]}}
    recording = read_one(write(tmp_path / "P1_steps_2024-01-13.json", json.dumps(reply)))
    assert (recording.participant, first_moment(recording)) == ("P1", MIDNIGHT.replace(hour=8))


def test_export_files_with_an_id_in_front(tmp_path):
    for who, bpm in (("P01", 60), ("P02", 80)):
        write_json(tmp_path / f"{who}_steps-2024-01-01.json", moments(2), ["5", "6"])
        write_json(tmp_path / f"{who}_heart_rate-2024-01-13.json", moments(1), [{"bpm": bpm}])
    people, _ = read(tmp_path, timezone="UTC")
    found = {who: (values(own), values(own, Channel.HEART_RATE)) for who, own in people.items()}
    assert found == {"P01": ([5, 6], [60]), "P02": ([5, 6], [80])}


@pytest.mark.parametrize("join", [json.dumps, lambda replies: "\n".join(map(json.dumps, replies))])
def test_several_replies_in_one_file(tmp_path, join):
    replies = [
        {
            "activities-steps": [{"dateTime": f"2024-01-{day}", "value": str(day)}],
            "activities-steps-intraday": {"dataset": [{"time": "08:00:00", "value": day}]},
        }
        for day in (13, 14)
    ]
    assert values(read_one(write(tmp_path / "replies.json", join(replies))))[::1440] == [13, 14]
