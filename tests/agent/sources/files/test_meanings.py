"""Columns that do not hold what their names say, and the tables of research platforms."""

import datetime as dt
import gzip
import json
import zipfile

import pytest

from pacewire_agent.errors import InputError
from pacewire_agent.minutes import MISSING, Channel
from pacewire_agent.sources.files.staging import is_phone
from pacewire_agent.tables import read_table
from tests.minute_files import START, csv_text, first_moment, moments, read, read_one, values, write

WALK = [0, 12, 80, 104, 97, 0, 0, 33, 5, 61] * 10
UNIX = int(START.replace(tzinfo=dt.UTC).timestamp())


def column(path, numbers, name="steps", seconds=60):
    return write(path, [["time", name], *zip(moments(len(numbers), seconds=seconds), numbers, strict=True)])


def totals(numbers):
    return [sum(numbers[: n + 1]) for n in range(len(numbers))]


@pytest.mark.parametrize(
    "numbers",
    [totals(WALK), totals(WALK) * 3, [3 * n for n in range(60)], [80_000 + n for n in totals(WALK)]],
    ids=["plain", "reset", "slow", "since the start"],
)
@pytest.mark.parametrize("order", [1, -1])
def test_a_running_total_stops(tmp_path, numbers, order):
    rows = list(zip(moments(len(numbers)), numbers, strict=True))[::order]
    with pytest.raises(InputError, match=r"keep rising.*running total"):
        read(write(tmp_path / "P1.csv", [["time", "steps"], *rows]))


@pytest.mark.parametrize("numbers", [range(10, 110, 10), [0] * 50 + [120] * 250 + [240] * 300])
def test_a_small_running_total_gets_a_warning(tmp_path, numbers):
    (warning,) = read(column(tmp_path / "P1.csv", numbers))[1].warnings
    assert "running total" in warning
    assert read(column(tmp_path / "P1.csv", WALK))[1].warnings == []


def test_a_column_that_calls_itself_a_running_total(tmp_path):
    with pytest.raises(InputError, match="running total"):
        read(column(tmp_path / "P1.csv", [3, 3, 9], "Steps (cumulative)"))


def test_a_stretch_of_longer_periods_gets_a_warning(tmp_path):
    times = moments(400) + moments(30, START + dt.timedelta(days=1), 900)
    path = write(tmp_path / "P1.csv", [["time", "steps"], *zip(times, WALK * 5, strict=False)])
    assert "only every 15 minutes" in read(path)[1].warnings[0]


@pytest.mark.parametrize(("name", "minutes"), [("hr", 15), ("steps", 1440)])
def test_no_measure_is_taken_from_long_spans(tmp_path, name, minutes):
    rows = [[m, m + dt.timedelta(minutes=minutes), 70] for m in moments(20, seconds=60 * minutes)]
    with pytest.raises(InputError, match="found no minute data"):
        read(write(tmp_path / "P1.csv", [["start", "end", name], *rows]))


def test_light_sleep_is_no_light_activity(tmp_path):
    rows = [[1, "true", "light", moment] for moment in moments(9)]
    with pytest.raises(InputError, match="found no minute data"):
        read(write(tmp_path / "t.csv", [["person_id", "is_main_sleep", "level", "start_datetime"], *rows]))


def test_measures_that_are_named_by_codes_are_not_added_up(tmp_path):
    rows = [[moment, n // 5, 70] for n, moment in enumerate(moments(10))]
    with pytest.raises(InputError, match="another measure: 0, 1"):
        read(write(tmp_path / "P1_steps.csv", [["time", "type", "value"], *rows]))


def test_a_treadmill_test_is_no_running_total(tmp_path):
    numbers = [60 + 10 * (n // 2) for n in range(26)]
    assert values(read_one(column(tmp_path / "P1.csv", numbers))) == numbers


@pytest.mark.parametrize(
    ("name", "spell"),
    [
        ("end", lambda start, minutes: start + dt.timedelta(minutes=minutes)),
        ("End Time", lambda start, minutes: (start + dt.timedelta(minutes=minutes)).time()),
        ("duration", lambda _, minutes: minutes),
        ("Duration (s)", lambda _, minutes: 60 * minutes),
        ("duration", lambda _, minutes: f"00:{minutes:02}:00"),
    ],
)
def test_rows_that_say_how_long_they_last(tmp_path, name, spell):
    def table(lengths):
        starts = [
            START + dt.timedelta(minutes=end - n) for end, n in zip(totals(lengths), lengths, strict=True)
        ]
        rows = [[start, spell(start, n), 50] for start, n in zip(starts, lengths, strict=True)]
        return write(tmp_path / "P1.csv", [["start", name, "steps"], *rows])

    with pytest.raises(InputError, match="span several minutes"):
        read(table([1, 1, 5, 1, 1, 1, 3]))
    assert values(read_one(table([1] * 5))) == [50] * 5


def test_one_person_or_one_column_with_longer_periods(tmp_path):
    people = [["A", m, 5, 70] for m in moments(300)] + [["B", m, 200, 70] for m in moments(20, seconds=900)]
    blanks = [["A", m, "" if n % 15 else 200, 70] for n, m in enumerate(moments(300))]
    for rows in (people, blanks):
        with pytest.raises(InputError, match="only every 15 minutes"):
            read(write(tmp_path / "t.csv", [["id", "time", "steps", "hr"], *rows]))


def test_uneven_rows_with_few_steps_get_a_warning(tmp_path):
    rows = [[START + dt.timedelta(minutes=3 * n * n), 40] for n in range(9)] + [["2024-01-13 09:01", 1]]
    assert "read as one minute" in read(write(tmp_path / "P1.csv", [["time", "steps"], *rows]))[1].warnings[0]


@pytest.mark.parametrize(
    ("names", "words"),
    [
        (("metric", "value"), ("Steps", "Heart Rate (bpm)", "distance")),
        (
            ("type", "Value"),
            (
                "HKQuantityTypeIdentifierStepCount",
                "HKQuantityTypeIdentifierHeartRate",
                "HKQuantityTypeIdentifierBodyMass",
            ),
        ),
        (("variable", "reading"), ("com.google.step_count.delta", "com.google.heart_rate.bpm", "resting_hr")),
    ],
)
def test_measures_that_share_a_column(tmp_path, names, words):
    """The other measure fills the rows that the header is looked for in."""
    numbers = zip(words[::-1], ("1.5", 70, 9), strict=True)
    rows = [[moment, word, number] for word, number in numbers for moment in moments(80)]
    people, report = read(write(tmp_path / "P1_steps.csv", [["time", *names], *rows]))
    assert (values(people["P1"]), values(people["P1"], Channel.HEART_RATE)) == ([9] * 80, [70] * 80)
    assert report.skipped_rows == {f"of another measure: {words[2]}": 80}


def test_each_measure_in_a_shared_column_has_its_own_epoch(tmp_path):
    rows = [[m, "hr", 70] for m in moments(300)] + [[m, "steps", 200] for m in moments(20, seconds=900)]
    people, report = read(write(tmp_path / "P1.csv", [["time", "type", "value"], *rows]))
    assert list(people["P1"].channels) == [Channel.HEART_RATE]
    assert report.warnings == ["The steps in P1.csv were not read: rows 15 minutes apart."]


@pytest.mark.parametrize(("name", "code"), [("steps", -1), ("steps", 255), ("hr", 255), ("counts", 65535)])
def test_codes_for_no_reading_are_missing(tmp_path, name, code):
    recording = read_one(column(tmp_path / "P1.csv", [70, code, code, code, 71], name), drop_impossible=True)
    assert next(iter(recording.channels.values())).values.tolist() == [70, *[MISSING] * 3, 71]


def test_people_who_lose_steps_are_named_and_most_people_stop(tmp_path):
    column(tmp_path / "P1.csv", [*WALK, 999, 999, 999, 0])
    column(tmp_path / "P2.csv", [*WALK * 10, 500, 0])
    column(tmp_path / "P3.csv", WALK)
    (warning,) = read(tmp_path)[1].warnings
    assert "for P1 (43%). Most are 999, which may be a code" in warning
    column(tmp_path / "P3.csv", [*WALK, 700, 0])
    with pytest.raises(InputError, match=r"P1 \(43%\), P3 \(15%\).*--drop-impossible"):
        read(tmp_path)
    assert len(read(tmp_path, drop_impossible=True)[0]) == 3


def test_counts_that_begin_with_a_night_of_zeros(tmp_path):
    rows = [[moment, 0, 900 * (n > 200)] for n, moment in enumerate(moments(203))]
    recording = read_one(write(tmp_path / "P1.csv", [["time", "steps", "activity"], *rows]))
    assert sum(values(recording, Channel.COUNTS)) == 1800


def test_the_order_in_a_columns_name_beats_the_option(tmp_path):
    path = write(tmp_path / "P1.csv", [["Time (dd/mm/yyyy)", "steps"], ["05/02/2024 10:01", 1]])
    assert first_moment(read_one(path, date_order="mdy")).month == 2


def test_two_dates_with_no_night_between_do_not_settle_the_order(tmp_path):
    rows = [[f"01/0{month}/2024 10:0{minute}", 1] for month in (2, 3) for minute in range(3)]
    with pytest.raises(InputError, match="--date-order"):
        read(write(tmp_path / "P1.csv", [["time", "steps"], *rows]))


def test_phones_are_known_by_whole_names():
    phones = [
        "Google Health App",
        "Fitbit App",
        "Google Fit",
        "MobileTrack",
        "Phone Health Kit",
        "Pixel 8a",
        "My iPhone",
    ]
    trackers = [
        "Google Fitbit Air",
        "Google Pixel Watch 3",
        "Charge 6",
        "Galaxy Watch6",
        "Fitbit Appollo",
        "",
    ]
    assert list(filter(is_phone, phones + trackers)) == phones


def test_mydatahelps(tmp_path):
    kinds = [
        ("calories", "1.2", "1", "28"),
        ("steps", "9", "", ""),
        ("heart", "70", "", ""),
        ("distance", "0.01", "", ""),
    ]
    names = ("ParticipantID", "ParticipantIdentifier", "Type", "DateTime", "Value", "Level", "Mets")
    rows = [
        [f"ab12-{who}", who, f"activities-{kind}", moment.isoformat(), *cells]
        for who in ("X-1", "X-2")
        for kind, *cells in kinds
        for moment in moments(70)
    ]
    lines = "\n".join(json.dumps({k: v for k, v in zip(names, row, strict=True) if v}) for row in rows)
    for name, text in (("json", lines), ("csv", [names, *rows])):
        people, _ = read(
            write(tmp_path / name / f"FitbitIntradayCombined_20240113-20240114.{name}", text).parent
        )
        assert list(people) == ["X-1", "X-2"]
        assert {channel: set(values(people["X-2"], channel)) for channel in people["X-2"].channels} == {
            Channel.STEPS: {9}, Channel.HEART_RATE: {70}, Channel.METS: {28}, Channel.INTENSITY: {1},
        }  # fmt: skip


@pytest.mark.parametrize("as_json", [False, True])
def test_radar_base(tmp_path, as_json):
    topics = {
        "connect_fitbit_intraday_steps": {"timeInterval": 60, "steps": 9},
        "connect_fitbit_intraday_heart_rate": {"timeInterval": 1, "heartRate": 70},
        "android_phone_step_count": {"steps": 30},
    }
    for user in ("1543bc93-3c17", "99caf236-bbe6"):
        for topic, fields in topics.items():
            key = {"projectId": "MOVE", "userId": user, "sourceId": topic[:7]}
            rows = [{"time": UNIX + 60 * n, "timeReceived": UNIX + 9000.5, **fields} for n in (0, 1, 2)]
            names = [*(f"key.{name}" for name in key), *(f"value.{name}" for name in rows[0])]
            cells = [[*key.values(), f"{row['time'] / 1e9}E9", *list(row.values())[1:]] for row in rows]
            lines = "\n".join(json.dumps({"key": key, "value": row}) for row in rows)
            (folder := tmp_path / "MOVE" / user / topic).mkdir(parents=True)
            text = lines if as_json else csv_text([names, *cells])
            (folder / "20240113_0000.csv.gz").write_bytes(gzip.compress(text.encode()))
    people, _ = read(tmp_path)
    assert len(people) == 2
    for recording in people.values():
        assert first_moment(recording) == START
        assert (values(recording), values(recording, Channel.HEART_RATE)) == ([9] * 3, [70] * 3)


def test_rapids(tmp_path):
    def table(name, names, cells, times):
        rows = [[0, device, moment, *cells] for device in ("a748ee1a", "b100ff2c") for moment in times]
        write(tmp_path / "parsed" / name, [["timestamp", "device_id", "local_date_time", *names], *rows])

    table("fitbit_steps_intraday.csv", ["steps"], [9], moments(3))
    table("fitbit_steps_summary.csv", ["steps"], [9000], [START.date()])
    table("fitbit_heartrate_intraday.csv", ["heartrate", "heartrate_zone"], [70, "outofrange"], moments(3))
    table("fitbit_heartrate_summary.csv", ["heartrate_daily_restinghr"], [58], [START.date()])
    people, _ = read(tmp_path / "parsed")
    assert list(people) == ["a748ee1a", "b100ff2c"]
    recording = people["b100ff2c"]
    assert (values(recording), values(recording, Channel.HEART_RATE)) == ([9] * 3, [70] * 3)
    assert recording.resting_hr == {START.date(): 58}

    reply = {
        "activities-steps": [{"dateTime": "2024-01-13", "value": "5"}],
        "activities-steps-intraday": {
            "dataset": [{"time": "00:00:00", "value": 5}],
            "datasetInterval": 1,
            "datasetType": "minute",
        },
    }
    cell = '"' + json.dumps(reply).replace('"', '""') + '"'
    path = write(tmp_path / "json" / "fitbit.csv", [["device_id", "fitbit_data"], ["a748ee1a", cell]])
    assert values(read(path.parent)[0]["a748ee1a"]) == [5]


def zipped(path, files):
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)


APPLE = b'<?xml version="1.0"?>\n<!DOCTYPE HealthData [\n]>\n<HealthData locale="en_GB">\n</HealthData>'
NOISE = bytes(range(256)) * 4
FOREIGN = {
    "export.xml": ("Apple Health", APPLE),
    "export.zip": ("Apple Health", {"apple_health_export/export.xml": APPLE}),
    "run.bin": ("FIT file", b"\x0e\x10\x43\x08\0\0\0\0.FIT" + NOISE),
    "P1.gt3x": ("ActiLife", {"log.bin": NOISE, "info.txt": "Serial Number: X\r\nSample Rate: 30\r\n"}),
    "P1.cwa": ("Axivity", b"MD\xfc\x03" + NOISE),
    "P1.bin": ("GENEActiv", b"Device Identity\r\nDevice Unique Serial Code:012345\r\n"),
    "P1.csv": ("GENEActiv", b"Device Type,GENEActiv" + bytes(11) + b"\r\nDevice Model,1.1\r\n"),
    "P1.AWD": ("Actiwatch", b"P1\r\n14-Mar-2024\r\n10:00\r\n4\r\n50\r\nV1\r\nF\r\n0\r\n12\r\n"),
    "de.csv": ("Actiwatch", b'"Actiware-Exportdatei (Version 05.00 )"\n'),
    "cut.csv": ("Actiwatch", b"Date,Time,Activity,Marker,White Light\n2024-01-13,10:00,300,0,4.5\n"),
    "P1RAW.csv": ("ActiLife", b"-- Data File Created By ActiGraph --\nEpoch Period (hh:mm:ss) 00:00:00\n"),
    "P1.datx": ("activPAL", NOISE),
    "Events.csv": ("activPAL", b"Time,DataCount (samples),Interval (s),ActivityCode,CumulativeStepCount\n"),
}


@pytest.mark.parametrize("name", FOREIGN)
def test_a_refusal_names_the_format(tmp_path, name):
    (word, content), path = FOREIGN[name], tmp_path / name
    zipped(path, content) if isinstance(content, dict) else path.write_bytes(content)
    for attempt in (lambda: read(path), lambda: read(tmp_path), lambda: read_table(path)):
        with pytest.raises(InputError, match=word) as refusal:
            attempt()
        assert "--column" not in str(refusal.value)
    column(tmp_path / "P2.csv", WALK)
    assert word in "".join(read(tmp_path)[1].lines())
