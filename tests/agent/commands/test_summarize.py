import csv
import io
import json
import subprocess
import sys

import pytest
from click.testing import CliRunner

from pacewire_agent.cli import main
from pacewire_agent.protocol.day_rows import DAY_COLUMNS
from tests.minute_files import moments, step_rows, write
from tests.support import shared


def summarize(*args):
    return CliRunner().invoke(main, ["summarize", *map(str, args)], catch_exceptions=False)


def rows(*args):
    result = summarize(*args, "--format", "jsonl")
    assert result.exit_code == 0, result.stderr
    return [json.loads(line) for line in result.stdout.splitlines()]


@pytest.fixture
def day(tmp_path):
    """At rest, but for a run of 20 minutes from 10:00."""
    minutes = [[m, *((150, 140) if 600 <= n < 620 else (0, 60))] for n, m in enumerate(moments(1440))]
    return write(tmp_path / "007.csv", [["time", "steps", "heart rate"], *minutes])


def test_days(day):
    (row,) = rows(day, "--age", 40, "--resting-hr", 55, "-k", 3, "--timezone", "europe/berlin")
    assert list(row) == list(DAY_COLUMNS)
    assert (row["participant"], row["date"], row["steps"], row["valid"]) == ("007", "2024-01-13", 3000, True)
    assert (row["quantile_minutes"], row["target_minutes"], row["resting_hr"]) == ([605, 610, 615], 20, 55)


def test_bouts(day):
    bouts = {row["kind"]: row for row in rows(day, "--age", 40, "--table", "bouts")}
    assert (bouts["heart-rate"]["start"], bouts["cadence"]["minutes"]) == ("2024-01-13T10:00:00", 20)


def test_segments_only_on_request(day):
    assert rows(day, "--segments")[0]["record_bytes"] > rows(day)[0]["record_bytes"]


def test_what_could_not_be_measured_is_said_on_standard_error(day, tmp_path):
    result = summarize(day, "--format", "csv", "--calibration", "flex-2014")
    assert next(csv.DictReader(io.StringIO(result.stdout)))["target_minutes"] == ""
    for words in ("Read 1 person", "no age", "estimated", "the model needs METs and intensity"):
        assert words in result.stderr
    steps_only = write(tmp_path / "P1.csv", step_rows())
    assert "needs heart rate" in summarize(steps_only, "--wear-rule", "heart-rate").stderr
    mets_only = write(tmp_path / "P2.csv", [["time", "mets"], *([moment, 2] for moment in moments(3))])
    assert "needs heart rate, steps or counts" in summarize(mets_only).stderr


def test_options_override_the_settings_file(day, tmp_path):
    settings = write(tmp_path / "study.toml", 'name = "x"\n[measures]\nquantiles = 1\nwear_rule = "choi"\n')
    (row,) = rows(day, "--settings", settings, "--wear-rule", "zero-run")
    assert (row["quantile_minutes"], row["wear_rule"]) == ([610], "zero-run")
    assert "no [measures] section" in summarize(day, "--settings", write(settings, "quantiles = 1")).stderr


@pytest.mark.parametrize(
    "args", [["absent.csv"], ["--timezone", "Mars/Base"], ["--calibration", "absent.json"]]
)
def test_bad_input_gives_one_line_and_no_rows(day, args):
    result = summarize(day, *args)
    assert (result.exit_code, result.stdout, len(result.stderr.splitlines())) == (1, "", 1)


def test_the_readers_leave_the_resident_process_light(day):
    program = (
        "import sys; from pacewire_agent.sources.files import read_recordings;"
        "list(read_recordings(sys.argv[1:]));"
        "print({'numba', 'pandas', 'pyarrow', 'openpyxl', 'requests'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program, day], text=True).strip() == "set()"


@pytest.mark.slow
def test_fitabase_2016_equals_the_keys():
    found = rows(shared("data/fitabase-2016"), "--age", 35, "--resting-hr", 60)
    days = {(row["participant"], row["date"]): row for row in found}
    with shared("keys/target_minutes.csv").open() as file:
        for key in csv.DictReader(file):
            assert days[key["Id"], key["date"]]["target_minutes"] == int(key["target_minutes"]), key
    with shared("keys/quantiles.csv").open() as file:
        for key in csv.DictReader(file):
            quantiles = [int(value) for name, value in key.items() if name[1:].isdigit()]
            assert days[key["Id"], key["date"]]["quantile_minutes"] == quantiles, key
