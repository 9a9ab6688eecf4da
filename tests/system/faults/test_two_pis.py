"""Two homes whose Pis have the same enrolment file, or a copy of the same card."""

import datetime as dt
import shutil

import pytest

from pacewire.backups import back_up, restore
from pacewire.ingest.sources import Whose, assign_sources, list_sources
from pacewire.participants import lifecycle
from pacewire.participants.enrolment import enroll, replace_pi
from pacewire.store.days import read_records
from pacewire.study import credentials
from pacewire_agent.protocol.settings import Person
from tests.servers import served
from tests.studies import ACTOR, Pi, day, exported
from tests.system.faults.homes import DAY, FIRST, Home, minute_study


@pytest.fixture
def homes(study, tmp_path):
    """P01's home, and P02's, whose Pi was given P01's file."""
    with minute_study(tmp_path / "elsewhere") as elsewhere:
        stray = Home(elsewhere, tmp_path / "stray", days=8, seed=77)
    home = Home(study, tmp_path / "home", days=8)
    stray.study, stray.config = study, home.config
    enroll(study, "P02", Person(age=70, timezone="Europe/Berlin"), actor=ACTOR)
    with served(study):
        yield home, stray


def live(homes, days):
    for _ in range(days):
        for home in homes:
            home.live(DAY)
            home.sync()


def steps(study, participant):
    return [record.steps for _, record in read_records(study, participant) if record.finished]


def true_steps(home):
    return [record.steps for record in home.undisturbed()[0]]


def marks(study):
    return [row["marked"] for row in exported(study, "days", "P01")]


def in_doubt(study):
    with study.store.reading() as db:
        return db.exec_driver_sql("SELECT count(two_pis_at) FROM participants").scalar() > 0


def test_their_days_stay_out_of_tests_until_each_is_given_to_its_wearer(study, homes):
    home, stray = homes
    live(homes, 4)
    assert in_doubt(study) and not list(read_records(study, "P01", usable_only=True))
    sent = exported(study, "days", "P01") + exported(study, "outranked-days", "P01")
    own, other = (row["source"] for row in list_sources(study, "P01"))
    assert [
        row["steps"] for row in sorted(sent, key=lambda r: r["date"]) if row["source"] == other
    ] == true_steps(stray)[:4]
    lifecycle.mark_days(study, "P01", FIRST, FIRST, None, actor=ACTOR)
    assert marks(study) == ["two-pis"] * 4

    assign_sources(study, "P01", {own: Whose("P02"), other: Whose("P01")}, actor=ACTOR)
    assert steps(study, "P01") == true_steps(stray)[:4]
    assign_sources(study, "P01", {own: Whose("P01"), other: Whose("P02")}, actor=ACTOR)
    live(homes, 5)
    assert (steps(study, "P01"), steps(study, "P02")) == (true_steps(home), true_steps(stray))
    assert not in_doubt(study) and not any(marks(study)) and not exported(study, "outranked-days")
    assert {row["source"] for row in exported(study, "days", "P02")} == {other}
    assert len(exported(study, "minutes", "P02")) == len(exported(study, "minutes", "P01")) > 0
    with stray.agent() as agent:
        assert agent.settings.person.age == 70


@pytest.mark.parametrize("knows_it_is_a_copy", [True, False])
def test_a_copied_card_keeps_its_past_with_the_first_wearer(study, homes, monkeypatch, knows_it_is_a_copy):
    if not knows_it_is_a_copy:  # as release 0.1.0 does not
        monkeypatch.setattr("pacewire_agent.agent.rounds.place_mark", lambda _: b"anywhere")
    home, stray = homes
    live([home], 3)
    shutil.copytree(home.state, stray.state)
    stray.reached = home.reached
    live(homes, 3)
    assert in_doubt(study) and marks(study)[:2] == [None] * 2 and marks(study)[3:6] == ["two-pis"] * 3
    own, other = (row["source"] for row in list_sources(study, "P01"))
    assign_sources(
        study, "P01", {own: Whose("P01"), other: Whose("P02", FIRST + dt.timedelta(days=3))}, actor=ACTOR
    )
    live(homes, 3)
    assert (steps(study, "P01"), steps(study, "P02")) == (true_steps(home), true_steps(stray)[3:])


def test_nobodys_days_are_kept_aside_and_never_stand(study, homes):
    home, stray = homes
    live(homes, 2)
    own, other = (row["source"] for row in list_sources(study, "P01"))
    assign_sources(study, "P01", {own: Whose("P01"), other: Whose(None)}, actor=ACTOR)
    live([stray], 3)
    live([home], 1)
    assert steps(study, "P01") == true_steps(home)[:3] and not any(marks(study))
    assert [row["steps"] for row in exported(study, "outranked-days")] == true_steps(stray)[:5]


def test_erasing_the_other_wearer_wipes_their_pi_alone(study, homes):
    home, stray = homes
    live(homes, 2)
    own, other = (row["source"] for row in list_sources(study, "P01"))
    assign_sources(study, "P01", {own: Whose("P01"), other: Whose("P02")}, actor=ACTOR)
    lifecycle.erase(study, "P02", actor=ACTOR)
    stray.live(DAY)
    with stray.agent() as agent:
        agent.sync()
        assert agent.folder.wipe_reported
    live([home], 1)
    assert steps(study, None) == true_steps(home)[:3] and not exported(study, "outranked-days")
    assert not in_doubt(study)


@pytest.mark.parametrize("noticed", [True, False])
def test_an_erasure_reaches_both_however_late_the_second_calls(study, homes, monkeypatch, noticed):
    live(homes, 2 if noticed else 1)
    lifecycle.erase(study, "P01", actor=ACTOR)
    states = [lifecycle.erasures(study)[0]["state"]]
    for home in homes:
        with home.agent() as agent:
            agent.sync()
        assert not (home.state / "agent.db").exists()
        states.append(lifecycle.erasures(study)[0]["state"])
        monkeypatch.setattr(credentials, "_AFTER_WIPE", dt.timedelta())
    wanted = ["waiting for two Pis", "waiting for the Pi"] if noticed else ["waiting for the Pi", "wiped"]
    assert states == [*wanted, "wiped"]


def test_a_restore_still_waits_for_both(study, tmp_path):
    first = Pi(study, "P01")
    backup = back_up(study, tmp_path, actor=ACTOR)
    for pi in (first, Pi(study, "P01", text=first.text, store_id=2), first):
        pi.status()
    lifecycle.erase(study, "P01", actor=ACTOR)
    study.close()
    restore(study.folder, backup, replace=True, actor=ACTOR)
    assert [row["state"] for row in lifecycle.erasures(study)] == ["waiting for two Pis"]


def two_pis(study):
    """Four days from each, under P01's file, and noticed."""
    own = Pi(study, "P01")
    stray = Pi(study, "P01", text=own.text, store_id=2)
    for pi, count in ((own, 1000), (stray, 9000), (own, 1000)):
        pi.send_days([day(n, count) for n in range(4)])
        pi.status()
    return own, stray


def give_second(study, to):
    own, other = (row["source"] for row in list_sources(study, "P01"))
    assign_sources(study, "P01", {own: Whose("P01"), other: Whose(to)}, actor=ACTOR)


def put_back(study, backup, database_lost=False):
    study.close()
    if database_lost:
        for path in study.folder.glob("study.db*"):
            path.unlink()
    restore(study.folder, backup, replace=True, actor=ACTOR)


def is_told_to_wipe(pi):
    with pi.study.store.reading() as db:
        let_in = pi.login in credentials.live_credentials(db)
    answer = let_in and pi.status()
    return bool(answer) and [command.action for command in answer.commands] == ["wipe"]


@pytest.mark.parametrize("restored", [False, True])
@pytest.mark.parametrize("erased", ["P01", "P02"])
def test_an_erasure_reaches_pis_whose_shared_file_was_replaced(study, tmp_path, erased, restored):
    own, stray = two_pis(study)
    enroll(study, "P02", Person(), actor=ACTOR)
    backup = back_up(study, tmp_path, actor=ACTOR)
    give_second(study, "P02")
    new = Pi(study, "P01", text=replace_pi(study, "P01", actor=ACTOR))
    assert own.status() is None and stray.status() is None
    lifecycle.erase(study, erased, actor=ACTOR)
    if restored:
        put_back(study, backup)
    assert [is_told_to_wipe(pi) for pi in (stray, own, new)] == [True, erased == "P01", erased == "P01"]
    assert stray.status(wiped=True) is not None
    own.send_days([day(5)])
    assert steps(study, None) == [9000 if erased == "P01" else 1000] * 4
    assert not exported(study, "outranked-days")


@pytest.mark.parametrize("database_lost", [False, True])
@pytest.mark.parametrize("backed_up", ["before either", "in doubt", "given wrongly"])
def test_a_restore_remembers_whose_pi_is_whose(study, tmp_path, backed_up, database_lost):
    for other in ("P02", "P03"):
        enroll(study, other, Person(), actor=ACTOR)
    own = Pi(study, "P01")
    stray, backups = Pi(study, "P01", text=own.text, store_id=2), {}

    def send():
        for pi, count in ((stray, 9000), (own, 1000), (stray, 9000)):
            pi.send_days([day(n, count) for n in range(4)])
            pi.status()

    backups["before either"] = back_up(study, tmp_path, actor=ACTOR)
    own.status()
    send()
    backups["in doubt"] = back_up(study, tmp_path, actor=ACTOR)
    give_second(study, "P03")
    backups["given wrongly"] = back_up(study, tmp_path, actor=ACTOR)
    give_second(study, "P02")
    put_back(study, backups[backed_up], database_lost)
    if backed_up == "before either":
        send()
    assert [steps(study, name) for name in ("P01", "P02", "P03")] == [[1000] * 4, [9000] * 4, []]
    assert not in_doubt(study) and not any(marks(study))


@pytest.mark.parametrize("erased", [False, True])
def test_a_restore_from_before_the_other_wearer_was_enrolled(study, tmp_path, erased):
    _, stray = two_pis(study)
    backup = back_up(study, tmp_path, actor=ACTOR)
    enroll(study, "P02", Person(), actor=ACTOR)
    give_second(study, "P02")
    if erased:
        lifecycle.erase(study, "P02", actor=ACTOR)
        enroll(study, "P02", Person(), actor=ACTOR)  # somebody else
    put_back(study, backup, database_lost=not erased)
    assert is_told_to_wipe(stray) == erased and in_doubt(study) != erased
    if erased:
        assert steps(study, None) == [1000] * 4 and not exported(study, "outranked-days")
    else:
        assert marks(study) == ["two-pis"] * 4


def test_days_from_before_the_second_pi_stay_in_tests(study):
    first = Pi(study, "P01")
    first.send_days([day(n) for n in range(5)])
    Pi(study, "P01", text=first.text, store_id=2).send_days([day(3, 99)])
    first.status()
    first.send_days([day(5)])
    assert marks(study) == [None] * 3 + ["two-pis"] * 3


def test_a_new_database_a_new_pi_and_a_move_to_hosting_and_back_raise_nothing(study):
    def report(pi, steps):
        pi.send_days([day(0, steps), day(1, steps)])
        assert pi.status()

    report(first := Pi(study, "P01"), 1000)
    report(Pi(study, "P01", text=first.text, store_id=2), 2000)
    report(pi := Pi(study, "P01", text=replace_pi(study, "P01", actor=ACTOR)), 3000)
    assert first.status() is None
    replace_pi(study, "P01", actor=ACTOR, hosted=True)
    with study.store.reading() as db:
        pi.login = db.exec_driver_sql("SELECT login FROM devices WHERE revoked_at IS NULL").scalar()
    for pi.store_id in (5, 6, 5):  # as when servers take turns
        report(pi, 1000 * pi.store_id)
    assert exported(study, "days")[0]["source"].startswith("hosted-")
    report(Pi(study, "P01", text=replace_pi(study, "P01", actor=ACTOR)), 7000)
    assert not in_doubt(study) and not any(marks(study))


@pytest.mark.parametrize(("steps_again", "raised"), [(8000, False), (8300, False), (3000, True)])
def test_a_second_database_that_tells_of_another_life_is_noticed_at_once(study, steps_again, raised):
    first = Pi(study, "P01")
    first.send_days([day(n, 8000) for n in range(10)])
    second = Pi(study, "P01", text=first.text, store_id=2)
    second.send_days([day(n, steps_again, settings_version=2) for n in range(9)] + [day(9, 500)])
    second.status()
    assert in_doubt(study) == raised
