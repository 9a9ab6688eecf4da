import datetime as dt
import random

import pytest

from pacewire_agent.errors import InputError
from pacewire_agent.minutes import MISSING, Channel
from tests.minute_files import (
    START,
    contents,
    csv_text,
    first_moment,
    fitabase_time,
    moments,
    read,
    read_one,
    step_rows,
    values,
    write,
)

HEADER = ["Subject ID", "Timestamp", "Steps", "Heart Rate (bpm)", "METs", "Intensity", "Counts"]
# Long enough to leave the rows that the header is looked for in.
ROWS = [
    [who, moment, n % 120, 60 + n % 50, 1 + n % 8 / 2, n % 4, n * 7]
    for who in ("007", "7")
    for n, moment in enumerate(moments(1500))
]


def everyone(path, **options):
    return {who: contents(recording) for who, recording in read(path, **options)[0].items()}


@pytest.fixture
def clean(tmp_path):
    return everyone(write(tmp_path / "clean.csv", [HEADER, *ROWS]))


def test_every_channel_by_its_usual_name(clean):
    channels, _ = clean["007"]
    assert set(clean) == {"007", "7"}
    assert {channel: numbers[:3] for channel, (_, numbers) in channels.items()} == {
        Channel.STEPS: [0, 1, 2],
        Channel.HEART_RATE: [60, 61, 62],
        Channel.METS: [10, 15, 20],
        Channel.INTENSITY: [0, 1, 2],
        Channel.COUNTS: [0, 7, 14],
    }


def german(row):
    who, moment, *numbers = row
    return [who, f"{moment:%d.%m.%Y %H:%M}", *(f"{n:_}".replace(".", ",").replace("_", ".") for n in numbers)]


SAVED = {
    "German Excel": csv_text([HEADER, *map(german, ROWS)], ";").encode("cp1252"),
    "UTF-16 under a title": csv_text([["Wearables"], [], HEADER, *ROWS], "\t").encode("utf-16"),
    "quoted and spaced": csv_text([[f' " {cell} "' for cell in row] for row in [HEADER, *ROWS]]).encode(),
    "shuffled and repeated": csv_text([HEADER, *random.Random(0).sample(ROWS * 2, 2 * len(ROWS))]).encode(),
    "joined, with empty rows": csv_text([HEADER, *ROWS[:2000], [""] * 7, HEADER, *ROWS[2000:]]).encode(),
    "date and time apart": csv_text(
        [
            ["id", "time", "date", *HEADER[2:]],
            *([r[0], r[1].time(), f"{r[1]:%d %b %Y}", *r[2:]] for r in ROWS),
        ]
    ).encode(),
}


@pytest.mark.parametrize("way", SAVED)
def test_the_same_minutes_however_they_were_saved(tmp_path, clean, way):
    (path := tmp_path / "saved.txt").write_bytes(SAVED[way])
    assert everyone(path) == clean


def test_parquet_and_workbooks(tmp_path, clean):
    arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    parquet.write_table(
        arrow.table(list(map(list, zip(*ROWS, strict=True))), names=HEADER), tmp_path / "t.parquet"
    )
    assert everyone(tmp_path / "t.parquet") == clean

    book = pytest.importorskip("openpyxl").Workbook()
    for who in ("P1", "P2"):
        sheet = book.create_sheet(who)
        for row in [["date", "time", "steps"], *([m.date(), m.time(), m.minute] for m in moments(5))]:
            sheet.append(row)
    book.save(tmp_path / "t.xlsx")
    people, _ = read(tmp_path / "t.xlsx")
    assert {who: values(recording) for who, recording in people.items()} == {
        "P1": [0, 1, 2, 3, 4],
        "P2": [0, 1, 2, 3, 4],
    }


def test_a_mapping_names_the_rest(tmp_path):
    path = write(tmp_path / "t.csv", [["kuka", "aika", "askeleet"], *(["A", m, 5] for m in moments(3))])
    with pytest.raises(InputError, match=r"among kuka, aika, askeleet.*--column"):
        read(path)
    assert values(read(path, columns={"Steps": "Askeleet", "participant": "kuka"})[0]["A"]) == [5, 5, 5]
    with pytest.raises(InputError, match="no table has a column 'syke'"):
        read(path, columns={"steps": "askeleet", "hr": "syke"})
    with pytest.raises(InputError, match="no such role"):
        read(path, columns={"stairs": "askeleet"})


def test_the_last_rows_can_settle_the_date_order(tmp_path):
    rows = step_rows(12 * 1440 + 1, dt.datetime(2024, 2, 1), lambda moment: f"{moment:%d/%m/%Y %H:%M}")
    assert first_moment(read_one(write(tmp_path / "t.csv", rows))) == dt.datetime(2024, 2, 1)
    path = write(tmp_path / "t.csv", rows[:100])
    with pytest.raises(InputError, match=r"line 2: '01/02/2024'.*--date-order"):
        read(path)
    assert first_moment(read_one(path, date_order="mdy")) == dt.datetime(2024, 1, 2)


def test_bad_rows_are_reported_and_impossible_values_become_missing(tmp_path):
    rows = step_rows(8)
    rows[2][1], rows[3][1], rows[4][1], rows[5][0], rows[8][1] = '"32,767"', "oops", "", "soon", -1
    rows[6].append(9)
    people, report = read(write(tmp_path / "P1.csv", rows))
    assert values(people["P1"]) == [0, *[MISSING] * 5, 6]
    assert people["P1"].synced_through == people["P1"].first_minute + 8
    text = "\n".join(report.lines())
    assert "Read 1 person (P1), 2024-01-13 to 2024-01-13" in text
    assert "2 impossible values of steps" in text
    for reason, line in (
        ("no readable number for steps", 4),
        ("no readable time", 6),
        ("than the header", 7),
    ):
        assert f"{reason}), first at {tmp_path / 'P1.csv'}, line {line}." in text


def test_many_bad_rows_stop_the_reading(tmp_path):
    rows = step_rows(100)
    for row in rows[70:]:
        row[1] = "x"
    with pytest.raises(InputError, match="line 71: 31 of 100 rows have no readable number for steps"):
        read(write(tmp_path / "t.csv", rows))


@pytest.mark.parametrize("order", [1, -1])
def test_conflicting_repeats_do_not_depend_on_their_order(tmp_path, order):
    first, second = moments(2)
    rows = [[first, 0, 60], [first, 30, 71], [first, 30, 71], [second, 32767, 0], [second, 5, 80]][::order]
    people, report = read(write(tmp_path / "P1.csv", [["time", "steps", "hr"], *rows]))
    assert (values(people["P1"]), values(people["P1"], Channel.HEART_RATE)) == ([30, 5], [66, 80])
    assert (report.repeats, report.conflicts) == (2, 3)


def test_two_people_with_no_known_id_column_are_not_merged(tmp_path):
    rows = [[name, moment, len(name)] for name in ("Ann Lee", "Bo") for moment in moments(200)]
    with pytest.raises(InputError, match="--column participant=NAME") as raised:
        read(write(tmp_path / "t.csv", [["name", "time", "steps"], *rows]))
    assert "Ann" not in str(raised.value)


def test_an_id_that_numbers_the_rows_is_no_participant(tmp_path):
    rows = [[n, "P1", moment, 1] for n, moment in enumerate(moments(30))]
    assert list(read(write(tmp_path / "t.csv", [["id", "user", "time", "steps"], *rows]))[0]) == ["P1"]


def test_ids_rounded_by_a_spreadsheet_are_refused(tmp_path):
    with pytest.raises(InputError, match="rounded the participant ID"):
        read(write(tmp_path / "t.csv", [["id", "time", "steps"], *(["1.5E+09", m, 1] for m in moments(3))]))


def test_short_epochs_are_summed_and_heart_rate_is_averaged_half_up(tmp_path):
    rows = [[moment, n, 60 + n % 2] for n, moment in enumerate(moments(4, seconds=30))]
    recording = read_one(write(tmp_path / "t.csv", [["time", "steps", "pulse"], *rows]))
    assert (values(recording), values(recording, Channel.HEART_RATE)) == ([1, 5], [61, 61])


@pytest.mark.parametrize(("seconds", "reason"), [(900, "15 minutes"), (3600, "an hour"), (86400, "a day")])
def test_coarser_rows_are_not_taken_for_minutes(tmp_path, seconds, reason):
    with pytest.raises(InputError, match=f"no minute data .rows {reason} apart"):
        read(write(tmp_path / "t.csv", [["time", "steps"], *([m, 9] for m in moments(9, seconds=seconds))]))


def fitabase(names, value, times):
    return [names, *([fitabase_time(moment), value] for moment in times)]


def test_a_fitabase_folder_under_changed_names(tmp_path):
    day = dt.datetime(2016, 4, 12)
    wide = [["ActivityHour", *(f"Steps{n:02}" for n in range(60))]]
    wide += [[fitabase_time(hour), *[9] * 60] for hour in moments(2, day, 3600)]
    files = {
        "Copy of P01 steps (1).CSV": fitabase(["ActivityMinute", "Steps"], 3, moments(90, day)),
        "P01_minuteStepsWide_20160101_20161231.csv": wide,
        "P01_mets.txt": fitabase(["ActivityMinute", "METs"], 12, moments(90, day)),
        "P01_2016-04.csv": fitabase(["Time", "Value"], 70, moments(90, day, 5)),
        "P01_dailyRestingHeartRate.csv": [["ActivityDate", "RestingHeartRate"], ["4/12/2016", 58]],
        "P01_hourlySteps.csv": fitabase(["ActivityHour", "StepTotal"], 300, moments(5, day, 3600)),
        "P01_minuteSleep.csv": fitabase(["date", "value"], 1, moments(90, day)),
        "P01_spo2.csv": fitabase(["Time", "Value"], 96, moments(90, day)),
        "P01_activitylogs.csv": [
            ["Date", "StartTime", "Duration", "Steps"],
            ["4/12/2016", "0:10:07", 180_000, 310],
            ["4/12/2016", "0:40:00", 120_000, 220],
        ],
        "archive_browser.html": '<html>"steps"' + "<p>" * 1_000_000,
        "notes.txt": 'she said "\nnothing',
    }
    for name, rows in files.items():
        write(tmp_path / name, rows)
    people, report = read(tmp_path)
    (recording,) = people.values()
    assert (recording.participant, first_moment(recording)) == ("P01", day)
    assert values(recording) == [3] * 90 + [9] * 30
    assert set(values(recording, Channel.METS)) == {12}
    assert values(recording, Channel.HEART_RATE) == [70] * 8
    assert recording.resting_hr == {day.date(): 58}
    assert Channel.SLEEP in recording.channels
    assert sum(map(len, report.passed_over.values())) == 5
    assert "read with the month first" in "".join(report.lines())


def test_fitabases_month_first_is_not_assumed_against_the_dates(tmp_path):
    rows = [["ActivityMinute", "Steps"], ["1/11/2016 11:59:00 PM", 1], ["2/11/2016 12:00:00 AM", 1]]
    with pytest.raises(InputError, match="--date-order"):
        read(write(tmp_path / "t.csv", rows))


@pytest.mark.parametrize(
    ("names", "people"),
    [
        (["P2/fitbit/steps.csv", "P10/minuteSteps.csv"], ["P2", "P10"]),
        (["steps_007.csv", "AG-01.csv", "HR-01.csv"], ["007", "AG-01", "HR-01"]),
        (["a/3_FB_week1.csv", "b/3_FB_week2.csv"], ["3"]),
        (["P1_day1.csv", "P1_day2.csv"], ["P1"]),
        (["new data_minuteStepsNarrow_20190730_20230830.csv"], ["new data"]),
    ],
)
def test_participants_from_names(tmp_path, names, people):
    for name in names:
        write(tmp_path / name, step_rows(3))
    assert list(read(tmp_path)[0]) == people


def test_choosing_and_naming_a_participant(tmp_path):
    first = write(tmp_path / "a.csv", step_rows(3))
    write(tmp_path / "b.csv", step_rows(3, START + dt.timedelta(minutes=3)))
    assert list(read(tmp_path, participant="b")[0]) == ["b"]
    assert list(read(first, participant="P9")[0]) == ["P9"]
    assert values(read(tmp_path, participant="P9", one_person=True)[0]["P9"]) == [0, 1, 2] * 2
    with pytest.raises(InputError, match="no participant 'P9' among a, b"):
        read(tmp_path, participant="P9")
