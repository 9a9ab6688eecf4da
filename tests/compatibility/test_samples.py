"""Whatever a release stored opens whole in this version. `freeze.py` made the samples, which never change."""

import json
import re
import shutil
import sqlite3
import tomllib
from contextlib import closing
from pathlib import Path

import pytest
from click.testing import CliRunner

from pacewire import cli as server_cli
from pacewire.backups import restore
from pacewire.serving import serving
from pacewire.store.days import read_minutes, read_records
from pacewire.study import Study
from pacewire_agent import cli as agent_cli
from pacewire_agent.agent import Agent
from pacewire_agent.measures import summarize
from pacewire_agent.sources.live import STATE_FILES
from pacewire_agent.sources.replay import ReplaySource, load_recording
from pacewire_agent.state import StateFolder
from pacewire_agent.worker import measure_store
from tests.compatibility import readings
from tests.studies import ACTOR, Pi, exported, make_study
from tests.support import free_port

RELEASES = sorted(Path(__file__).with_name("samples").iterdir())


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def samples(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "samples")


def expected(samples, reader):
    return json.loads((samples / "expected" / f"{reader.__name__}.json").read_text())


def check_holds(found, wanted, place="it"):
    """A later version may know more fields, but must give every earlier one its earlier value."""
    if isinstance(wanted, dict):
        assert isinstance(found, dict) and wanted.keys() <= found.keys(), place
        for name, value in wanted.items():
            check_holds(found[name], value, f"{place}.{name}")
    elif isinstance(wanted, list):
        assert len(found) == len(wanted), place
        for index, pair in enumerate(zip(found, wanted, strict=True)):
            check_holds(*pair, f"{place}[{index}]")
    else:
        assert found == (pytest.approx(wanted) if isinstance(wanted, float) else wanted), place


@pytest.mark.parametrize("reader", readings.READERS, ids=lambda reader: reader.__name__)
def test_it_reads_as_it_did(samples, reader):
    check_holds(readings.plain(reader(samples)), expected(samples, reader))


def test_every_setting_is_taken_as_it_is_written(samples):
    found = readings.plain(readings.settings_files(samples))
    for name, path in (("study", "every-setting.toml"), ("enrolment", "pi/enrolment.toml")):
        check_holds(found[name], readings.plain(tomllib.loads((samples / path).read_text())))


def test_an_old_agents_messages_are_stored_and_answered(samples, tmp_path):
    texts = json.loads((samples / "messages.json").read_text())
    sent = expected(samples, readings.messages)["days"]["content"]
    with make_study(tmp_path / "study") as study:
        pi = Pi(study, "P1")
        assert all(
            pi.send_bytes(bytes.fromhex(texts[name])) for name in ("days", "minutes", "events", "status")
        )
        assert exported(study, "rejected") == []
        stored = readings.plain([record for _, record in read_records(study)])
    check_holds(stored, sorted((item["content"] for item in sent), key=lambda record: record["date"]))


def test_an_old_backup_restores_whole(samples, tmp_path):
    restore(tmp_path / "restored", samples / "backup.zip", actor=ACTOR)
    with Study.open(tmp_path / "restored") as study:
        found = readings.plain(readings.study_contents(study, samples))
    wanted = expected(samples, readings.study_database)
    # A restore is audited, revokes the API tokens, and adds to the journal what the database shows.
    assert found["audit"]["action"] == [*wanted.pop("audit")["action"], "restore"]
    assert set(found["journal"]) >= set(wanted.pop("journal"))
    check_holds(found, wanted | {"token": None})


def test_an_old_pi_and_its_old_study_carry_on_where_they_stopped(samples):
    folder, port = readings.unpacked_study(samples), free_port()
    state = StateFolder(samples / "pi")
    old_port = state.enrolment().broker.port
    for path in (folder / "study.toml", state.path / "enrolment.toml"):
        path.write_text(re.sub(rf"(?m)^port = {old_port}$", f"port = {port}", path.read_text()))
    for path in (state.path / name for name in STATE_FILES):
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    recording = load_recording(samples / "wearer.minutes")
    agent = Agent(state, state.enrolment(), extra_sources=[ReplaySource(recording)], measure=measure_store)
    with Study.open(folder) as study, serving(study, web=False, jobs=False), closing(agent):
        agent.sync()
        assert agent.status().backlog == 0
        days = [record for _, record in read_records(study, "P01")]
        assert len(list(read_minutes(study, "P01"))) == 1 and exported(study, "outranked-days", "P01") == []
        assert all(exported(study, name) for name in ("trends", "alarms", "alerts", "profiles"))
    check_holds(readings.plain(days[:2]), expected(samples, readings.agent_database)["days"][:2])
    assert days[3:] == summarize(recording, agent.settings)[3:] and len(days) == 5


def contents(folder):
    return {
        path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.suffix != ".lock"
    }


@pytest.mark.parametrize("command", [("run", "--once"), ("status",)])
def test_an_agent_refuses_a_newer_database_untouched(samples, command):
    with closing(sqlite3.connect(samples / "pi" / "agent.db")) as db, db:
        db.execute("INSERT INTO _sqlite_migrations (migration_set, name) VALUES ('agent', '9999_later')")
    before = contents(samples / "pi")
    result = CliRunner().invoke(agent_cli.main, [*command, "--state", str(samples / "pi")])
    assert result.exit_code == 1 and "newer Pacewire" in result.stderr
    assert contents(samples / "pi") == before


@pytest.mark.parametrize("command", [("serve",), ("export", "--table", "days"), ("participants",)])
def test_a_server_refuses_a_newer_database_untouched(samples, command):
    folder = readings.unpacked_study(samples)
    with closing(sqlite3.connect(folder / "study.db")) as db, db:
        db.execute("UPDATE alembic_version SET version_num = '9999'")
    before = contents(folder)
    result = CliRunner().invoke(server_cli.main, [*command, str(folder)])
    assert result.exit_code == 1 and "newer than this program" in result.stderr
    assert contents(folder) == before
