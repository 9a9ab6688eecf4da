"""Tables that could be read in a wrong way without any error."""

import datetime as dt

import pytest

from pacewire_agent.errors import InputError
from pacewire_agent.minutes import Channel
from tests.minute_files import (
    START,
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

APRIL_5 = dt.datetime(2016, 4, 5)


def said(report):
    return "\n".join(report.lines())


@pytest.mark.parametrize(("seconds", "reason"), [(900, "15 minutes"), (3600, "an hour"), (86400, "a day")])
def test_longer_periods_with_late_stamps_and_a_short_last_row(tmp_path, seconds, reason):
    times = [moment + dt.timedelta(seconds=n % 7) for n, moment in enumerate(moments(40, seconds=seconds))]
    rows = [[moment, 200] for moment in (*times, times[-1] + dt.timedelta(minutes=7))]
    with pytest.raises(InputError, match=f"rows {reason} apart"):
        read(write(tmp_path / "t.csv", [["time", "steps"], *rows]))


def test_a_table_of_only_the_active_minutes(tmp_path):
    rows = [[START + dt.timedelta(minutes=n * n), 5] for n in range(30)]
    assert values(read_one(write(tmp_path / "t.csv", [["time", "steps"], *rows]))).count(5) == 30


@pytest.mark.parametrize("count", [20, 3000])
def test_a_last_line_that_was_cut_off(tmp_path, count):
    whole = csv_text(step_rows(count, dt.datetime(2016, 4, 13), fitabase_time))
    people, report = read(write(tmp_path / "P1.csv", whole + "4/15/20"))
    assert people["P1"].received_through - people["P1"].first_minute == count
    assert f"cut off), first at {tmp_path / 'P1.csv'}, line {count + 2}." in said(report)
    assert len(values(read_one(write(tmp_path / "P1.csv", whole.rstrip())))) == count


@pytest.mark.parametrize("spell", [fitabase_time, lambda moment: f"{moment:%m/%d/%Y %I:%M:%S %p}"])
def test_fitabase_has_the_month_first_however_far_apart_the_days(tmp_path, spell):
    rows = [[spell(moment), 1] for moment in (APRIL_5, APRIL_5.replace(month=9))]
    assert first_moment(read_one(write(tmp_path / "t.csv", [["ActivityMinute", "Steps"], *rows]))) == APRIL_5


@pytest.mark.parametrize(
    ("name", "channel"),
    [
        ("Stress Study 1_heartrate_seconds_20160405_20160405.csv", Channel.HEART_RATE),
        ("HEART01_steps.csv", Channel.STEPS),
        ("STEP01_pulse.csv", Channel.HEART_RATE),
    ],
)
def test_words_in_an_id_do_not_say_what_a_file_holds(tmp_path, name, channel):
    path = write(tmp_path / name, [["Time", "Value"], *([moment, 70] for moment in moments(3))])
    assert list(read_one(path).channels) == [channel]


def test_fitabases_heart_rate_samples_can_be_far_apart(tmp_path):
    rows = [["Time", "Value"], *([fitabase_time(moment), 70] for moment in moments(2, seconds=151 * 60))]
    assert len(values(read_one(write(tmp_path / "heartrate_seconds.csv", rows)), Channel.HEART_RATE)) == 152


@pytest.mark.parametrize(("activity", "words"), [(2, "did not read activity"), (900, "was read as counts")])
def test_an_activity_code_is_not_counts(tmp_path, activity, words):
    rows = [["time", "steps", "activity"], *([moment, 5, activity] for moment in moments(3))]
    people, report = read(write(tmp_path / "P1.csv", rows))
    assert (Channel.COUNTS in people["P1"].channels) == (activity == 900)
    assert words in said(report)


def test_row_numbers_with_gaps_and_beside_a_participant(tmp_path):
    rows = [[3 * n, moment, 1, "A"] for n, moment in enumerate(moments(30))]
    names = ["id", "time", "steps"]
    assert list(read(write(tmp_path / "P1.csv", [[*names, "ward"], *rows]))[0]) == ["P1"]
    assert list(read(write(tmp_path / "P1.csv", [[*names, "user_id"], *rows[:3]]))[0]) == ["A"]


def test_two_columns_of_one_name(tmp_path):
    with pytest.raises(InputError, match="two columns are called 'steps'"):
        read(write(tmp_path / "t.csv", [["time", "steps", "Steps"], *([m, 1, 2] for m in moments(3))]))


def test_files_side_by_side_that_disagree_are_pointed_out(tmp_path):
    for name, steps in (("P01.csv", 1), ("P01 (1).csv", 2)):
        write(tmp_path / name, [["time", "steps"], *([moment, steps] for moment in moments(200))])
    assert "Warning: P01 (1).csv, P01.csv: read as one person's" in said(read(tmp_path)[1])


def test_ids_that_differ_only_in_case_are_pointed_out(tmp_path):
    rows = [["id", "time", "steps"], *([who, moment, 1] for who in ("P1", "p1") for moment in moments(2))]
    assert "P1, p1: read as different people" in said(read(write(tmp_path / "t.csv", rows))[1])


@pytest.mark.parametrize(
    ("names", "spelling"),
    [("date,time", "%d.%m.%Y,%H.%M.%S"), ("time", "%Y-%m-%dT%H:%M+00:00[Europe/London]")],
)
def test_rarer_spellings_of_times(tmp_path, names, spelling):
    start = START.replace(hour=10, minute=11)
    rows = [[names, "steps"], *([moment.strftime(spelling), 1] for moment in moments(3, start))]
    recording = read_one(write(tmp_path / "t.csv", rows))
    assert (first_moment(recording), values(recording)) == (start, [1, 1, 1])


@pytest.mark.parametrize("never", ["0001-01-01 00:00", "1/1/0001 12:00:00 AM"])
def test_the_year_one_is_not_2001(tmp_path, never):
    people, report = read(write(tmp_path / "P1.csv", [*step_rows(3), [never, 5]]))
    assert (first_moment(people["P1"]), report.skipped_rows) == (START, {"no readable time": 1})


def test_a_persons_start_date_is_not_the_rows_date(tmp_path):
    rows = [["2023-12-01", moment.date(), moment.time(), 1] for moment in moments(3)]
    path = write(tmp_path / "t.csv", [["start_date", "date", "time", "steps"], *rows])
    assert first_moment(read_one(path)) == START


def test_an_id_on_the_first_row_only(tmp_path):
    rows = [["" if n else "A", moment, 1] for n, moment in enumerate(moments(30))]
    with pytest.raises(InputError, match="line 3: 29 of 30 rows have no participant"):
        read(write(tmp_path / "t.csv", [["id", "time", "steps"], *rows]))


def test_the_thousands_of_counts_settle_those_of_other_columns(tmp_path):
    rows = [["time", "counts", "vm"], *([moment, "2.500", "3.100"] for moment in moments(2))]
    recording = read_one(write(tmp_path / "t.csv", csv_text(rows, ";")))
    assert values(recording, Channel.VECTOR_MAGNITUDE) == [3100, 3100]
