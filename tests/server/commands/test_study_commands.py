import csv
import json
import signal
import subprocess
import sys
import urllib.request

import pytest
from click.testing import CliRunner

from pacewire.cli import main
from tests.studies import Pi, day, exported, fill


def run(*arguments, status=0, **options):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False, **options)
    assert result.exit_code == status, result.output
    return result


def rows(*arguments):
    return [json.loads(line) for line in run(*arguments, "--format", "jsonl").stdout.splitlines()]


def test_a_study_from_init_to_erasure(tmp_path):
    study, out = tmp_path / "study", tmp_path / "p1.toml"
    assert "Password: " in run("init", study, "--host", "study.example.org").stdout
    run("enroll", study, "P1", "--age", 40, "--timezone", "Europe/Berlin", "--out", out)
    first = out.read_text()
    assert 'host = "study.example.org"' in first
    (tmp_path / "people.csv").write_text("participant,age\nP2,50\nP3,\n")
    run("enroll-table", study, tmp_path / "people.csv", "--out", tmp_path / "pis")
    run("pi-file", study, "P1", "--out", out)
    assert out.read_text() == first
    run("set", study, "link.live=yes", "trends.windows=[14, 28]", "name=Walks")
    run("update", study, "P1", "--start", "2024-01-01", "--clear", "age")
    run("publish-calibration", study, "flex-2014")
    run("replace-pi", study, "P1", "--out", out)
    assert "live = true" in out.read_text() and "[settings.calibration]" in out.read_text()
    run("mark", study, "P1", "ill", "2024-01-02", "2024-01-04")
    run("note", study, "P1", "=called")
    assert "'=called" in run("export", study, "--table", "notes", "--format", "csv").stdout
    run("withdraw", study, "P2")
    assert "Asked 2" in run("recompute", study, "--all").stderr
    run("request-minutes", study, "P1", "--from", "2024-01-01")
    run("erase", study, "P3", status=1, input="n\n")
    run("erase", study, "P3", "--yes")
    people = [(row["participant"], row["state"], row["age"]) for row in rows("participants", study)]
    assert people == [("P1", "enrolled", None), ("P2", "withdrawn", 50)]
    assert rows("erasures", study, "P3")[0]["state"] == "waiting for the Pi"
    actions = {row["action"] for row in rows("export", study, "--table", "audit")}
    assert actions >= {"enroll", "change-settings", "replace-pi", "withdraw", "erase", "export"}


def test_an_export_goes_to_a_file_in_the_format_its_name_asks_for(study, tmp_path):
    fill(study, {"P1": [day(0, 0), day(1, None, valid=False)], "P2": [day(0)]})
    run("export", study.folder, "--participant", "P1", "--out", tmp_path / "days.csv")
    assert [row["steps"] for row in csv.DictReader((tmp_path / "days.csv").read_text().splitlines())] == [
        "0",
        "",
    ]
    assert [row["steps"] for row in rows("export", study.folder, "--table", "days")] == [0, None, 8000]


def test_a_mistake_gets_one_line_and_no_file(study, tmp_path):
    out = tmp_path / "out" / "file"
    out.parent.mkdir()
    mistakes = {
        "no table 'weeks'": ("export", study.folder, "--table", "weeks", "--out", out),
        "'P9' is not in this study": ("export", study.folder, "--participant", "P9", "--out", out),
        "not a study folder": ("serve", tmp_path),
        "age": ("enroll", study.folder, "P1", "--age", 0, "--out", out),
        "Did you mean live": ("set", study.folder, "link.lve=true"),
    }
    for words, arguments in mistakes.items():
        (line,) = run(*arguments, status=1).stderr.splitlines()
        assert words in line
    study.settings_path.write_text("[link]\ncontacts_per_day = 0\n")
    assert "study.toml, line 2" in run("participants", study.folder, status=1).stderr
    assert list(out.parent.iterdir()) == []


@pytest.mark.slow
def test_a_real_agent_reaches_a_real_server_which_then_stops_cleanly(study, tmp_path):
    pi = Pi(study, "P1")
    (tmp_path / "p1.toml").write_text(pi.text)
    minutes = (f"1,2016-04-12 {m // 60:02}:{m % 60:02}:00,{m % 3}\n" for m in range(1440))
    (tmp_path / "minuteStepsNarrow_merged.csv").write_text("Id,ActivityMinute,Steps\n" + "".join(minutes))
    command = [sys.executable, "-m", "pacewire", "serve", study.folder]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            assert any(line.startswith("Serving") for line in server.stderr)
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            assert direct.open(f"http://127.0.0.1:{study.settings.web.port}/").status == 200
            options = ["--config", "p1.toml", "--state", "state", "--replay", "minuteStepsNarrow_merged.csv"]
            agent = [sys.executable, "-m", "pacewire_agent", "run", "--once", *options]
            subprocess.run(agent, cwd=tmp_path, check=True)
        finally:
            server.send_signal(signal.SIGTERM)
        log = server.stderr.read()
    assert server.returncode == 0 and "Traceback" not in log and pi.enrolment.broker.password not in log
    assert [row["steps"] for row in exported(study, "days")] == [1440]
