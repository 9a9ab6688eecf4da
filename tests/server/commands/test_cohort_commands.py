import json

import pytest
from click.testing import CliRunner

from pacewire.analyses import inputs
from pacewire.cli import main
from pacewire.cohort.ties import Tie
from pacewire.participants.lifecycle import erase
from pacewire.participants.remote import change_settings, current_model
from tests.cohorts import known_cohort
from tests.studies import ACTOR, exported, fill


@pytest.fixture
def run(study, tmp_path):
    """Runs a command on a study of nine people, with `file` as its FILE. Gives its rows, or its error."""
    change_settings(study, {"cohort": {"patterns": 3, "covariance": "tied"}}, actor=ACTOR)
    fill(study, known_cohort(9, 14))

    def run(command, *options, file=None):
        if file:
            (tmp_path / "table.csv").write_text(file)
            options = (str(tmp_path / "table.csv"), *options)
        arguments = [command, str(study.folder), *options, "--format", "jsonl"]
        result = CliRunner().invoke(main, arguments, catch_exceptions=False)
        return (
            result.stderr if result.exit_code else [json.loads(line) for line in result.stdout.splitlines()]
        )

    return run


def test_patterns_prints_the_papers_table_and_the_others(run):
    table = run("patterns")
    assert list(table[0])[:6] == ["pattern", "days", "steps", "midday_minute", "pa_minutes", "weekend_share"]
    assert [(row["pattern"], row["days"]) for row in table] == [(1, 30), (2, 30), (3, 66)]
    assert [row["weekend_share"] for row in table] == [0, 0, 36 / 66]
    assert [row["chosen"] for row in run("patterns", "--table", "bic", "--patterns", "2")] == [True]
    assert len(run("patterns", "--table", "curves")) == 3 * 1440
    assert run("patterns", "--table", "days")[0] == {"participant": "P0", "date": "2024-01-01", "pattern": 1}
    assert [round(row["steps"], -3) for row in run("patterns", "--total-only")] == [4000, 8000, 12000]
    assert [row["share"] for row in run("signatures")[:6]] == [1, 0, 0, 0, 0, 1]


def test_the_model_is_published_and_withdrawn(run, study):
    assert run("publish-patterns") == run("patterns", "--published")
    assert "cannot go with" in run("patterns", "--published", "--seed", "0")
    run("publish-patterns", "--withdraw")
    assert current_model(study, "patterns") is None


def test_what_is_missing_is_named_with_its_fix(run):
    assert "import-characteristics" in run("associations")
    assert "import-surveys" in run("outcomes")
    assert "import-contacts" in run("ties")
    assert "send_minutes" in run("choose-k")


def test_imported_characteristics_reach_the_associations(run, study):
    ages = "id,age,site\n" + "".join(f"P{n},{30 + n},north\n" for n in range(9))
    assert run("import-characteristics", file=ages)[0]["values"] == "30 to 38"
    found = run("associations")
    assert found[2]["low"] < found[2]["odds_ratio"] < found[2]["high"]
    assert (found[3]["odds_ratio"], found[3]["note"]) == (None, "Everyone has the same value.")

    assert "line 3: 'P99' is not in this study" in run("import-characteristics", file="id,age\nP0,1\nP99,2\n")
    assert inputs.characteristics(study)["age"]["P0"] == 30
    run("import-characteristics", file="id,age\nP0,50\n")
    assert [row["number"] or row["category"] for row in exported(study, "characteristics", "P0")] == [
        50,
        "north",
    ]
    run("import-characteristics", "--replace", file="id,age\nP1,60\n")
    assert inputs.characteristics(study) == {"age": {"P1": 60}}


def test_a_later_import_keeps_to_the_kind_and_the_spelling_of_the_first(run, study):
    run("import-characteristics", "--categorical", "site", file="id,sex,site\nP0,Female,1\n")
    assert "amount for some" in run("import-characteristics", file="id,sex,site\nP1,female,1\n")
    assert inputs.characteristics(study) == {"sex": {"P0": "Female"}, "site": {"P0": "1"}}
    run("import-characteristics", "--categorical", "site", file="id,sex,site\nP1,female,1\n")
    assert inputs.characteristics(study)["sex"] == {"P0": "Female", "P1": "Female"}


def test_waves_arrive_one_file_at_a_time(run, study):
    run("import-surveys", "--wave", "spring", file="id,mood\nP0,3\n")
    assert "--waves" in run("import-surveys", "--wave", "autumn", file="id,mood\nP0,4\n")
    run("import-surveys", "--wave", "autumn", "--waves", "spring, autumn", file="id,Mood\nP0,4\n")
    assert [(row["wave"], row["value"]) for row in exported(study, "surveys")] == [
        ("spring", 3),
        ("autumn", 4),
    ]
    assert {answer.question for answer in inputs.surveys(study).answers} == {"mood"}
    assert "Nobody has a rising or falling" in run("outcomes")


def test_a_log_counts_days_not_messages_however_often_it_is_imported(run, study):
    log = "from,to,date\nP0,P1,2024-01-01 08:00\nP1,P0,2024-01-01 09:00\nP0,P1,2024-01-02\nP2,P0,2024-01-02\n"
    for _ in range(2):
        assert run("import-contacts", file=log) == [{"rows": 4, "people": 3, "pairs": 2}]
    assert run("ties", "--strongest-ties", "1")[0] == {"participant": "P0", "contact": "P1", "days": 2}
    assert [row["contact"] for row in exported(study, "ties", "P0")] == ["P1", "P2"]
    erase(study, "P1", actor=ACTOR)
    assert inputs.ties(study) == [Tie("P0", "P2", 1)]


def test_choose_k_reads_recordings(tmp_path):
    lines = (
        f"A,2024-01-01 {minute // 60:02}:{minute % 60:02},{2 * (minute >= 720)}\n" for minute in range(1440)
    )
    (tmp_path / "steps.csv").write_text("participant,timestamp,steps\n" + "".join(lines))
    result = CliRunner().invoke(main, ["choose-k", str(tmp_path / "steps.csv"), "--format", "jsonl"])
    rows = [json.loads(line) for line in result.stdout.splitlines()]
    assert [row["k"] for row in rows] == list(range(40))
    assert rows[0] == {"k": 0, "days": 1, "error": 1440, "percent_of_k0": 100}
