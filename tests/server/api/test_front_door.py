"""The Python functions: their commands' rows, from whatever a caller has."""

import datetime as dt
import doctest
import inspect
import json
import re
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import pacewire
from pacewire.cli import main as server
from pacewire.trends import control_chart, find_alarms, trend_test, window_trends
from pacewire_agent.cli import main as agent
from pacewire_agent.console.output import plain
from pacewire_agent.errors import InputError
from tests.cohorts import known_cohort
from tests.simulated_function import both_devices, write_recording
from tests.studies import fill

matplotlib.use("agg")
FUNCTIONS = [name for name in pacewire.__all__ if name != "__version__"]


def printed(program, *arguments):
    result = CliRunner().invoke(program, [*map(str, arguments), "--format", "jsonl"], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return [json.loads(line) for line in result.stdout.splitlines()]


def rows(frame):
    def cell(value):
        if isinstance(value, pd.Timestamp):
            whole_day = value.tzinfo is None and value == value.normalize()
            return (value.date() if whole_day else value).isoformat()
        return plain(value) if isinstance(value, list) or not pd.isna(value) else None

    return [{name: cell(value) for name, value in row.items()} for row in frame.to_dict("records")]


@pytest.fixture
def days():
    dates = pd.date_range("2025-01-06", periods=200)
    steps = np.random.default_rng(1).lognormal(9, 0.2, (2, 200)).round()
    steps[0, 130:] = (steps[0, 130:] * 0.4).round()
    frame = pd.DataFrame(
        {"participant": np.repeat(["007", "B"], 200), "date": [*dates] * 2, "steps": steps.flat}
    )
    return frame.drop(range(40, 52))


@pytest.mark.parametrize(
    ("name", "arguments", "flags"),
    [
        ("trend", {}, ""),
        ("trend", {"method": "plain", "windows": 21, "keep_zeros": True},
         "--method plain --window 21 --keep-zeros"),
        ("alarms", {"budget": 1}, "--budget 1"),
        ("alarms", {"leave_out": [("2025-02-01", dt.date(2025, 2, 9))]}, "--leave-out 2025-02-01:2025-02-09"),
        ("patx", {}, ""),
        ("patx", {"table": "months", "breaks": [("2025-03-01", "2025-03-09")]},
         "--table months --break 2025-03-01:2025-03-09"),
    ],
)  # fmt: skip
def test_a_frame_a_path_and_text_give_the_commands_rows(days, tmp_path, name, arguments, flags):
    days.to_csv(path := tmp_path / "days.csv", index=False)
    wanted = printed(server, name, path, *flags.split())
    assert wanted and wanted[0]["participant"] == "007"
    indexed = days.set_index(["participant", "date"])
    for given in (days, path, str(path), [path], indexed, indexed.steps, days.sample(frac=1, random_state=0)):
        assert rows(getattr(pacewire, name)(given, **arguments)) == wanted


def test_dates_are_dates_even_in_an_empty_column(days):
    found, nobody = pacewire.alarms(days), pacewire.alarms(days.head(20))
    assert len(nobody) == 0 and list(nobody.columns) == list(found.columns)
    assert {frame[name].dtype.kind for frame in (found, nobody) for name in ("date", "recovered")} == {"M"}
    assert any("Untested" in line for line in nobody.attrs["remarks"])


@pytest.mark.parametrize(
    "index",
    [
        lambda dates: dates,
        lambda dates: dates.tz_localize("Pacific/Auckland"),
        lambda dates: dates.to_period("D"),
        lambda dates: dates.date,
        lambda dates: dates.strftime("%Y-%m-%d"),
    ],
)
def test_a_series_with_absent_dates_keeps_its_dates(days, index):
    own = days[days.participant == "007"]
    series = pd.Series(own.steps.to_numpy(), index(pd.DatetimeIndex(own.date.to_numpy())))
    first, whole = dt.date(2025, 1, 6), own.set_index("date").steps.asfreq("D").to_numpy()
    assert pacewire.alarms(series).date.dt.date.tolist() == [
        alarm.date for alarm in find_alarms(first, whole)
    ]
    assert find_alarms(first, series) == find_alarms(first, whole) != []
    assert window_trends(first, series[::-1]).rows() == window_trends(first, whole).rows()
    assert control_chart(first, series[35:]).baseline_end == dt.date(2025, 3, 14)
    assert trend_test(series) == trend_test(whole)
    with pytest.raises(InputError, match="before 2025-02-01"):
        find_alarms(dt.date(2025, 2, 1), series)


def test_summarize_gives_its_commands_rows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    minutes = pacewire.example_recording()
    minutes.to_csv("P01.csv", index=False)
    for table in ("days", "bouts"):
        wanted = printed(
            agent, "summarize", "P01.csv", "--age", 45, "--table", table, "--timezone", "Asia/Kolkata"
        )
        for given in ("P01.csv", Path("P01.csv"), minutes, minutes.set_index("time")):
            assert rows(pacewire.summarize(given, age=45, table=table, timezone="Asia/Kolkata")) == wanted
    found = pacewire.summarize(minutes)
    assert found.steps.tolist() == minutes.groupby(minutes.time.dt.date).steps.sum().tolist()


def test_times_across_a_clock_change_keep_their_offsets():
    times = pd.date_range("2025-03-29", "2025-03-31", freq="min", tz="Europe/Berlin", inclusive="left")
    steps = pd.Series(np.where(times.hour == 12, 110, 1), times)
    assert pacewire.summarize(steps).day_minutes.tolist() == [1440, 1380]
    bouts = pacewire.summarize(steps, table="bouts").query("kind == 'cadence'")
    assert [time.isoformat() for time in bouts.start] == [
        "2025-03-29T12:00:00+01:00",
        "2025-03-30T12:00:00+02:00",
    ]


def test_patterns_and_tables_of_a_study(study):
    fill(study, known_cohort(6, 14))
    exported = pacewire.study_table(str(study.folder))
    assert rows(exported) == printed(server, "export", study.folder, "--table", "days")
    assert rows(pacewire.dictionary("days")) == printed(server, "dictionary", "--table", "days")
    for table in ("summary", "days"):
        wanted = printed(
            server, "patterns", study.folder, "--table", table, "--patterns", 3, "--covariance", "tied"
        )
        for given in (study.folder, exported):
            assert rows(pacewire.patterns(given, table=table, patterns=3, covariance="tied")) == wanted


def test_calibrate_gives_its_commands_rows_and_model(tmp_path):
    folders = tmp_path / "fitbit", tmp_path / "actigraph"
    for seed in range(3):
        for folder, recording in zip(folders, both_devices(seed, ahead=seed), strict=True):
            write_recording(folder / f"{seed}.csv", recording)
    model = tmp_path / "model.json"
    flags = "--fitbit", folders[0], "--actigraph", folders[1], "--out", model, "--feature", "steps"
    wanted = printed(server, "calibrate", *flags)
    found = pacewire.calibrate(str(folders[0]), folders[1], features="steps", out=tmp_path / "own.json")
    assert rows(found) == wanted and (tmp_path / "own.json").read_text() == model.read_text()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda days: pacewire.trend(days.steps.to_numpy()), "neither a table nor"),
        (lambda days: pacewire.trend(None), "neither a table nor"),
        (lambda days: pacewire.trend(days.steps), "The DataFrame.*date"),
        (lambda days: pacewire.trend("absent.csv"), "absent.csv"),
        (lambda days: pacewire.trend(days, value="height"), "height"),
        (lambda days: pacewire.trend(days, alpha=5), "alpha"),
        (lambda days: pacewire.trend(days, method="best"), "best"),
        (lambda days: pacewire.trend(days, window=14), "windows"),
        (lambda days: pacewire.alarms(days, watch="up"), "fall or rise"),
        (lambda days: pacewire.alarms(days, leave_out="2025-02-01"), "leave_out"),
        (lambda days: pacewire.patx(days, table="all"), "labels"),
        (lambda days: pacewire.patterns(days), "quantile_minutes"),
        (lambda days: pacewire.summarize(days), "The DataFrame"),
        (lambda days: pacewire.summarize("P01.csv", age=-1), "age"),
        (lambda days: pacewire.summarize("P01.csv", zone="UTC"), "timezone"),
        (lambda days: pacewire.study_table(days), "not a path"),
        (lambda days: pacewire.plot_trend(days), r"trend\(\)"),
    ],
)
def test_a_wrong_argument_is_an_input_error(days, call, words):
    with pytest.raises(InputError, match=words):
        call(days)


def test_a_plot_has_each_persons_days_and_alarms(days):
    declines = pacewire.alarms(days)
    first, second = pacewire.plot_days(days, declines).axes
    assert np.nansum(first.lines[0].get_ydata()) == days.steps[days.participant == "007"].sum()
    drawn = [line.get_xdata()[0] for axes in (first, second) for line in axes.lines[2:]]
    assert drawn == declines.date.tolist() != []
    matplotlib.pyplot.close("all")


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_docstring_describes_its_arguments_and_its_example_runs(name):
    function = getattr(pacewire, name)
    headings = re.findall(r"(?m)^\*{0,2}([a-z_, ]+)\n    ", text := inspect.getdoc(function))
    assert {word for line in headings for word in line.split(", ")} >= set(
        inspect.signature(function).parameters
    )
    assert "Returns\n" in text
    example = doctest.DocTestParser().get_doctest(text, {"pacewire": pacewire}, name, None, None)
    assert example.examples and doctest.DocTestRunner().run(example).failed == 0
    matplotlib.pyplot.close("all")


def test_the_manuals_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page, names = (Path(__file__).parents[3] / "docs" / "python.md").read_text(), {}
    for example in re.findall(r"(?s)```python\n(.*?)```", page):
        exec(example, names)
    assert len(names["days"]) == 7 and len(names["declines"]) >= 2
    assert [name for name in FUNCTIONS if f"`{name}`" not in page] == []


def two_months():
    return pd.Series(8000 + np.arange(56) * 37 % 900, pd.date_range("2025-01-01", periods=56))


@pytest.mark.parametrize(
    ("given", "meant"),
    [(np.int64(14), 14), (np.array([14, 28]), [14, 28]), (range(14, 29, 14), [14, 28])],
)
def test_numpy_numbers_and_ranges_are_taken_as_plain_ones(given, meant):
    found = pacewire.trend(two_months(), windows=given, alpha=np.float64(0.1))
    assert len(found) and rows(found) == rows(pacewire.trend(two_months(), windows=meant, alpha=0.1))


def test_periods_takes_a_series_with_absent_dates():
    steps = two_months().drop(pd.date_range("2025-01-10", periods=3))
    months = pacewire.periods(steps, by="month", min_valid_days=np.int64(26))
    assert (months.expected_days.tolist(), months.valid_days.tolist()) == ([31, 25], [28, 25])
    assert months.steps[0] == pytest.approx(steps["2025-01"].mean(), abs=0.1) and pd.isna(months.steps[1])


@pytest.mark.parametrize("wrong", [{"min_valid_days": "4"}, {"min_valid_days": 2.5}, {"fields": "sex"}])
def test_periods_names_an_argument_of_the_wrong_kind(wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        pacewire.periods(two_months(), **wrong)
