"""A card that gives back other bytes than it was given."""

import os
import sqlite3
import subprocess
import sys
from contextlib import closing, suppress

import pytest

from pacewire.participants import remote
from pacewire_agent.errors import LinkError
from pacewire_agent.protocol.control import Cause
from pacewire_agent.protocol.day_rows import day_row
from pacewire_agent.store import salvage
from pacewire_agent.store.database import StoreDamaged, StoreFull
from tests.servers import served
from tests.studies import ACTOR, exported
from tests.system.faults.homes import DAY, Home, seeds, server_processes
from tests.system.faults.nights import assert_same_but_for_one_night

PAGE_BYTES = 1024


def overwrite(home, page, content):
    with (home.state / "agent.db").open("r+b") as file:
        file.seek(page * PAGE_BYTES)
        file.write(content)


def change(home, sql):
    with closing(sqlite3.connect(home.state / "agent.db")) as db, db:
        return db.execute(sql).fetchall()


def spoil_table(home, name):
    ((page,),) = change(home, f"SELECT rootpage FROM sqlite_master WHERE name = '{name}'")
    overwrite(home, page - 1, b"\xff" * PAGE_BYTES)


def measure_offline(home):
    with home.agent() as agent, pytest.raises(LinkError):
        agent.sync()


def was_set_aside_and_reported(home):
    return Cause.STORE_RESET in home.causes() and len(list((home.state / "damaged").glob("*.db"))) == 1


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(6, 36))
def test_a_bad_page_anywhere_costs_the_server_no_day_that_it_had(study, tmp_path, seed):
    home = Home(study, tmp_path, days=6, seed=seed)
    with served(study):
        home.live(4 * DAY)
        home.sync()
        before = home.days_on_server()
        page = int(home.chance.integers((home.state / "agent.db").stat().st_size // PAGE_BYTES))
        how = seed % 3
        if how == 2:
            os.truncate(home.state / "agent.db", page * PAGE_BYTES)
        else:
            overwrite(home, page, home.chance.bytes(PAGE_BYTES) if how else bytes(PAGE_BYTES))
        home.live()
        home.sync()
    days, minutes = home.on_server()
    wanted_days, wanted_minutes = home.undisturbed()
    outranked = {row["date"]: row for row in exported(study, "outranked-days")}
    # The last of them may or may not have been revised by the morning after.
    spoiled = [
        had for day, had, wanted in zip(days, before, wanted_days, strict=False) if day not in (had, wanted)
    ]
    # A file cut short may lose a day's record and one channel of it at once, which nothing shows.
    assert how == 2 or not spoiled
    assert all(day_row("P01", had).items() <= outranked[had.date].items() for had in spoiled)
    assert minutes == wanted_minutes
    # The next day lacks its evening before, if that was lost.
    assert (days[4].steps, days[4].wear_minutes) == (wanted_days[4].steps, wanted_days[4].wear_minutes)
    assert days[5] == wanted_days[5]
    print(
        "set aside" if (home.state / "damaged").exists() else "unnoticed",
        f"{len(spoiled)} days outranked",
        days == wanted_days,
    )


DAMAGE = {
    "the outbox": lambda home: spoil_table(home, "outbox"),
    "the minutes": lambda home: spoil_table(home, "minutes"),
    "the sources": lambda home: spoil_table(home, "sources"),
    "the facts": lambda home: spoil_table(home, "facts"),
    "one fact": lambda home: change(home, "UPDATE facts SET value = x'c1' WHERE name = 'settings'"),
    "one record": lambda home: change(home, "UPDATE outbox SET body = x'ff' WHERE rowid = 1"),
}


@pytest.mark.parametrize("part", DAMAGE)
def test_days_not_yet_sent_outlive_damage_to_any_one_part(study, tmp_path, part):
    home = Home(study, tmp_path, days=5)
    home.live(3 * DAY)
    measure_offline(home)
    DAMAGE[part](home)
    home.live()
    with served(study):
        home.sync()
    (days, minutes), (wanted_days, wanted_minutes) = home.on_server(), home.undisturbed()
    assert minutes == wanted_minutes and was_set_aside_and_reported(home)
    if part == "the minutes":  # the next day has lost its evening before
        assert days.pop(3).steps == wanted_days.pop(3).steps
        assert_same_but_for_one_night(days, wanted_days, before=2, after=3)
    else:
        assert days == wanted_days


@pytest.mark.parametrize("channel", ["steps", "intensity"])
def test_a_bad_block_met_while_running_costs_nothing_that_was_measured(study, tmp_path, channel):
    home = Home(study, tmp_path, days=5)
    home.live(4 * DAY)
    with served(study), home.agent() as agent:
        agent.sync()
        change(home, f"UPDATE minutes SET packed = x'00' WHERE block % 6 = 3 AND channel = '{channel}'")
        remote.recompute(study, actor=ACTOR)
        home.live()
        agent.sync()
    (days, minutes), (wanted_days, wanted_minutes) = home.on_server(), home.undisturbed()
    assert minutes == wanted_minutes and was_set_aside_and_reported(home)
    # The last day that was measured has a hole by the time the next morning shows its bedtime.
    assert_same_but_for_one_night(days, wanted_days, before=3, after=None)


def test_a_rescue_that_is_cut_short_is_done_at_the_next_round(study, tmp_path, monkeypatch):
    def fail(error):
        raise error

    home = Home(study, tmp_path, days=3)
    home.live()
    with served(study), home.agent() as agent:
        with monkeypatch.context() as patch, suppress(StoreFull):
            patch.setattr(agent.store, "needs_measuring", lambda: fail(StoreDamaged("A bad page.")))
            patch.setattr(salvage._Rescue, "run", lambda _: fail(StoreFull("No room.")))
            agent.sync()
        assert home.all_stored() and home.on_server() == ([], {})
        agent.sync()
    assert home.on_server() == home.undisturbed() and was_set_aside_and_reported(home)


def test_a_new_database_goes_by_the_studys_settings_not_those_of_an_old_enrolment_file(study, tmp_path):
    home = Home(study, tmp_path, days=3)
    remote.change_settings(study, {"measures": {"quantiles": 9}}, actor=ACTOR)
    home.live()
    with served(study):
        home.sync()
        spoil_table(home, "facts")
        home.sync()
    assert home.on_server() == home.undisturbed()


@pytest.mark.slow
def test_the_real_agent_sets_its_database_aside_reports_it_and_carries_on(study, tmp_path):
    home = Home(study, tmp_path, days=6)
    home.live(3 * DAY + 700)
    measure_offline(home)
    spoil_table(home, "outbox")
    home.live()
    with server_processes(study):
        status, said = home.run_once()
    assert status == 0 and "set aside" in said, said
    assert home.on_server() == home.undisturbed() and was_set_aside_and_reported(home)


@pytest.mark.slow
def test_compiled_kernels_torn_by_a_power_cut_are_compiled_again(study, tmp_path):
    home, cache = Home(study, tmp_path, days=2), tmp_path / "kernels"
    for _ in range(2):
        home.live(DAY)
        with home.agent() as agent:
            agent.collect(agent.collector.sources[0])
        worker = [sys.executable, "-m", "pacewire_agent.worker", home.state]
        subprocess.run(worker, env=os.environ | {"NUMBA_CACHE_DIR": str(cache)}, check=True)
        files = sorted(cache.rglob("*.nb[ic]"))
        assert files
        for number, path in enumerate(files):
            os.truncate(path, path.stat().st_size // 2 if number % 3 else 0)
    with home.agent() as agent:
        assert agent.store.outbox.latest_days(9) == home.undisturbed()[0]
