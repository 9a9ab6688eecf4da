"""Things that staff do in good faith: a withdrawal before a restore, a change of zone, a stopped backup."""

import datetime as dt
import signal
import subprocess
import sys

import pytest
from msgspec import structs

from pacewire.backups import back_up, restore
from pacewire.participants import lifecycle
from pacewire.participants.zones import EVERY_DAY
from pacewire.study.journal import JOURNAL_FILE
from tests.servers import served
from tests.studies import ACTOR, Pi, day, exported
from tests.system.faults.homes import DAY, FIRST, Home


def sync(home):
    with served(home.study):
        home.sync()


def unnumbered(days):
    return [structs.replace(record, settings_version=0) for record in days]


def nth(days):
    return FIRST + dt.timedelta(days=days)


@pytest.mark.parametrize("pi_heard", [True, False])
@pytest.mark.parametrize("remembered", [True, False])
def test_days_up_to_a_withdrawal_come_back_after_a_restore(study, tmp_path, pi_heard, remembered):
    home = Home(study, tmp_path, days=42)
    home.live(20 * DAY - 60)
    sync(home)
    backup = back_up(study, tmp_path, actor=ACTOR)
    home.live(20 * DAY)
    sync(home)
    lifecycle.withdraw(study, "P01", actor=ACTOR, last_date=nth(39))
    days, minutes = home.on_server()
    home.live()
    if pi_heard:
        sync(home)
    study.close()
    if not remembered:
        for lost in [study.folder / JOURNAL_FILE, *study.folder.glob("study.db*")]:
            lost.unlink()
    restore(
        study.folder,
        backup,
        replace=True,
        database="sqlite:///study.db" if not remembered else None,
        actor=ACTOR,
    )
    if not remembered:
        lifecycle.withdraw(study, "P01", actor=ACTOR, last_date=nth(39))
    assert (len(home.days_on_server()), len(days)) == (20, 40)
    sync(home)
    back, minutes_back = home.on_server()
    assert (unnumbered(back[:-1]), minutes_back) == (unnumbered(days[:-1]), minutes)
    assert back[-1].steps == days[-1].steps  # its night has ended since
    with study.store.reading() as db:
        assert db.exec_driver_sql("SELECT count(*) FROM days").scalar() == 40


def test_a_restore_takes_nothing_more_from_someone_who_withdrew_before_the_backup(study, tmp_path):
    pi = Pi(study, "P01")
    pi.send_days([day(0)])
    lifecycle.withdraw(study, "P01", actor=ACTOR)
    backup = back_up(study, tmp_path, actor=ACTOR)
    study.close()
    restore(study.folder, backup, replace=True, actor=ACTOR)
    pi.send_days([day(1)])
    assert len(exported(study, "days")) == 1 and not pi.status().commands


@pytest.mark.parametrize(
    ("zone", "offset", "hours"),
    [("America/New_York", -240, 30), ("Asia/Tokyo", 540, 17), ("Pacific/Honolulu", -600, 36)],
)
def test_a_change_of_zone_leaves_the_days_before_it(study, tmp_path, zone, offset, hours):
    home = Home(study, tmp_path, days=15)
    home.live()
    sync(home)
    before, minutes = home.on_server()
    said = lifecycle.update_person(study, "P01", {"timezone": zone}, actor=ACTOR, zone_from=nth(8))
    assert f"Days from {nth(8)} are recomputed in the new zone: 7 so far" in said
    lifecycle.update_person(study, "P01", {"timezone": "Europe/Berlin"}, actor=ACTOR, zone_from=nth(12))
    sync(home)
    after, minutes_after = home.on_server()
    assert after[:7] == before[:7] and unnumbered(after[7:8]) == unnumbered(before[7:8])
    assert all(minutes_after[nth(n)] == minutes[nth(n)] for n in (*range(8), 14))
    assert after[8].clock.minutes == 60 * hours
    assert [record.clock.utc_offset_minutes for record in (after[9], after[11], after[14])] == [
        offset,
        offset,
        120,
    ]
    for total in ("steps", "received_minutes"):
        assert sum(getattr(r, total) or 0 for r in after) == sum(getattr(r, total) or 0 for r in before)


def test_with_no_date_a_change_of_zone_begins_today_and_a_correction_reaches_every_day(study, tmp_path):
    home = Home(study, tmp_path, days=4)
    home.live(3 * DAY + 600)
    sync(home)
    before, backup = home.days_on_server(), back_up(study, tmp_path, actor=ACTOR)
    assert "0 so far" in lifecycle.update_person(study, "P01", {"timezone": "Asia/Tokyo"}, actor=ACTOR)
    study.close()
    restore(study.folder, backup, replace=True, actor=ACTOR)
    sync(home)
    assert home.days_on_server()[:3] == before[:3]
    assert exported(study, "participants")[0]["timezone"] == "Asia/Tokyo"
    said = lifecycle.update_person(study, "P01", {}, actor=ACTOR, zone_from=EVERY_DAY)
    sync(home)
    assert "Every day is recomputed in the new zone: 4 so far" in said
    assert {record.clock.utc_offset_minutes for record in home.days_on_server()} == {540}


def test_a_pi_of_the_first_release_keeps_its_zone_and_the_coordinator_is_told(study, tmp_path):
    home = Home(study, tmp_path, days=1)
    pi = Pi(study, "P01", text=home.config.read_text())
    pi.status(agent_version="0.1.0")
    said = lifecycle.update_person(study, "P01", {"timezone": "Asia/Tokyo"}, actor=ACTOR, zone_from=FIRST)
    assert "cannot change zone" in said and pi.status(agent_version="0.1.0").settings is None


# The real command, held at the moment when its copy of the database is whole.
STALLED_BACKUP = """
import sys, time
from pacewire.backups import making
from pacewire.cli import main
making.write_archive = lambda *_: (print("copied", flush=True), time.sleep(600))
main()
"""


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP, signal.SIGKILL])
def test_a_backup_that_is_ended_leaves_no_copy_of_someone_erased(study, tmp_path, number):
    def copies():
        return [*out.glob(".*/study.db"), *study.folder.glob(".pacewire-*")]

    (out := tmp_path / "backups").mkdir()
    Pi(study, "P01").send_days([day(0)])
    command = [sys.executable, "-c", STALLED_BACKUP, "backup", study.folder, "--out", out]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as backup:
        try:
            assert backup.stdout.readline() == "copied\n"
            back_up(study, out, actor=ACTOR).unlink()
            assert len(copies()) == 2, "a backup that is under way is left alone"
        finally:
            backup.send_signal(number)
    assert backup.returncode != 0 and bool(copies()) == (number == signal.SIGKILL)
    lifecycle.erase(study, "P01", actor=ACTOR)
    assert not copies() and not any(out.iterdir())


def test_the_next_backup_removes_what_the_first_release_left(study, tmp_path):
    (left := tmp_path / ".pacewire-k3j_9x0a").mkdir()
    (other := tmp_path / ".pacewire-notes").mkdir()
    for folder in (left, other):
        (folder / "study.db").write_text("everybody")
    back_up(study, tmp_path, actor=ACTOR)
    assert not left.exists() and other.exists()
