import json

import pyarrow.parquet as pq
from click.testing import CliRunner

from pacewire.cli import main
from pacewire.participants.remote import change_settings
from pacewire_agent.protocol.control import Cause
from tests.fakes.inboxes import webhook
from tests.studies import ACTOR, Pi, day, fill


def run(command, study, *arguments, status=0):
    result = CliRunner().invoke(
        main, [command, str(study.folder), *map(str, arguments)], catch_exceptions=False
    )
    assert result.exit_code == status, result.output
    return result


def rows(*arguments):
    return [json.loads(line) for line in run(*arguments, "--format", "jsonl").stdout.splitlines()]


def test_working_through_the_call_list_with_no_server_running(study):
    assert "Nobody needs a call" in run("alerts", study).stderr
    Pi(study, "P1").status(battery_percent=5)
    pi = Pi(study, "P2")
    pi.status(causes=Cause.CONSENT_NEEDED)
    consent, battery = rows("alerts", study)
    assert "Send them a new link" in run("alerts", study, "--limit", 1).stdout
    run("acknowledge", study, consent["id"], "--note", "=rang")
    assert "returns on" in run("snooze", study, battery["id"], "--days", 2).stderr
    assert rows("alerts", study) == []
    assert "'=rang" in run("export", study, "--table", "alerts", "--format", "csv").stdout
    run("acknowledge", study, battery["id"], "--undo")
    pi.status()
    assert [row["state"] for row in rows("export", study, "--table", "alerts")] == ["open", "closed"]
    assert len(rows("alerts", study, "--state", "all", "--cause", "consent-needed")) == 1
    assert "There is no alert 99" in run("snooze", study, 99, status=1).stderr


def test_a_test_notice_fails_the_command_when_it_does_not_arrive(study):
    assert "no address" in run("notifications", study, "--test", status=1).stderr
    with webhook() as hook:
        change_settings(study, {"notifications": {"urls": [hook.url]}}, actor=ACTOR)
        assert rows("notifications", study, "--test") == [
            {"target": "1: json", "sent": True, "problem": None}
        ]
        hook.status = 500
        assert "1 of 1 failed" in run("notifications", study, "--test", status=1).stderr
    assert len(hook.posts) == 1 and rows("notifications", study)[0]["waiting"] == 0


def test_export_reaches_every_format(study, tmp_path):
    fill(study, {"P1": [day(0)]})
    run("export", study, "--out", tmp_path / "days.parquet")
    assert pq.read_table(tmp_path / "days.parquet")["steps"].to_pylist() == [8000]
    assert run("export", study, "--format", "parquet", "--table", "bouts").stdout_bytes.startswith(b"PAR1")
    assert len(json.loads(run("export", study, "--format", "fhir").stdout)["entry"]) == 2
    assert run("export", study, "--format", "redcap", "--record-field", "id").stdout.startswith("id,redcap_")
    assert "activity_bout" in run("export", study, "--format", "redcap-dictionary").stdout
    run("export", study, "--format", "fhir", "--table", "notes", "--out", tmp_path / "notes.json", status=1)
    run("export", study, "--format", "csv", "--event", "baseline_arm_1", status=2)
    assert not list(tmp_path.glob("*notes*"))


def test_the_dictionary_needs_no_study():
    result = CliRunner().invoke(main, ["dictionary", "--table", "days", "--format", "csv"])
    assert result.stdout.splitlines()[:2] == [
        "table,column,type,meaning",
        "days,participant,text,The study ID.",
    ]
