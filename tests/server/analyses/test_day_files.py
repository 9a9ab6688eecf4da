"""Tables of days: whose they are, the wear beside them, and columns that mislead."""

import datetime as dt
import json

import numpy as np
import pytest

from pacewire.analyses.daily.reading import Choices, read_daily
from pacewire_agent.errors import InputError
from pacewire_agent.tables import ReadOptions
from tests.minute_files import step_rows, write

DATES = [dt.date(2024, 1, 1) + dt.timedelta(n) for n in range(20)]
STEPS = [7000 + n * 7919 % 1500 for n in range(20)]
WORN = [True] * 17 + [False] * 3


def table(path, **columns):
    return write(path, [["date", *columns], *zip(DATES, *columns.values(), strict=True)])


def daily(*paths, value=None, **options):
    return read_daily(paths, Choices(value=value, reading=ReadOptions(**options)))


def present(read):
    return {who: int(np.isfinite(series.values).sum()) for who, series in read.people.items()}


def said(read):
    return "\n".join(read.remarks())


@pytest.mark.parametrize(
    ("name", "worn", "off"),
    [
        ("WearTime_min", 900, 100),
        ("wear_hours", 15, 2),
        ("Wear time", 15.5, 2),
        ("Wear time", "15:30", "02:00"),
        ("PercentageWearTime", 70, 10),
        ("nonwear_minutes", 100, 1200),
        ("worn", "yes", "no"),
        ("HeartRateIntradayMinuteCount", 900, 0),
    ],
)
def test_wear_in_a_column_or_a_file(tmp_path, name, worn, off):
    wear = {name: [worn if on else off for on in WORN]}
    assert present(daily(table(tmp_path / "P1.csv", steps=STEPS, **wear))) == {"P1": 17}
    files = table(tmp_path / "in/P1_daily.csv", steps=STEPS), table(tmp_path / "in/P1_wear.csv", **wear)
    assert present(daily(tmp_path / "in")) == present(daily(*files[::-1])) == {"P1": 17}
    assert "P1_wear.csv: was not read" in said(daily(files[0]))


def test_a_file_of_valid_days(tmp_path):
    table(tmp_path / "P1/steps.csv", steps=STEPS)
    table(tmp_path / "P1/valid_days.csv", valid=WORN)
    assert present(daily(tmp_path)) == {"P1": 17}


def test_wear_stays_with_its_person(tmp_path):
    for who in ("P1", "P2", "P3"):
        table(tmp_path / who / "steps.csv", steps=STEPS)
    for who, minutes in (("P2", [900 * on for on in WORN]), ("P3", [0] * 20), ("P4", [0] * 20)):
        table(tmp_path / who / "wear.csv", wear_minutes=minutes)
    read = daily(tmp_path)
    assert present(read) == {"P1": 20, "P2": 17, "P3": 20}
    assert "P3: has steps but never any wear" in said(read) and "P4: has wear but no values" in said(read)


def test_everything_passed_over_is_named(tmp_path):
    table(tmp_path / "P1_daily.csv", steps=STEPS, mood=[1, 2] * 10)
    table(tmp_path / "P2.csv", steps=STEPS)
    table(tmp_path / "weights.csv", kg=[80] * 20)
    write(tmp_path / "P3.csv", step_rows(5))
    write(tmp_path / "steps_intraday.csv", step_rows(5))
    write(tmp_path / "notes.txt", "")
    read = daily(tmp_path)
    assert list(read.people) == ["P1", "P2"]
    assert all(
        name in said(read) for name in ("mood", "weights.csv", "P3.csv", "steps_intraday", "notes.txt")
    )


@pytest.mark.parametrize("cells", [["Ann", "Bo"], ["K-17", "K-18"], [1001, 1002]])
def test_an_unread_column_of_ids(tmp_path, cells):
    path = table(tmp_path / "t.csv", kuka=[cells[n // 10] for n in range(20)], steps=STEPS)
    with pytest.raises(InputError, match="the column kuka divides"):
        daily(path)
    assert list(present(daily(path, columns={"participant": "kuka"})).values()) == [10, 10]
    assert present(daily(path, one_person=True)) == {"t": 20}


def test_measures_that_share_a_column(tmp_path):
    kinds = {"wear_minutes": [900 * on for on in WORN], "Steps": STEPS, "resting heart rate": [60] * 20}
    rows = [[date, kind, cells[n]] for n, date in enumerate(DATES) for kind, cells in kinds.items()]
    path = write(tmp_path / "P1.csv", [["date", "type", "value"], *rows])
    for value in (None, "value"):
        assert daily(path, value=value).people["P1"].values[:17].tolist() == STEPS[:17]
    assert present(daily(path)) == {"P1": 17}
    assert daily(path, value="resting_hr").people["P1"].values[0] == 60


def test_a_running_total_of_days(tmp_path):
    with pytest.raises(InputError, match="running total"):
        daily(table(tmp_path / "P1.csv", steps=np.cumsum(STEPS)))


@pytest.mark.parametrize("code", [9999, 99999, 65535])
def test_codes_for_no_reading(tmp_path, code):
    path = table(tmp_path / "P1.csv", steps=[n if on else code for n, on in zip(STEPS, WORN, strict=True)])
    with pytest.raises(InputError, match=f"Most are {code}, which may be a code"):
        daily(path)
    assert present(daily(path, drop_impossible=True)) == {"P1": 17}


def test_the_platforms_tables_of_days(tmp_path):
    days = [(who, str(date), n) for who in ("11", "12") for date, n in zip(DATES, STEPS, strict=True)]
    write(tmp_path / "us/activity_summary.csv", [["person_id", "date", "steps"], *days])
    write(tmp_path / "us/heart_rate_summary.csv", [["person_id", "date", "minute_in_zone"], *days])
    write(tmp_path / "us/steps_intraday.csv", step_rows(5))
    rapids = [["timestamp", "device_id", "local_date_time", "steps"], *([0, *day] for day in days)]
    write(tmp_path / "rapids/fitbit_steps_summary.csv", rapids)
    records = (dict(zip(("ParticipantIdentifier", "Date", "Steps"), day, strict=True)) for day in days)
    write(tmp_path / "helps/FitbitDailyData_20240121.json", "\n".join(map(json.dumps, records)))
    for folder in ("us", "rapids", "helps"):
        assert present(daily(tmp_path / folder)) == {"11": 20, "12": 20}


def test_a_dashboard_export_with_steps_below_other_sections(tmp_path):
    body = [["Body"], ["Date", "Weight", "BMI"], *([date, 80, 25] for date in DATES * 4), []]
    activities = [["Activities"], ["Date", "Steps"], *zip(DATES, STEPS, strict=True), []]
    path = write(
        tmp_path / "P1.csv", [*body, *activities, ["Food Log 20240101"], ["Meal", "Food", "Calories"]]
    )
    assert daily(path).people["P1"].values.tolist() == STEPS
    assert daily(path, value="Weight").people["P1"].values[0] == 80


def test_a_list_of_people_is_passed_over_and_a_file_may_name_the_wear(tmp_path):
    table(tmp_path / "P01_steps.csv", steps=STEPS)
    table(tmp_path / "P01_wear.csv", minutes=[900 if worn else 100 for worn in WORN])
    write(tmp_path / "people.csv", [["id", "age"], ["P01", 40]])
    read = daily(tmp_path)
    assert present(read) == {"P01": 17} and "(no dates): people.csv" in said(read)


@pytest.mark.parametrize(
    ("apart", "steps", "words"),
    [(1, range(6000, 48_000, 6000), "running total"), (7, [7 * n for n in STEPS], "a week or more apart")],
)
def test_rows_that_may_hold_several_days_get_a_warning(tmp_path, apart, steps, words):
    rows = [[DATES[0] + dt.timedelta(apart * n), value] for n, value in enumerate(steps)]
    assert words in said(daily(write(tmp_path / "P01.csv", [["date", "steps"], *rows])))


def test_a_column_that_calls_itself_a_running_total(tmp_path):
    with pytest.raises(InputError, match="running total"):
        daily(table(tmp_path / "P01.csv", **{"steps (cumulative)": STEPS}))


def test_a_heading_with_no_rows(tmp_path):
    with pytest.raises(InputError, match="no days"):
        daily(write(tmp_path / "P01.csv", [["date", "steps", "marked", "normal"]]))
