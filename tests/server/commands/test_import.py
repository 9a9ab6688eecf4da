import json

import pytest
from click.testing import CliRunner

from pacewire.cli import main
from pacewire.store.days import read_minutes, read_records
from pacewire_agent.protocol.settings import Person
from tests.minute_files import START, moments, step_rows, write
from tests.studies import Pi, day


@pytest.fixture
def run(study):
    def run(*args):
        command = ["import", str(study.folder), *map(str, args), "--format", "jsonl"]
        result = CliRunner().invoke(main, command, catch_exceptions=False)
        result.rows = [json.loads(line) for line in result.stdout.splitlines()]
        return result

    return run


@pytest.fixture
def two_days(tmp_path):
    return write(tmp_path / "files" / "007.csv", step_rows(2880))


def test_importing_again_changes_nothing(study, run, two_days):
    (first,) = run(two_days).rows
    records = list(read_records(study))
    (second,) = run(two_days).rows
    assert (first["participant"], first["created"], first["stored"]) == ("007", True, 2)
    assert (second["created"], second["stored"], second["unchanged"]) == (False, 0, 2)
    assert list(read_records(study)) == records
    assert list(next(read_minutes(study))[3]["steps"]) == [n % 97 for n in range(1440)]


def test_minutes_can_be_left_out(study, run, two_days):
    assert run(two_days, "--no-minutes").rows[0]["stored"] == 2
    assert list(read_minutes(study)) == []


def test_an_agents_day_stays_and_the_studys_zone_is_used(study, run, two_days):
    Pi(study, "007", Person(timezone="Asia/Tokyo")).send_days([day(START.date(), steps=1234)])
    (row,) = run(two_days).rows
    (_, sent), (_, imported) = read_records(study)
    assert (row["kept"], row["stored"], sent.steps) == (1, 1, 1234)
    assert imported.clock.utc_offset_minutes == 540


@pytest.mark.parametrize(
    ("name", "content"),
    [("P2.csv", "time,steps\n01/02/2024 10:00,1\n01/02/2024 10:01,1\n"), ("P2 & P3.csv", step_rows())],
)
def test_one_bad_file_and_nothing_is_stored(study, run, two_days, name, content):
    write(two_days.with_name(name), content)
    result = run(two_days.parent)
    assert (result.exit_code, result.rows, list(read_records(study))) == (1, [], [])


PARTS = {
    "another channel": [["time", "hr"], *([moment, 70] for moment in moments(1440))],
    "the afternoon": step_rows(720, START.replace(hour=12)),
    "the morning": step_rows(720),
}


@pytest.mark.parametrize("part", PARTS)
def test_a_part_of_a_day_does_not_replace_the_whole(study, run, two_days, part):
    run(two_days)
    before = list(read_records(study))
    result = run(write(two_days, PARTS[part]))
    assert (result.rows[0]["stored"], result.rows[0]["kept"], list(read_records(study))) == (0, 1, before)
    assert "Kept 1 day" in result.stderr


def test_corrected_values_replace_a_day(study, run, two_days):
    run(two_days)
    run(write(two_days, [["time", "steps"], *([moment, 1] for moment in moments(1440))]))
    assert next(iter(read_records(study)))[1].steps == 1440


def test_a_zone_that_the_study_knows_comes_before_the_option(study, run, two_days):
    Pi(study, "007", Person(timezone="Asia/Tokyo"))
    write(two_days.with_name("008.csv"), step_rows(2880))
    run(two_days.parent, "--timezone", "Europe/Berlin")
    assert [record.clock.utc_offset_minutes for _, record in read_records(study)] == [540, 540, 60, 60]
