"""--arm, --site and --field on the analyses."""

import json

import pytest
from click.testing import CliRunner

import pacewire
from pacewire.cli import main
from pacewire_agent.errors import InputError
from tests.studies import day
from tests.trials import join


@pytest.fixture
def trial(study):
    for name, arm, site, sex in (
        ("A", "App", "North", "f"),
        ("B", "App", "South", "m"),
        ("C", "Usual", "North", "m"),
    ):
        days = {
            n: day(n, 5000 + n * 733 % 3000, quantile_minutes=tuple(range(450 + n, 1300 + n, 45)))
            for n in range(45)
        }
        join(study, name, days, arm=arm, site=site, last_day=44, fields={"sex": sex})
    return study.folder


@pytest.mark.parametrize(
    "command",
    [
        ["trend", "--method", "plain"],
        ["control-chart"],
        ["signatures", "--patterns", "1", "--covariance", "diagonal"],
    ],
)
def test_a_command_keeps_to_the_chosen_people(trial, command):
    for flags, people in (
        ([], "ABC"),
        (["--arm", "app"], "AB"),
        (["--site", "North", "--field", "sex=m"], "C"),
    ):
        result = CliRunner().invoke(main, [*command, str(trial), "--format", "jsonl", *flags])
        assert result.exit_code == 0, result.output
        assert {json.loads(line)["participant"] for line in result.stdout.splitlines()} == set(people)
        assert ("Only the people with" in result.stderr) == bool(flags)


def test_python_takes_the_same_filters_and_a_table_has_none(trial):
    assert set(pacewire.trend(trial, method="plain", arm="App", fields={"sex": "m"}).participant) == {"B"}
    days = pacewire.patterns(trial, table="days", patterns=1, covariance="diagonal", site="South")
    assert set(days.participant) == {"B"}
    with pytest.raises(InputError, match="nobody with arm Ap has"):
        pacewire.alarms(trial, arm="Ap")
    for analysis in (pacewire.trend, pacewire.patterns):
        with pytest.raises(InputError, match="only a study has arms"):
            analysis(pacewire.study_table(trial, "days"), arm="App")
