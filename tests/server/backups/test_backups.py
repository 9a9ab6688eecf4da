import datetime as dt
import json
import shutil
import sqlite3
import threading
import zipfile
from contextlib import closing

import pytest
import sqlalchemy as sa
from click.testing import CliRunner

from pacewire.access.accounts import create_user, list_users, remove_user
from pacewire.access.tokens import make_token, revoke_token, token_name
from pacewire.backups import back_up, readmit, restore
from pacewire.cli import main
from pacewire.monitoring import refresh
from pacewire.participants.enrolment import replace_pi
from pacewire.participants.groups import Groups
from pacewire.participants.lifecycle import add_note, erase, reinstate, update_person, withdraw
from pacewire.participants.schedules import move_visit
from pacewire.store.schema import metadata
from pacewire.study import Study, journal
from pacewire.study.credentials import live_credentials
from pacewire.study.folder_lock import folder_lock
from pacewire_agent.errors import InputError, StoreError
from pacewire_agent.protocol.control import Outcome
from pacewire_agent.protocol.settings import Person
from tests.postgresql import new_database
from tests.studies import ACTOR, MONDAY, Pi, day, exported, make_study
from tests.trials import join, on, plan


def logins(study):
    with study.store.reading() as db:
        return set(live_credentials(db))


def people(study):
    return [row["participant"] for row in exported(study, "participants")]


def contents(study):
    with study.store.reading() as db:
        kept = (table for name, table in metadata.tables.items() if name not in ("audit", "facts"))
        return {table.name: sorted(map(repr, db.execute(sa.select(table)))) for table in kept}


def put_back(study, path):
    study.close()
    return " ".join(restore(study.folder, path, replace=True, actor=ACTOR))


def damage(study):
    study.close()
    (study.folder / "study.db").write_bytes(b"not a database" * 500)


@pytest.fixture
def saved(tmp_path):
    (tmp_path / "backups").mkdir()
    return lambda study: back_up(study, tmp_path / "backups", actor=ACTOR)


@pytest.mark.parametrize("through", ["sqlite", pytest.param("postgresql", marks=pytest.mark.slow)])
def test_every_row_survives_a_move_to_either_database_and_back(study, saved, tmp_path, through):
    pi = Pi(study, "Zoë 1", Person(age=40))
    pi.send_days([day(n, 5000 + n) for n in range(40)])
    pi.status()
    add_note(study, "Zoë 1", "It's 100% fine", actor=ACTOR)
    refresh(study)
    url = new_database() if through == "postgresql" else "sqlite:///study.db"
    restore(tmp_path / "moved", saved(study), database=url, actor=ACTOR)
    with Study.open(tmp_path / "moved") as moved:
        assert contents(moved) == contents(study) and moved.store.is_sqlite == (through == "sqlite")
        restore(tmp_path / "back", saved(moved), database="sqlite:///study.db", actor=ACTOR)
        assert Pi(moved, "P2").send_days([day(0)])[0].outcome == Outcome.STORED  # new rows get free numbers
    with Study.open(tmp_path / "back") as back:
        assert contents(back) == contents(study) and back.secret == study.secret
    for path in [*(tmp_path / "back").rglob("*"), *(tmp_path / "backups").iterdir()]:
        assert not path.stat().st_mode & 0o077, path


def test_a_backup_made_during_ingest_shows_one_moment(study, saved, tmp_path):
    pi, stop = Pi(study, "P1"), threading.Event()

    def revise():
        revision = 0
        while not stop.is_set():
            revision += 1
            pi.send_days([day(n, revision) for n in range(50)], revision)

    pi.send_days([day(n, 1) for n in range(50)])
    thread = threading.Thread(target=revise)
    thread.start()
    try:
        path = saved(study)
    finally:
        stop.set()
        thread.join()
    with closing(sqlite3.connect(zipfile.ZipFile(path).extract("study.db", tmp_path))) as copy:
        ((revision,),) = copy.execute("SELECT DISTINCT revision FROM days")
        assert copy.execute("SELECT changes FROM participants").fetchone() == (revision + 1,)


def test_a_pi_is_told_what_the_restored_server_lacks(study, saved):
    pi = Pi(study, "P1")
    pi.send_days([day(0)])
    path = saved(study)
    pi.send_days([day(1), day(2)])
    assert "What was replaced is in" in put_back(study, path)
    assert pi.status().holdings.days == 1


@pytest.mark.parametrize("known_from", ["the database", "the journal", "a newer backup"])
def test_a_restore_undoes_no_erasure_withdrawal_or_revocation(sqlite_study, saved, known_from):
    study = sqlite_study
    gone, lost, left, back = (Pi(study, name) for name in ("gone-4711", "lost", "left", "back"))
    gone.send_days([day(0)])
    path = saved(study)
    erase(study, "gone-4711", actor=ACTOR)
    replace_pi(study, "lost", actor=ACTOR)
    new = Pi(study, "lost", text=replace_pi(study, "lost", actor=ACTOR))
    for name in ("left", "back"):
        withdraw(study, name, actor=ACTOR)
    reinstate(study, "back", actor=ACTOR)
    if known_from == "a newer backup":
        saved(study)
        study.close()
        shutil.rmtree(study.folder)
    elif known_from == "the journal":
        damage(study)
    else:
        (study.folder / journal.JOURNAL_FILE).unlink()

    for _ in range(2):
        remarks = put_back(study, path)
        assert "Erased again: 1 " in remarks and "Withdrawn again: 1 " in remarks
        assert people(study) == ["back", "left", "lost"] and exported(study, "days") == []
        assert logins(study) == {gone.login, new.login, left.login, back.login}
    assert gone.status().commands[0].action == "wipe"
    assert lost.send_days([day(0)]) == []
    later = day(dt.datetime.now(dt.UTC).date() + dt.timedelta(days=1))
    outcomes = [pi.send_days([later])[0].outcome for pi in (new, back, left)]
    assert outcomes == [Outcome.STORED, Outcome.STORED, Outcome.DECLINED]
    assert left.send_days([day(0)])[0].outcome is Outcome.STORED
    study.close()
    assert not any(
        b"gone-4711" in (study.folder / name).read_bytes() for name in ("study.db", "journal.jsonl")
    )


def test_with_nothing_to_go_by_it_says_so(study, saved, tmp_path):
    Pi(study, "P1")
    token = make_token(study, "monitor", actor=ACTOR)
    remarks = restore(tmp_path / "new", saved(study), database="sqlite:///study.db", actor=ACTOR)
    assert "Nothing is known" in remarks[1] and "tokens are revoked" in remarks[2]
    with Study.open(tmp_path / "new") as new:
        assert token_name(new, token) is None and people(new) == ["P1"]


def test_an_id_that_was_erased_and_given_again_before_the_backup_stays(study, saved):
    Pi(study, "P1")
    erase(study, "P1", actor=ACTOR)
    again = Pi(study, "P1")
    put_back(study, saved(study))
    assert people(study) == ["P1"] and again.login in logins(study)


def test_a_withdrawal_keeps_the_last_day_that_was_corrected_before_the_backup(study, saved):
    Pi(study, "P1")
    withdraw(study, "P1", actor=ACTOR)
    update_person(study, "P1", {"end_date": MONDAY}, actor=ACTOR)
    put_back(study, saved(study))
    assert exported(study, "participants")[0]["end_date"] == MONDAY


def test_a_move_to_another_database_keeps_the_tokens_and_names_what_is_left_behind(sqlite_study, saved):
    token = make_token(sqlite_study, "monitor", actor=ACTOR)
    path, folder = saved(sqlite_study), sqlite_study.folder
    remarks = restore(folder, path, replace=True, database="sqlite:///other.db", actor=ACTOR)
    with Study.open(folder) as moved:
        assert moved.store.name.endswith("other.db") and token_name(moved, token) == "monitor"
    assert "study.db is left behind" in remarks[1]


def test_users_tokens_and_later_enrolments_come_from_the_replaced_database(study, saved):
    create_user(study, "leaver", "coordinator", actor=ACTOR)
    revoked = make_token(study, "old", actor=ACTOR)
    path = saved(study)
    remove_user(study, "leaver", actor=ACTOR)
    revoke_token(study, "old", actor=ACTOR)
    token, late = make_token(study, "new", actor=ACTOR), Pi(study, "late", Person(age=61))
    put_back(study, path)
    assert [user.name for user in list_users(study)] == ["admin"]
    assert (token_name(study, revoked), token_name(study, token)) == (None, "new")
    assert late.send_days([day(0)]) and exported(study, "participants")[0]["age"] == 61


def test_someone_enrolled_since_keeps_their_place_in_the_trial(study, saved):
    plan(study)
    Pi(study, "early")
    update_person(study, "early", {}, actor=ACTOR, groups=Groups("Control"))
    path = saved(study)
    join(study, "from files", {0: 500}, arm="Other")  # is lost, so that the next gets another number
    Pi(study, "late", Person(start_date=MONDAY))
    update_person(study, "late", {}, actor=ACTOR, groups=Groups("App", "North", {"sex": "f"}))
    update_person(study, "early", {}, actor=ACTOR, groups=Groups("A slip"))
    move_visit(study, "late", "Week 4", on(30), on(36), actor=ACTOR)
    put_back(study, path)
    groups = [(row["participant"], row["arm"], row["site"]) for row in exported(study, "participants")]
    assert groups == [("early", "Control", None), ("late", "App", "North")]
    assert [row["start"] for row in exported(study.only(fields={"sex": "f"}), "periods-by-visit")] == [
        MONDAY,
        on(30),
    ]


def test_someone_enrolled_since_is_readmitted_with_the_pi_they_have(sqlite_study, saved):
    study = sqlite_study
    path = saved(study)
    late, erased = Pi(study, "late"), Pi(study, "erased")
    erase(study, "erased", actor=ACTOR)
    damage(study)
    with (study.folder / journal.JOURNAL_FILE).open("ab") as file:
        file.write(b'\n{"entry":"era\xff')
    remarks = put_back(study, path)
    assert "1 participant(s) enrolled since are missing" in remarks and "1 line(s)" in remarks
    for unknown in ("erased", "nobody"):
        with pytest.raises(InputError, match="knows of no Pi"):
            readmit(study, unknown, Person(), actor=ACTOR)
    readmit(study, "late", Person(), actor=ACTOR)
    assert logins(study) == {late.login, erased.login} and late.send_days([day(0)])


def test_what_cannot_be_restored_changes_nothing(study, saved, tmp_path):
    path = saved(study)
    Pi(study, "P1").send_days([day(0)])
    whole = path.read_bytes()
    flipped = bytearray(whole)
    flipped[whole.rindex(b"keys/")] ^= 1  # a key's name, in the zip's list of files
    for name, content in {"empty": b"", "cut": whole[:-100], "flipped": flipped}.items():
        (tmp_path / name).write_bytes(content)
        with pytest.raises(InputError, match="not a whole Pacewire backup"):
            put_back(study, tmp_path / name)
        with pytest.raises(InputError):
            restore(tmp_path / "new", tmp_path / name, actor=ACTOR)
    with zipfile.ZipFile(tmp_path / "newer", "w") as newer:
        newer.writestr("pacewire-backup.json", json.dumps({"format": 2}))
    with pytest.raises(InputError, match="newer Pacewire"):
        put_back(study, tmp_path / "newer")
    with make_study(tmp_path / "other") as other, pytest.raises(InputError, match="another study"):
        put_back(study, saved(other))
    with pytest.raises(InputError, match="--replace"):
        restore(study.folder, path, actor=ACTOR)
    with pytest.raises(InputError, match="not a study's folder"):
        restore(tmp_path, path, replace=True, actor=ACTOR)
    with folder_lock(study.folder), pytest.raises(StoreError, match="is running"):
        put_back(study, path)
    assert len(exported(study, "days")) == 1 and not (tmp_path / "new").exists()


@pytest.mark.slow
def test_a_rehearsal_in_another_folder_leaves_the_live_postgresql_database_alone(saved, tmp_path):
    with make_study(tmp_path / "study", database="postgresql") as study:
        path = saved(study)
        Pi(study, "P1")
        with pytest.raises(StoreError, match="in use"):
            restore(tmp_path / "rehearsal", path, replace=True, actor=ACTOR)
        study.close()
        with pytest.raises(InputError, match="there already"):
            restore(tmp_path / "rehearsal", path, actor=ACTOR)
        assert people(study) == ["P1"]


def test_the_command_keeps_the_newest_and_touches_no_other_file(study, tmp_path):
    def run(*arguments):
        return CliRunner().invoke(main, list(map(str, arguments)))

    (out := tmp_path / "out").mkdir()
    (other := out / "pacewire-notes.zip").write_text("mine")
    made = [run("backup", study.folder, "--out", out, "--keep", 2).stdout.strip() for _ in range(3)]
    assert set(map(str, out.iterdir())) == {*made[1:], str(other)}
    assert "some other file" in run("backup", study.folder, "--out", other).stderr
    study.close()
    assert run("restore", study.folder, made[-1], "--replace").stderr.startswith("Restored the backup of 20")
