import csv
import datetime as dt
import json
import re
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from pacewire.cli import main
from pacewire.monitoring import refresh
from pacewire.participants.lifecycle import mark_days
from pacewire.participants.remote import change_settings
from pacewire.trends.notes import FALSE_TREND_PERCENT, PAPER_FALSE_LABEL_PERCENT
from pacewire_agent.cli import main as agent
from tests.studies import ACTOR, MONDAY, day, exported, fill
from tests.support import shared


def run(*words, text=None):
    result = CliRunner().invoke(main, [*map(str, words), "--format", "jsonl"], input=text)
    assert result.exit_code == 0, result.output or result.exception
    return [json.loads(line) for line in result.stdout.splitlines()], result.stderr


def refused(*words):
    result = CliRunner().invoke(main, list(map(str, words)))
    assert result.exit_code != 0 and isinstance(result.exception, SystemExit)
    return result.stderr


def table(folder, name="days.csv", **columns):
    rows = [[MONDAY + dt.timedelta(n), *cells] for n, cells in enumerate(zip(*columns.values(), strict=True))]
    with (folder / name).open("w", newline="") as file:
        csv.writer(file).writerows([["date", *columns], *rows])
    return folder / name


def steps(days, seed=0):
    return np.round(np.random.default_rng(seed).lognormal(9, 0.25, days)).astype(int)


def valid_days(*words):
    return run("trend", *words, "--window", 14)[0][0]["valid_days"]


def test_the_key_is_met_through_the_command():
    rows, remarks = run("trend", shared("data/pmdata-daily"), "--method", "yue-wang", "--keep-zeros")
    z = {(row["participant"], row["start"], row["days"]): row["z"] for row in rows}
    for expected in csv.DictReader(shared("keys/mann_kendall.csv").read_text().splitlines()):
        start = dt.date(2019, 10, 31) + dt.timedelta(int(expected["first_row"]))
        found = z[expected["person"], str(start), int(expected["days"])]
        assert found == (pytest.approx(float(expected["yue_wang_z"])) if float(expected["var_s"]) else None)
    assert "Measured false-alarm rate of yue-wang" in remarks


def test_adjusted_p_values_stand_beside_the_raw_ones():
    rows, remarks = run("trend", shared("data/fitabase-2016/dailyActivity_merged.csv"))
    tested = [row for row in rows if row["p"] is not None]
    assert len({row["participant"] for row in rows}) == 33
    assert all(row["p"] <= min(row["p_participant"], row["p_adjusted"]) + 1e-12 for row in tested)
    assert any(row["p_participant"] != row["p_adjusted"] for row in tested)
    assert "false-alarm" not in remarks


def test_zero_and_barely_worn_days_are_missing_unless_kept(tmp_path):
    path = table(tmp_path, steps=[*steps(11), 0, 0, 40])
    assert [valid_days(path), valid_days(path, "--method", "plain"), valid_days(path, "--keep-zeros")] == [
        11,
        12,
        14,
    ]
    assert "2 zero days are missing" in run("trend", path)[1]


def test_zero_is_real_where_the_table_shows_the_device_was_worn(tmp_path):
    minutes = [0, 30] * 7
    vouched = table(tmp_path, "a.csv", target_minutes=minutes, valid=["true"] * 13 + ["false"])
    beside_steps = table(tmp_path, "b.csv", target_minutes=minutes, steps=[0, *steps(13)])
    assert valid_days(vouched) == valid_days(beside_steps, "--value", "target_minutes") == 13
    assert valid_days(vouched, "--drop-zeros") == 6
    assert "7 zero days count as real values" in run("trend", vouched)[1]


def test_short_wear_and_marked_days_are_left_out(tmp_path):
    path = table(tmp_path, steps=steps(14), wear_minutes=[1000] * 12 + [620, 300], marked=["ill"] + [""] * 13)
    assert [valid_days(path), valid_days(path, "--min-wear-share", 0), valid_days(path, "--keep-marked")] == [
        11,
        12,
        12,
    ]
    assert valid_days(path, "--leave-out", "2024-01-02:2024-01-03") == 9


def test_absent_rows_keep_their_place_whatever_the_order():
    lines = [f"007,{MONDAY + dt.timedelta(n)},{1000 + 100 * n}" for n in range(14) if n not in (3, 4, 5)]
    (row,), _ = run("trend", "-", text="\n".join(["Id,Day,Total Steps", *reversed(lines)]))
    assert (row["participant"], row["valid_days"], row["slope"], row["direction"]) == (
        "007",
        11,
        100,
        "rising",
    )


def test_a_series_shorter_than_any_window_is_untested(tmp_path):
    path = table(tmp_path, steps=steps(5))
    (row,), _ = run("trend", path)
    assert (row["direction"], row["reason"], row["p"]) == (
        "untested",
        "too few days for a window of 14",
        None,
    )
    assert "Untested" in run("alarms", path)[1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,steps\n2024-01-01,5\n2024-01-01,6", "line 3: .* two values for 2024-01-01.*--sum"),
        ("date,steps\n2024-01-01,-1", "line 2: steps is -1"),
        ("date,steps\n2024-01-01,many", "line 2: .*not a number"),
        ("date,steps\n2024-01-01,4\n,5", "line 3: .*nothing under date"),
        ("date,steps\n1924-01-01,4\n2024-01-01,5", "line 3: .*1924-01-01"),
        ("date,a,b\n2024-01-01,4,5", "no steps column.*--value"),
        ("date,steps\n", "no days"),
    ],
)
def test_bad_tables_are_refused_with_the_place_and_the_fix(tmp_path, text, message):
    (tmp_path / "bad.csv").write_text(text)
    assert re.search(message, refused("trend", tmp_path / "bad.csv"))


@pytest.mark.parametrize(
    "option",
    ["--window=14,x", "--window=2", "--alpha=nan", "--leave-out=2024-02-02:2024-01-01", "--participant=x"],
)
def test_bad_options_are_refused(tmp_path, option):
    assert "Error" in refused("trend", table(tmp_path, steps=steps(20)), option)


def test_rows_of_one_date_can_be_added_up():
    rows, _ = run(
        "control-chart", "-", "--sum", text="date,minutes\n2024-01-01,20\n2024-01-01,20\n2024-01-02,5"
    )
    assert [row["value"] for row in rows] == [40, 5]


def test_fhir_observations_are_summed_by_day(tmp_path):
    starts = [dt.datetime(2024, 1, 1 + n, hour, tzinfo=dt.UTC) for n in range(14) for hour in (8, 17)]
    observations = [
        {
            "resourceType": "Observation",
            "status": "final",
            "code": {"coding": [{"system": "http://loinc.org", "code": "55411-3"}]},
            "effectivePeriod": {
                "start": start.isoformat(),
                "end": (start + dt.timedelta(minutes=start.day)).isoformat(),
            },
        }
        for start in starts
    ]
    (tmp_path / "moves.json").write_text(json.dumps(observations))
    assert run("trend", tmp_path / "moves.json")[0][0]["slope"] == pytest.approx(2)


def test_alarms_watch_resting_heart_rate_for_a_rise(tmp_path):
    path = table(tmp_path, **{"Resting Heart Rate": steps(200) // 1500 + 55 + 8 * (np.arange(200) >= 150)})
    (alarm,), _ = run("alarms", path)
    assert alarm["change_percent"] > 8 and "2024-05-25" < alarm["onset"] < alarm["date"]


@pytest.mark.parametrize("source", ["daily steps", "minutes"])
def test_fading_wear_is_missing_data(source, tmp_path):
    path = shared("data/fitbit-multiyear/dailySteps.csv")
    if source == "minutes":
        words = ["summarize", str(shared("data/fitbit-multiyear/minuteSteps.csv.xz")), "--format", "csv"]
        path = tmp_path / "days.csv"
        path.write_text(CliRunner().invoke(agent, words).stdout)
    faded = [row["direction"] for row in run("trend", path)[0] if row["start"] >= "2014"]
    assert faded.count("untested") > 0.7 * len(faded) and faded.count("falling") <= 1
    alarms = run("alarms", path)[0]
    # Without wear times, half-worn days pass for quiet ones.
    assert len(alarms) <= (source == "daily steps") and all(row["level"] > 4000 for row in alarms)
    assert run("patx", path)[0][0]["direction"] == "none"


def test_a_change_that_everybody_shares_is_one_notice(tmp_path):
    for person in range(14):
        own = np.where(np.arange(220) < 110, 1, 0.25 if person == 3 else 0.55)
        table(tmp_path, f"P{person}.csv", steps=(steps(220, person) * own).astype(int))
    everybody, remarks = run("alarms", tmp_path)
    assert len(everybody) >= 14 and remarks.count("The cohort's median changed by -4") == 1
    (alarm,), _ = run("alarms", tmp_path, "--without-shared")
    assert (alarm["participant"], alarm["change_percent"]) == ("P3", pytest.approx(-55, abs=8))


def test_calibrated_minutes_are_watched_in_a_study_and_in_its_export(study, tmp_path):
    active = steps(140) // np.where(np.arange(140) < 100, 200, 500)
    days = [
        day(n, calibrated_level_minutes=(600, 200, int(m), 1), calibration_version=1)
        for n, m in enumerate(active)
    ]
    fill(study, {"A": days})
    watched = {"measures": ["calibrated_mvpa_minutes"]}
    change_settings(study, {"alarms": watched, "trends": watched}, actor=ACTOR)
    (stored,) = exported(study, "alarms")
    assert stored["change_percent"] < -50 and len(exported(study, "trends")) > 40
    sources = [study.folder]
    for style in ("csv", "jsonl"):
        sources.append(tmp_path / f"days.{style}")
        sources[-1].write_text(
            CliRunner().invoke(main, ["export", str(study.folder), "--format", style]).stdout
        )
    for source in sources:
        (alarm,), _ = run("alarms", source, "--value", "calibrated_active_minutes")
        assert alarm["change_percent"] == pytest.approx(stored["change_percent"])


def test_counting_unworn_days_would_make_it_a_decline():
    path = shared("data/fitbit-multiyear/dailySteps.csv")
    assert run("alarms", path, "--keep-zeros")[0][-1]["level"] < 2000


def test_a_study_and_its_export_give_what_the_server_keeps(study, tmp_path):
    values = steps(182) * np.where(np.arange(182) < 110, 1, 0.5)
    fill(study, {"P1": [day(n, int(value), valid=n % 11 > 0) for n, value in enumerate(values)]})
    mark_days(study, "P1", MONDAY + dt.timedelta(30), MONDAY + dt.timedelta(33), "ill", actor=ACTOR)
    refresh(study)
    export = CliRunner().invoke(main, ["export", str(study.folder), "--table", "days", "--format", "csv"])
    (tmp_path / "days.csv").write_text(export.stdout)
    kept = [(row["z"], row["p_adjusted"]) for row in exported(study, "trends")]
    for source in (study.folder, tmp_path / "days.csv"):
        assert [(row["z"], row["p_adjusted"]) for row in run("trend", source)[0]] == kept
        assert run("alarms", source)[0][-1]["change_percent"] < -35
        assert run("patx", source)[0][0]["direction"] == "falling"


def test_patx_takes_terms_from_options_or_a_file(tmp_path):
    path = table(tmp_path, target_minutes=steps(400) // 300, wear_minutes=[1200, 1200, 900, 1200] * 100)
    (tmp_path / "patx.toml").write_text("[[patx.terms]]\nstart = 2024-01-01\nend = 2024-04-29")
    by_option, remarks = run("patx", path, "--term", "2024-01-01:2024-04-29")
    assert by_option == run("patx", path, "--settings", tmp_path / "patx.toml")[0]
    assert by_option[0]["compliant_days"] == 90 and "Selected 1 of 1" in remarks
    assert [len(run("patx", path, "--table", name)[0]) for name in ("months", "sweep", "compliance")] == [
        14,
        11,
        30,
    ]


def test_chart_and_diagnostics(tmp_path):
    path = table(tmp_path, steps=[*steps(40), 90000])
    assert run("control-chart", path, "--plot", tmp_path / "chart.png")[0][-1]["status"] == "high action"
    assert (tmp_path / "chart.png").read_bytes().startswith(b"\x89PNG")
    assert [row["windows"] for row in run("diagnostics", path, "--table", "counts")[0]] == [4, 3, 2]


@pytest.fixture
def heart_minutes(tmp_path):
    """Four days whose workouts last 0, 15, 30 and 45 minutes."""
    lines, random = ["time,heart_rate"], np.random.default_rng(0)
    for minute in range(4 * 1440):
        rate = 150 if 600 <= minute % 1440 < 600 + 15 * (minute // 1440) else 65
        lines.append(f"{dt.datetime(2024, 1, 1) + dt.timedelta(minutes=minute)},{rate + random.integers(5)}")
    (tmp_path / "heart.csv").write_text("\n".join(lines))
    return tmp_path / "heart.csv"


def test_target_minutes_are_compared_with_the_device(heart_minutes, tmp_path):
    device = table(tmp_path, cardio_minutes=[0, 10, 20, 30], peak_minutes=[0, 1, 2, 3])
    rows, _ = run("patx-device", heart_minutes, "--age", 30, "--resting-hr", 60, "--device", device)
    assert (rows[-1]["figure"], rows[-1]["mean_absolute_error"]) == ("cardio_and_peak_minutes", 6)
    assert "--age" in refused("patx-device", heart_minutes)


@pytest.mark.slow
def test_target_minutes_follow_the_zones_in_a_fitbit_export():
    rows = {
        row["figure"]: row for row in run("patx-device", shared("data/fitbit-takeout-2020"), "--age", 35)[0]
    }
    assert rows["cardio_and_peak_minutes"]["spearman"] > 0.5 and rows["vigorous_minutes"]["days"] > 100


@pytest.mark.slow
def test_fillers_are_compared(heart_minutes):
    rows, _ = run("patx-fillers", heart_minutes, "--days", 1, "--block", 50)
    assert [(row["minutes"], 1 < row["rmse"] < 4) for row in rows] == [(300, True)] * 3


@pytest.mark.slow
def test_error_rates_are_seeded_and_write_their_page(tmp_path):
    rows, _ = run("error-rates", "--runs", 10, "--out", tmp_path)
    assert rows == run("error-rates", "--runs", 10)[0]
    assert "| decline alarm |" in (tmp_path / "error-rates.md").read_text()
    assert (tmp_path / "error-rates.png").exists()


def test_error_rates_measure_any_table_in_recorded_order(tmp_path):
    path = table(tmp_path, walked=steps(300) * np.where(np.arange(300) < 200, 1, 0.4) / 1000)
    rows, _ = run("error-rates", "--data", path, "--value", "walked", "--data-only", "--runs", 10)
    lasting = {
        row["method"]: row["value"]
        for row in rows
        if (row["study"], row["figure"]) == ("alarms", "lasting %")
    }
    assert lasting["decline alarm"] == lasting["28-day mean"] == lasting["drift rule"] == 100
    assert not any("simulated" in row["scenario"] for row in rows)


def test_the_warnings_quote_the_measured_rates():
    page = (Path(__file__).parents[3] / "docs" / "error-rates.md").read_text()
    page = page[page.index("| simulated, r 0, ") :], page[page.index("9 months; simulated") :]
    for method, quoted in FALSE_TREND_PERCENT.items():
        measured = re.findall(rf"\| {method} \|[^|]+\|[^|]+ ([\d.]+) \|", page[0])
        assert quoted == pytest.approx((float(measured[0]), float(measured[2])), abs=0.5)
    measured = re.findall(r"\| paper's test \|[^|]+\| ([\d.]+) \|", page[1])
    assert pytest.approx(tuple(map(float, measured[:2])), abs=0.5) == PAPER_FALSE_LABEL_PERCENT
