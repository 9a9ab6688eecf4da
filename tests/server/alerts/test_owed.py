"""Silences, visits at risk, and adherence as the days pass."""

import datetime as dt

import pytest
import sqlalchemy as sa

from pacewire.alerts.call_list import read_alerts
from pacewire.alerts.upkeep import review
from pacewire.monitoring.adherence import refresh_adherence
from pacewire.participants.lifecycle import mark_days, reinstate, update_person, withdraw
from pacewire.store.tables import devices
from pacewire.store.trial_tables import adherence
from pacewire_agent.protocol.control import Cause
from pacewire_agent.protocol.settings import Person
from tests.studies import ACTOR, MONDAY, Pi, day, exported, fill
from tests.trials import join, on, plan

UNWORN = {"steps": None, "wear_minutes": 0, "valid": False}


def noon(number):
    return dt.datetime.combine(on(number), dt.time(12), dt.UTC)


def calls_on(study, number):
    """With every Pi just heard from."""
    with study.store.writing() as db:
        db.execute(sa.update(devices).values(heard_at=noon(number)))
        db.execute(sa.update(devices).where(devices.c.status_at.is_not(None)).values(status_at=noon(number)))
    review(study, noon(number))
    return {row["cause"]: row["detail"] for row in read_alerts(study, now=noon(number))}


@pytest.fixture
def pi(study):
    return Pi(study, "P1", Person(start_date=MONDAY, timezone="UTC"))


def test_a_silence_is_raised_until_days_come_or_it_is_excused(study, pi):
    pi.send_days([day(n) for n in range(5)])
    assert calls_on(study, 7) == {}
    assert "2024-01-05" in calls_on(study, 8)["no-new-days"]
    mark_days(study, "P1", on(5), on(9), "ill", actor=ACTOR)
    assert calls_on(study, 12) == {} and "no-new-days" in calls_on(study, 13)
    pi.send_days([day(12)])
    assert calls_on(study, 13) == {}


def test_a_silence_that_something_explains_is_not_raised_twice(study, pi):
    pi.send_days([day(0)])
    pi.status(causes=Cause.CONSENT_NEEDED)
    assert list(calls_on(study, 30)) == ["consent-needed"]
    pi.status(battery_percent=3)
    assert list(calls_on(study, 30)) == ["no-new-days", "battery-low"]


def test_with_no_pi_only_someone_with_dates_owes_more(study):
    fill(study, {"files": [day(0)]})
    join(study, "ended", {0: 1}, last_day=10)
    assert calls_on(study, 30) == {}
    join(study, "running", {0: 1}, last_day=100)
    assert list(calls_on(study, 30)) == ["no-new-days"]


def test_a_visit_warns_while_it_can_be_saved(study, pi):
    plan(study)
    pi.send_days([day(0, **UNWORN)])
    assert "visit-at-risk" not in calls_on(study, 1)
    pi.send_days([day(1, **UNWORN)])
    assert "Baseline ends on 2024-01-07, and has 0 of the 4" in calls_on(study, 2)["visit-at-risk"]
    pi.send_days([day(2, **UNWORN)])
    assert "visit-at-risk" in calls_on(study, 3)
    assert "must be synced" in calls_on(study, 4)["visit-at-risk"]
    pi.send_days([day(3, **UNWORN)])
    assert "visit-at-risk" not in calls_on(study, 4)


def test_a_visit_with_enough_days_is_safe(study, pi):
    plan(study)
    pi.send_days([day(0, **UNWORN), day(1, **UNWORN), *map(day, range(2, 6))])
    assert calls_on(study, 6) == {}


def test_nobody_is_chased_between_visits_if_no_wear_is_asked_for(study, pi):
    plan(study, wear_only_in_visits=True)
    pi.send_days([*map(day, range(7)), *(day(n, **UNWORN) for n in range(7, 20))])
    pi.status(battery_percent=3)
    assert calls_on(study, 27) == {}
    assert list(calls_on(study, 28)) == ["battery-low"]
    assert list(calls_on(study, 31)) == ["visit-at-risk", "no-new-days", "battery-low"]


def test_adherence_falls_at_the_persons_midnight_with_nothing_arriving(study):
    Pi(study, "P1", Person(start_date=MONDAY, timezone="Pacific/Auckland")).send_days(
        [day(n) for n in range(9)]
    )
    mark_days(study, "P1", on(8), on(11), "ill", actor=ACTOR)

    def owed(now):
        refresh_adherence(study, now=now)
        with study.store.reading() as db:
            row = db.execute(sa.select(adherence)).one()
        return row.expected_days, row.valid_days, row.excused_days, row.periods, row.adherent_periods

    assert owed(noon(13) - dt.timedelta(hours=2)) == (9, 8, 4, 1, 1)
    assert owed(noon(13)) == (10, 8, 4, 2, 1)
    fill(study, {"P1": [day(12)]})
    assert owed(noon(13)) == (10, 9, 4, 2, 2)  # two of the three days that were not excused


def test_undoing_a_withdrawal_restores_the_planned_end(study, pi):
    update_person(study, "P1", {"end_date": on(90)}, actor=ACTOR)
    withdraw(study, "P1", actor=ACTOR, last_date=on(9), reason=" Moved  away ")
    [person] = exported(study, "participants")
    assert (person["end_date"], person["withdrawal_reason"], person["expected_days"]) == (
        on(9),
        "Moved away",
        10,
    )
    reinstate(study, "P1", actor=ACTOR)
    [person] = exported(study, "participants")
    assert (person["end_date"], person["withdrawal_reason"], person["expected_days"]) == (on(90), None, 91)
