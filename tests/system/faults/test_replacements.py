"""A new Pi, a Pi put back from an old image, and a server put back from an old backup."""

import shutil
import subprocess

import pytest
from msgspec import structs

from pacewire.backups import back_up, restore
from pacewire.participants import remote
from tests.servers import PACEWIRE, served
from tests.studies import ACTOR, exported
from tests.system.faults.homes import DAY, Home, server_processes
from tests.system.faults.nights import assert_same_but_for_one_night


def sync(home):
    with served(home.study):
        home.sync()


def unnumbered(days, minutes):
    """A restored study gives a new number to settings that it does not remember giving to that Pi."""
    return [structs.replace(day, settings_version=0) for day in days], minutes


@pytest.mark.parametrize(("mishap", "hour"), [("replaced", 19), ("database lost", 7)])
def test_a_day_split_between_two_pis_keeps_both_parts_and_the_fuller_stands(study, tmp_path, mishap, hour):
    home = Home(study, tmp_path, days=4)
    home.live(DAY + 60 * hour)
    sync(home)
    home.get_a_new_pi() if mishap == "replaced" else (home.state / "agent.db").unlink()
    home.live()
    sync(home)
    days, wanted = home.days_on_server(), home.undisturbed()[0]
    (other,), standing, whole = exported(study, "outranked-days"), days.pop(1), wanted.pop(1)
    assert_same_but_for_one_night(days, wanted, before=0 if hour == 7 else None, after=1)
    assert standing.steps + other["steps"] == whole.steps
    assert standing.wear_minutes + other["wear_minutes"] == whole.wear_minutes
    assert standing.wear_minutes > other["wear_minutes"] and standing.finished == (hour == 7)


def test_a_new_pi_that_reads_the_history_again_changes_nothing(study, tmp_path):
    home = Home(study, tmp_path, days=5)
    home.live(4 * DAY + 300)
    sync(home)
    home.get_a_new_pi()
    home.reached = home.recording.first_minute + 2 * DAY
    home.live()
    sync(home)
    (days, minutes), (wanted_days, wanted_minutes) = home.on_server(), home.undisturbed()
    assert_same_but_for_one_night(days, wanted_days, after=3)
    assert minutes == wanted_minutes


def test_a_pi_put_back_from_an_old_image_does_not_blank_the_days_it_missed(study, tmp_path):
    home = Home(study, tmp_path, days=6)
    with served(study):
        home.live(DAY + 600)
        home.sync()
        shutil.copytree(home.state, tmp_path / "image")
        for minutes in (DAY, 2 * DAY - 600):
            home.live(minutes)
            home.sync()
        home.state = tmp_path / "image"
        home.live()
        home.sync()
    (days, minutes), (wanted_days, wanted_minutes) = home.on_server(), home.undisturbed()
    assert days.pop(4).steps == wanted_days.pop(4).steps  # it lacks its evening before
    assert_same_but_for_one_night(days, wanted_days, before=3, after=4)
    assert minutes == wanted_minutes


def test_after_a_restore_the_pi_resends_new_days_and_revisions_alike(study, tmp_path):
    home = Home(study, tmp_path, days=5)
    home.live(2 * DAY + 600)
    sync(home)
    backup = back_up(study, tmp_path, actor=ACTOR)
    remote.change_settings(study, {"measures": {"quantiles": 9}}, actor=ACTOR)
    remote.recompute(study, actor=ACTOR)
    home.live()
    sync(home)
    before = home.on_server()
    assert before == home.undisturbed()
    study.close()
    restore(study.folder, backup, replace=True, actor=ACTOR)
    assert len(home.days_on_server()) == 3
    sync(home)
    assert unnumbered(*home.on_server()) == unnumbered(*before)


@pytest.mark.slow
def test_real_processes_through_a_new_pi_and_then_a_backup_from_before_it(study, tmp_path):
    def pacewire(command, *arguments):
        subprocess.run([*PACEWIRE, command, study.folder, *arguments], check=True, capture_output=True)

    home = Home(study, tmp_path, days=6)
    with server_processes(study):
        home.live(3 * DAY + 600)
        assert home.run_once()[0] == 0
        pacewire("backup", "--out", tmp_path / "old.zip")
    home.get_a_new_pi()
    home.reached = home.recording.first_minute + DAY
    home.live()
    with server_processes(study):
        assert home.run_once()[0] == 0
    assert home.on_server() == home.undisturbed()
    study.close()
    pacewire("restore", tmp_path / "old.zip", "--replace")
    assert len(home.days_on_server()) == 4
    with server_processes(study):
        assert home.run_once()[0] == 0
    assert unnumbered(*home.on_server()) == unnumbered(*home.undisturbed())
