"""Fitbit's sleep logs in Fitabase's files and in an export, and where an ActiGraph was worn."""

import datetime as dt
import json
import sqlite3
import tarfile
from collections import defaultdict
from contextlib import closing

import pandas as pd
import pytest

from pacewire_agent.errors import InputError
from pacewire_agent.measures import summarize
from pacewire_agent.minutes import Channel, SleepState
from pacewire_agent.protocol.day_rows import day_row
from pacewire_agent.protocol.settings import MeasureSettings, Settings
from pacewire_agent.sources.files import read_recordings
from pacewire_agent.sources.files.actigraph import TICKS_AT_EPOCH
from pacewire_agent.sources.files.caveats import Caveats
from pacewire_agent.sources.replay import ReplaySource
from pacewire_agent.sources.sleep_logs import log_series
from pacewire_agent.store import AgentStore
from pacewire_agent.worker.measuring import measure_store
from tests.minute_files import fitabase_time, moments, read_one, write
from tests.support import shared

EVENING = dt.datetime(2024, 3, 4, 23)
SETTINGS = Settings(measures=MeasureSettings(segments="off"))


def rows_of(recording, settings=SETTINGS):
    return {record.date: day_row("", record) for record in summarize(recording, settings)}


def nights(*paths, **options):
    return [
        (f"{row['sleep_start']:%d %H:%M}", f"{row['sleep_end']:%d %H:%M}", row["sleep_minutes"])
        for row in rows_of(read_one(*paths, **options)).values()
        if row["sleep_source"] == "device"
    ]


def minute_file(path, start, states):
    times = map(fitabase_time, moments(len(states), start))
    return write(
        path, [["date", "value", "logId"], *([t, s, 77] for t, s in zip(times, states, strict=True))]
    )


def export_log(start, minutes, **more):
    end = start + dt.timedelta(minutes=minutes)
    return {"dateOfSleep": str(end.date()), "startTime": start.isoformat(), "endTime": end.isoformat()} | more


def export_file(path, *logs):
    path.write_text(json.dumps(logs))
    return path


def test_a_minute_file_on_the_half_minute_with_an_impossible_state(tmp_path):
    states = [3] * 10 + [1] * 200 + [7] + [2] * 5 + [1] * 204
    path = minute_file(tmp_path / "P1_minuteSleep_20240304_20240305.csv", EVENING.replace(second=30), states)
    assert nights(path) == [("04 23:00", "05 06:00", 404)]


def test_a_stage_file_counts_short_wakings_and_outranks_the_minute_file(tmp_path):
    stages = [["wake", "", "wake"]] * 7 + [["light", "", "light"]] * 800 + [["rem", "wake", "wake"]] * 3
    times = map(fitabase_time, moments(len(stages), EVENING.replace(second=30), seconds=30))
    rows = ([77, time, *stage] for time, stage in zip(times, stages, strict=True))
    header = ["LogId", "Time", "Level", "ShortWakes", "SleepStage"]
    write(tmp_path / "P1_30secondSleepStages_20240304_20240305.csv", [header, *rows])
    minute_file(tmp_path / "P1_minuteSleep_20240304_20240305.csv", EVENING, [1] * 406)
    assert nights(tmp_path) == [("04 23:00", "05 05:45", 400)]


@pytest.mark.parametrize("order", [1, -1])
def test_a_later_files_revision_replaces_the_whole_log(tmp_path, order):
    later = EVENING + dt.timedelta(minutes=20)
    paths = [
        export_file(tmp_path / "sleep-2024-02-05.json", export_log(EVENING, 500, minutesAsleep=480)),
        export_file(tmp_path / "sleep-2024-03-05.json", export_log(later, 400, minutesAsleep=390)),
    ]
    assert nights(*paths[::order]) == [("04 23:20", "05 06:00", 390)]


def test_a_log_cut_by_its_files_first_date_does_not_replace_the_whole_one(tmp_path):
    minute_file(tmp_path / "P1_minuteSleep_20240301_20240305.csv", EVENING, [1] * 480)
    minute_file(tmp_path / "P1_minuteSleep_20240305_20240309.csv", dt.datetime(2024, 3, 5), [1] * 420)
    assert nights(tmp_path) == [("04 23:00", "05 07:00", 480)]


def test_an_exports_sleep_is_local_beside_its_steps_in_utc(tmp_path):
    steps = [
        {"dateTime": f"03/{day}/24 {hour}:00:00", "value": "50"} for day, hour in (("04", 11), ("13", 20))
    ]
    (tmp_path / "steps-2024-03-04.json").write_text(json.dumps(steps))
    export_file(tmp_path / "sleep-2024-03-04.json", export_log(EVENING, 480))
    recording = read_one(tmp_path, timezone="Australia/Sydney")
    assert (
        recording.channels[Channel.SLEEP].first_minute - recording.channels[Channel.STEPS].first_minute == 60
    )


def test_a_log_with_impossible_times_is_skipped_and_a_broken_file_is_named(tmp_path):
    path = export_file(tmp_path / "sleep-2024-03-04.json", export_log(EVENING, 480), export_log(EVENING, -5))
    assert nights(path) == [("04 23:00", "05 07:00", 480)]
    with pytest.raises(InputError, match=r"sleep-2024-03-04\.json.*startTime"):
        read_one(export_file(path, export_log(EVENING, 480) | {"startTime": "late"}))


def test_half_minutes_of_waking_keep_their_total():
    halves = [(60 * minute, 60 * minute + 30, SleepState.AWAKE) for minute in range(10)]
    assert (log_series(0, 3600, halves).values == SleepState.ASLEEP).sum() == 55


def test_fitabases_logs_give_fitbits_own_dates_and_totals():
    key = pd.read_csv(shared("data/fitabase-2016/sleepDay_merged.csv.xz")).drop_duplicates()
    key["date"] = pd.to_datetime(key.SleepDay, format="%m/%d/%Y %I:%M:%S %p").dt.date
    found = {
        (int(recording.participant), date): row
        for recording in read_recordings([shared("data/fitabase-2016-sleep")])
        for date, row in rows_of(recording).items()
        if row["in_bed_minutes"]
    }
    assert len(key) == 410 and set(found) == set(zip(key.Id, key.date, strict=True))
    rows = [found[each] for each in zip(key.Id, key.date, strict=True)]
    assert [row["in_bed_minutes"] for row in rows] == key.TotalTimeInBed.tolist()
    # On the other 14 days Fitbit's daily total differs from its own minutes.
    asleep = [(row["sleep_minutes"] or 0) + row["nap_minutes"] for row in rows]
    assert (key.TotalMinutesAsleep == asleep).sum() == 396


def test_the_exports_logs_give_fitbits_own_dates_times_and_totals():
    path, logs = shared("data/fitbit-takeout-2020-sleep/sleep.tar.xz"), {}
    with tarfile.open(path) as archive:
        for member in archive:
            logs |= {log["logId"]: log for log in json.load(archive.extractfile(member))}
    by_date = defaultdict(list)
    for log in logs.values():
        by_date[dt.date.fromisoformat(log["dateOfSleep"])].append(log)
    rows = rows_of(read_one(path, timezone="Australia/Sydney"))
    assert len(logs) == 125 and {date for date, row in rows.items() if row["sleep_source"]} == set(by_date)
    for date, own in by_date.items():
        (main,), row = [log for log in own if log["mainSleep"]], rows[date]
        assert (row["sleep_minutes"], f"{row['sleep_start']:%FT%R}") == (
            main["minutesAsleep"],
            main["startTime"][:16],
        )
        assert f"{row['sleep_end']:%FT%R}" == main["endTime"][:16] or main["startTime"][17:19] == "30"
        assert row["in_bed_minutes"] == sum(log["timeInBed"] for log in own)
        assert row["nap_minutes"] == sum(log["minutesAsleep"] for log in own if log is not main)


def remarks(recording, settings=SETTINGS):
    caveats = Caveats("")
    caveats.add(recording, summarize(recording, settings), settings)
    return " ".join(caveats.lines())


def test_a_wrist_file_gets_wrist_cut_points_and_its_night_from_counts():
    recording = read_one(shared("data/actigraph-sleepr/ActiSleepPlus-RawData-Day01.agd"))
    first, second = rows_of(recording).values()
    magnitude = recording.channels[Channel.VECTOR_MAGNITUDE].values[:631]
    assert first["level_source"] == "wrist-vector-magnitude" and "Montoye" in remarks(recording)
    assert sum(first["level_minutes"][2:]) == (magnitude >= 3941).sum()
    # As in keys/sleep_periods.csv.
    night = f"{second['sleep_start']:%R}", f"{second['sleep_end']:%R}", second["sleep_minutes"]
    assert (second["sleep_source"], night) == ("counts", ("00:14", "06:35", 377))


def test_an_ankle_file_gets_no_levels():
    recording = read_one(shared("data/actigraph-sleepr/GT3XPlus-RawData-Day01.agd"))
    assert {(row["level_minutes"], row["level_source"]) for row in rows_of(recording).values()} == {
        (None, None)
    }
    assert "no levels from counts" in remarks(recording)


@pytest.mark.parametrize(
    ("limbs", "placement"),
    [(("Waist", "Wrist"), "other"), (("Wrist", ""), "wrist"), (("", "Wrist"), "wrist")],
)
def test_one_persons_files_from_hip_and_wrist_get_the_cut_points_of_neither(tmp_path, limbs, placement):
    for week, limb in enumerate(limbs):
        with closing(sqlite3.connect(tmp_path / f"P1_week{week}.agd")) as db, db:
            db.execute("CREATE TABLE settings AS SELECT 'limb' AS settingName, ? AS settingValue", [limb])
            db.execute("CREATE TABLE data (dataTimestamp, axis1)")
            seconds = 1_700_000_040 + 7 * 86400 * week
            ticks = ([TICKS_AT_EPOCH + 10**7 * (seconds + 60 * minute)] for minute in range(120))
            db.executemany("INSERT INTO data VALUES (?, 3000)", ticks)
    assert read_one(tmp_path, one_person=True).placement == placement


def test_an_unknown_placement_is_asked_for(tmp_path):
    recording = read_one(write(tmp_path / "P1.csv", [["time", "counts"], *([t, 3000] for t in moments(120))]))
    assert "Say which with --placement" in remarks(recording)
    assert [row["level_source"] for row in rows_of(recording).values()] == ["hip-counts"]
    on_wrist = Settings(measures=MeasureSettings(placement="wrist"))
    assert [row["level_minutes"] for row in rows_of(recording, on_wrist).values()] == [None]
    assert "--placement" not in remarks(recording, on_wrist)


def test_a_replayed_wrist_file_keeps_its_placement(tmp_path):
    recording = read_one(shared("data/actigraph-sleepr/ActiSleepPlus-RawData-Day01.agd"))
    source = ReplaySource(recording)
    with closing(AgentStore(tmp_path)) as store:
        store.minutes.add(source, next(source.collect(None)))
        measure_store(store)
        assert {day.level_source for day in store.outbox.latest_days(9)} == {"wrist-vector-magnitude"}
