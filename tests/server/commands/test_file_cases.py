"""Ordinary files that are easy to misread, through the commands. Every value in `cases` is invented."""

import json
from pathlib import Path

import pytest
from click.testing import CliRunner

import pacewire
from pacewire.cli import main as server
from pacewire_agent.cli import main as agent
from pacewire_agent.errors import InputError

CASES = Path(__file__).parent / "cases"


def invoke(line):
    command, path, *options = line.split()
    program = agent if command == "summarize" else server
    words = [command, str(CASES / path), *options, "--format", "jsonl"]
    return CliRunner().invoke(program, words, catch_exceptions=False)


def run(line):
    result = invoke(line)
    assert result.exit_code == 0, result.stderr
    return [json.loads(row) for row in result.stdout.splitlines()], result.stderr


TWO = {"participant": ["P01", "P02"], "steps": [60, 150]}
BOTH_ORDERS = {"participant": ["P01", "P02", "P02"], "date": ["2024-02-05", "2024-07-03", "2024-07-04"]}
TYPED = {"steps": [50], "wear_minutes": [5], "heart": [True]}
DAYS = {
    "merged-people/visit": TWO,
    "merged-people/dated": TWO,
    "split-person/prefix": {"participant": ["100001"], "steps": [60], "heart": [True]},
    "fitbit-air/P01 --timezone Europe/London": {"participant": ["P01"] * 2, "steps": [300, 300]},
    "heart-rate-255/P01.csv --age 50 --resting-hr 60": {"wear_minutes": [2], "target_minutes": [0]},
    "type-value-table/steps_and_heart": TYPED,
    "type-value-table/FitbitIntradayCombined.json": TYPED,
    "type-value-table/FitbitIntradayCombined.json --column steps=Value": {**TYPED, "participant": ["X-0001"]},
    "actilife-activity-column/P01.csv": {"counts": [60_000], "moderate": [20]},
    "actilife-activity-column/axes": {"moderate": [20]},
    "date-order-beats-header/in": BOTH_ORDERS,
    "date-order-beats-header/in --date-order mdy": BOTH_ORDERS,
    "all-of-us-heart-rate/in": {"participant": ["1000001"], "steps": [20], "heart": [True]},
    "unix-time-exponent/P01.csv": {"participant": ["u1"], "date": ["2024-03-14"], "steps": [30]},
    "unix-time-exponent/P01.csv --column time=value.time --column steps=value.steps": {"steps": [30]},
    "gt1m-dat/P01.dat": {"date": ["2011-03-14"], "counts": [5000], "steps": [100], "wear_minutes": [10]},
}


@pytest.mark.parametrize("case", DAYS)
def test_days(case):
    rows, said = run(f"summarize {case}")
    rows = [
        {
            **row,
            "moderate": (row["level_minutes"] or [0] * 4)[2],
            "heart": "Channels: steps, heart rate." in said,
        }
        for row in rows
    ]
    assert {column: [row[column] for row in rows] for column in DAYS[case]} == DAYS[case]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("summarize interval-rows/P01.csv", "span several minutes"),
        ("summarize running-total/P01.csv", "a running total"),
        ("summarize actiware-csv/P01.csv", "Actiwatch file, whose counts are not ActiGraph's"),
        ("trend actiware-csv/P01.csv", "Actiwatch"),
    ],
)
def test_stops(line, cause):
    result = invoke(line)
    assert result.exit_code == 1 and cause in result.stderr and not result.stdout


@pytest.mark.parametrize(
    ("case", "said"),
    [
        ("merged-people/daily", "of 2 people"),
        ("id-column-unknown/daily.csv", "of 2 people"),
        ("wear-file-ignored/in", "10 days with under 600 worn minutes are missing"),
    ],
)
def test_no_false_alarm(case, said):
    alarms, remarks = run(f"alarms {case}")
    assert alarms == [] and said in remarks


def test_the_dashboards_export():
    assert "Read Steps of 1 person: 3 of 3 days" in invoke("trend fitbit-dashboard-export/P01.csv").stderr


def test_a_stated_owner_reaches_the_commands_and_python():
    assert {row["participant"] for row in run("summarize merged-people/visit --owner P01=A")[0]} == {
        "A",
        "P02",
    }
    windows, _ = run("trend merged-people/daily --owner P01/tracker.csv=A --owner {id}/*.csv")
    assert {row["participant"] for row in windows} == {"A", "P02"}
    days = pacewire.summarize(CASES / "merged-people/visit", owners={"P01": "A"})
    assert days["participant"].tolist() == ["A", "P02"]
    assert set(pacewire.trend(CASES / "merged-people/daily", owners={"P02": "B"})["participant"]) == {
        "P01",
        "B",
    }
    with pytest.raises(InputError, match="running total"):
        pacewire.summarize(CASES / "running-total")


def test_import_keeps_people_apart(tmp_path):
    for words in (
        ["init", tmp_path / "s"],
        ["import", tmp_path / "s", CASES / "merged-people/visit", "--owner", "P01=A"],
    ):
        result = CliRunner().invoke(server, list(map(str, words)), catch_exceptions=False)
        assert result.exit_code == 0, result.output
    assert "Read 2 people (A, P02)" in result.stderr
