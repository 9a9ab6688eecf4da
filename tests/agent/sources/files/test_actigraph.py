import datetime as dt

import pytest

from pacewire_agent.errors import InputError
from pacewire_agent.minutes import MISSING, Channel
from tests.minute_files import csv_text, first_moment, moments, read, read_one, step_rows, values, write

START = dt.datetime(2024, 2, 1, 9)
# Two minutes of 30-second epochs: three axes and steps.
EPOCHS = [[3, 0, 0, 1], [0, 4, 0, 2], [1000, 0, 0, 3], [200, 0, 500, 4]]


def header(date_format="M/d/yyyy", start="2/1/2024", download="2/3/2024", epoch="00:00:30", mode=13):
    return (
        f"------- Data File Created By ActiGraph GT3X+ ActiLife v6.13.3 date format {date_format} -----\n"
        f"Serial Number: X\nStart Time 09:00:00\nStart Date {start}\nEpoch Period (hh:mm:ss) {epoch}\n"
        f"Download Time 10:00:00\nDownload Date {download}\nCurrent Memory Address: 0\n"
        f"Current Battery Voltage: 4,03     Mode = {mode}\n{'-' * 50}\n"
    )


def stamped(spell):
    return [[*spell(moment), *epoch] for moment, epoch in zip(moments(4, START, 30), EPOCHS, strict=True)]


NAMES = ["Axis1", " Axis2", " Axis3", "Steps"]
EXPORTS = {
    "bare": header() + csv_text(EPOCHS),
    "names": header() + csv_text([NAMES, *EPOCHS]),
    "times": header() + csv_text(stamped(lambda m: ["2/1/2024", m.time()])),
    "both": header() + csv_text([["TimeStamp", *NAMES], *stamped(lambda m: [f"{m.isoformat()}Z"])]),
    "French": header("dd/MM/yyyy", "01/02/2024", "03/02/2024") + csv_text(EPOCHS, ";"),
    "German": header("dd.MM.yyyy", "01.02.2024", "03.02.2024") + csv_text(EPOCHS, ";"),
    "Swedish": header("yyyy-MM-dd", "2024-02-01", "2024-02-03") + csv_text(EPOCHS),
    "not as declared": header("dd/MM/yyyy", "02-01-2024", "02-19-2024") + csv_text(EPOCHS),
    "rows rewritten": header()
    + csv_text([["Date", "Time", *NAMES], *stamped(lambda m: ["01/02/2024", m.time()])]),
    "titles": "My study\n\n" + header() + csv_text([["Week 1"], NAMES, ["-"] * 4, *EPOCHS]),
}


@pytest.mark.parametrize("export", EXPORTS)
def test_every_kind_of_export_gives_the_same_minutes(tmp_path, export):
    recording = read_one(write(tmp_path / "t.csv", EXPORTS[export]))
    assert first_moment(recording) == START
    assert (values(recording), values(recording, Channel.COUNTS)) == ([3, 7], [3, 1200])
    assert values(recording, Channel.VECTOR_MAGNITUDE) == [5, 1300]


def test_the_mode_says_which_columns_there_are(tmp_path):
    recording = read_one(write(tmp_path / "t.csv", header(mode=3) + csv_text([[7, 1, 0], [8, 2, 90]])))
    assert {channel: values(recording, channel) for channel in recording.channels} == {
        Channel.COUNTS: [15], Channel.STEPS: [3], Channel.HEART_RATE: [90],
    }  # fmt: skip


def test_a_bad_row_keeps_its_place_in_time(tmp_path):
    text = header(epoch="00:01:00", mode=1) + csv_text([[1, 1], ["?", 2], [3, 3, 3], [4, 4]])
    assert values(read_one(write(tmp_path / "t.csv", text)), Channel.COUNTS) == [1, MISSING, MISSING, 4]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"epoch": "00:00:00"}, "raw acceleration"),
        ({"epoch": "00:02:00"}, "epochs of 120 seconds"),
        ({"start": "soon"}, "line 4: the start date"),
        ({"mode": ""}, "Mode"),
        ({"date_format": ""}, "--date-order"),
    ],
)
def test_headers_that_cannot_be_used(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        read(write(tmp_path / "t.csv", header(**change) + csv_text(EPOCHS)))


def test_two_devices_on_one_person_stay_apart(tmp_path):
    write(tmp_path / "3_AG_week1.csv", EXPORTS["bare"])
    write(tmp_path / "3_FB_minuteSteps.csv", step_rows(5, START))
    assert list(read(tmp_path)[0]) == ["3", "3-actigraph"]


def test_a_damaged_agd(tmp_path):
    (tmp_path / "t.agd").write_bytes(b"SQLite format 3\0" + bytes(500))
    with pytest.raises(InputError, match="damaged"):
        read(tmp_path)


def test_times_that_have_lost_their_seconds(tmp_path):
    rows = stamped(lambda moment: [f"{moment:%Y-%m-%d %H:%M}"])
    with pytest.raises(InputError, match="30 seconds long, but its times have lost their seconds"):
        read(write(tmp_path / "t.csv", header() + csv_text([["TimeStamp", *NAMES], *rows])))
