import csv
import json
import subprocess
import sys

import pytest

import pacewire
from pacewire.demo.trial import EFFECT_STEPS
from pacewire.participants.wearables import read_wearables
from pacewire.store.hosted import is_hosted
from pacewire.study import Study
from tests.studies import exported
from tests.support import shared


def demo(folder, *arguments):
    command = [sys.executable, "-m", "pacewire", "demo", "--no-serve", "--dir", folder, *arguments]
    return subprocess.run(command, capture_output=True, text=True)


def test_a_small_simulated_demo_is_labelled_and_its_folder_is_never_overwritten(tmp_path):
    done = demo(tmp_path / "demo", "--people", "3", "--days", "21", "--format", "jsonl")
    assert done.returncode == 0, done.stderr
    rows = [json.loads(line) for line in done.stdout.splitlines()]
    assert [(row["participant"], row["days"], row["windows"]) for row in rows] == [
        ("sim-01", 21, 3),
        ("sim-02", 21, 3),
        ("sim-03", 21, 3),
    ]
    assert "Simulated data" in done.stderr and "63 days of 3 people arrived" in done.stderr
    with Study.open(tmp_path / "demo") as study:
        assert [is_hosted(row["pi"]) for row in exported(study, "participants")] == [False, True, False]
        assert read_wearables(study, "sim-03").chosen[0].name == "Polar Loop (simulated)"
        assert {day["wear_rule"] for day in exported(study, "days", "sim-03")} == {"device"}
    assert "a study here already" in demo(tmp_path / "demo").stderr


@pytest.mark.slow
def test_the_demo_is_a_trial_whose_planted_effect_is_found(tmp_path):
    done = demo(tmp_path / "demo", "--days", "84", "--no-segments")
    assert done.returncode == 0 and "Found at Week 8" in done.stdout, done.stderr
    _, programme = pacewire.compare_arms(tmp_path / "demo").itertuples()
    assert 0 < programme.low < EFFECT_STEPS < programme.high


@pytest.mark.slow
def test_fitabase_2016_arrives_through_mqtt_with_the_reference_quantiles(tmp_path):
    with shared("keys/quantiles.csv").open() as file:
        key = list(csv.DictReader(file))
    done = demo(tmp_path / "demo", "--data", shared("data/fitabase-2016"))
    assert done.returncode == 0, done.stderr
    with Study.open(tmp_path / "demo") as study:
        days = {(day["participant"], str(day["date"])): day for day in exported(study, "days")}
    assert len({participant for participant, _ in days}) == 33
    for row in key:
        day = days[row["Id"], row["date"]]
        expected = [int(value) for value in list(row.values())[2:]]
        assert [day["steps"], day["pa_minutes"], *day["quantile_minutes"]] == expected
    assert sorted(day["record_bytes"] for day in days.values())[len(days) // 2] <= 192
