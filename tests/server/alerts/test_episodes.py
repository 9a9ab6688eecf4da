import datetime as dt
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from pacewire.alerts.call_list import (
    STATES,
    acknowledge,
    count_alerts,
    find_alert,
    read_alerts,
    reopen,
    snooze,
)
from pacewire.alerts.outages import note_running, read_outages
from pacewire.alerts.upkeep import update
from pacewire.participants.enrolment import replace_pi
from pacewire.participants.lifecycle import erase, mark_days, update_person, withdraw
from pacewire.participants.remote import change_settings
from pacewire.serving.jobs import Job, running_jobs
from pacewire.store.schema import utc_now
from pacewire_agent.errors import InputError
from pacewire_agent.protocol.control import Cause
from tests.studies import ACTOR, MONDAY, Pi, day, eventually, exported, fill


def later(hours):
    return utc_now() + dt.timedelta(hours=hours)


def states(study, now=None):
    """These days are all long past, so each person is also silent. `test_owed.py` is about that."""
    update(study, now)
    found = read_alerts(study, states=STATES, now=now)
    return [(row["cause"], row["state"]) for row in found if row["cause"] != "no-new-days"]


def unworn(*dates):
    return [day(date, None, wear_minutes=0, valid=False) for date in dates]


def walks(levels, first=0):
    noise = np.random.default_rng(first).normal(1, 0.1, len(levels))
    return [day(first + n, int(level * noise[n])) for n, level in enumerate(levels)]


def test_an_alert_opens_once_and_closes_by_itself(study):
    pi = Pi(study, "P1")
    pi.send_days([day(0), *unworn(1)])
    assert states(study) == []
    for date in (2, 3):
        pi.send_days(unworn(date))
        assert states(study) == [("not-worn", "open")]
    [alert] = read_alerts(study, cause="not-worn")
    assert alert["since"] == dt.date(2024, 1, 2) and "3 days" in alert["detail"]
    pi.send_days([day(4)])
    assert states(study) == [("not-worn", "closed")]
    pi.send_days(unworn(5, 6))
    assert states(study) == [("not-worn", "open"), ("not-worn", "closed")]


def test_days_that_have_not_arrived_and_marked_days_are_not_non_wear(study):
    pi = Pi(study, "P1")
    waiting = [day(n, None, wear_minutes=0, valid=False, finished=False, received_minutes=0) for n in (8, 9)]
    pi.send_days([day(0), *unworn(7), *waiting])
    assert states(study) == []
    pi.send_days(unworn(8, 9), revision=2)
    assert states(study) == [("not-worn", "open")]
    mark_days(study, "P1", dt.date(2024, 1, 8), dt.date(2024, 1, 20), "holiday", actor=ACTOR)
    assert states(study) == [("not-worn", "closed")]


def test_an_acknowledged_episode_outlasts_a_silence(study):
    pi = Pi(study, "P1")
    pi.send_days([day(0), *unworn(1, 2)])
    update(study)
    acknowledge(study, read_alerts(study)[0]["id"], "Strap is in the post", actor=ACTOR)
    assert states(study, later(30)) == [("pi-silent", "open"), ("not-worn", "hidden")]
    pi.send_days(unworn(3))
    assert states(study) == [("not-worn", "acknowledged"), ("pi-silent", "closed")]


def test_a_fault_that_comes_and_goes_is_one_episode_until_it_stays_away(study):
    change_settings(study, {"alerts": {"silent_hours": 1000}}, actor=ACTOR)
    pi = Pi(study, "P1")
    for causes, state in [(Cause.DISK_FULL, "open"), (0, "closed")] * 2:
        pi.status(causes=causes)
        assert states(study) == [("disk-full", state)]
    pi.status(causes=Cause.DISK_FULL)
    assert states(study, later(25)) == [("disk-full", "open"), ("disk-full", "closed")]


def test_a_battery_must_be_charged_to_close_its_alert(study):
    pi = Pi(study, "P1")
    for percent, state in ((19, "open"), (23, "open"), (90, "closed")):
        pi.status(battery_percent=percent)
        assert states(study) == [("battery-low", state)]


def test_a_decline_is_one_episode_however_revisions_move_its_alarm(study):
    pi, falling = Pi(study, "P1"), walks([9000] * 70 + [4500] * 25)
    pi.send_days(falling)
    assert states(study) == [("activity-declining", "open")]
    acknowledge(study, read_alerts(study)[0]["id"], actor=ACTOR)
    [before] = exported(study, "alarms")
    pi.send_days(walks([9000] * 5, first=70), revision=2)
    assert exported(study, "alarms")[0]["date"] != before["date"]
    assert states(study) == [("activity-declining", "acknowledged")]
    pi.send_days(walks([9000] * 25, first=70), revision=3)
    assert states(study) == [("activity-declining", "closed")]
    pi.send_days(falling[70:], revision=4)
    assert states(study) == [("activity-declining", "acknowledged")]

    pi.send_days(walks([9000] * 60, first=95))
    assert states(study) == [("activity-declining", "closed")]
    pi.send_days(walks([4500] * 25, first=155))
    assert states(study) == [("activity-declining", "open"), ("activity-declining", "closed")]


def test_declines_are_listed_by_present_size_and_close_when_they_become_the_baseline(study):
    pis = {name: Pi(study, name) for name in ("eased", "large", "old")}
    pis["eased"].send_days(walks([9000] * 70 + [3000] * 20 + [6500] * 30))
    pis["large"].send_days(walks([9000] * 95 + [4500] * 25))
    pis["old"].send_days(walks([9000] * 45 + [4500] * 75))
    update(study)
    large, old, eased = listed = read_alerts(study, cause="activity-declining")
    assert [alert["participant"] for alert in listed] == ["large", "old", "eased"]
    assert f"and {day(119).date}: about 6," in eased["detail"] and "(likely -" in large["detail"]
    pis["old"].send_days(walks([4500] * 20, first=120))
    update(study)
    assert find_alert(study, old["id"])["closed_because"] == "new baseline"
    assert exported(study, "alarms", "old")[0]["outcome"] == "new baseline"
    pis["large"].send_days(walks([9000] * 30, first=120))
    update(study)
    assert find_alert(study, large["id"])["closed_because"] == "resolved"


def test_someone_who_falls_further_is_called_again_and_first(study):
    once, twice = Pi(study, "once"), Pi(study, "twice")
    once.send_days(walks([9000] * 110 + [4000] * 28))
    twice.send_days(walks([9000] * 70 + [4500] * 40))
    update(study)
    (earlier,) = read_alerts(study, cause="activity-declining", participant="twice")
    acknowledge(study, earlier["id"], actor=ACTOR)
    twice.send_days(walks([2700] * 28, first=110))
    update(study)
    first, second = read_alerts(study, cause="activity-declining")
    assert (first["participant"], second["participant"]) == ("twice", "once")
    assert "fell further" in first["detail"] and "further" not in second["detail"]
    assert "in all: about 2," in first["detail"]


def test_wearing_it_less_is_not_a_decline(study):
    short = [day(n, 900, wear_minutes=200, valid=False) for n in range(70, 90)]
    Pi(study, "P1").send_days([*walks([9000] * 70), *short, *unworn(*range(90, 110))])
    assert states(study) == [("not-worn", "open")]


def test_resting_heart_rate_is_watched_only_where_the_study_asks(study):
    rates = np.random.default_rng(0).integers(-2, 3, 100) + np.repeat([60, 70], [70, 30])
    Pi(study, "P1").send_days([day(n, resting_hr=int(rate)) for n, rate in enumerate(rates)])
    assert states(study) == []
    change_settings(study, {"alarms": {"watch_resting_hr": True}}, actor=ACTOR)
    assert states(study) == [("resting-hr-rising", "open")]


def test_imported_days_call_for_nothing_even_once_there_is_a_pi(study):
    fill(study, {"P1": [*walks([9000] * 70 + [4500] * 25), *unworn(95, 96, 97)]})
    assert states(study, later(1000)) == [] and exported(study, "alarms")
    pi = Pi(study, "P1")
    pi.status()
    assert states(study) == []
    pi.send_days([day(98, 4500)])
    assert states(study) == [("activity-declining", "open")]


def test_leaving_the_study_closes_alerts_and_erasing_removes_them(study):
    for name in ("P1", "P2", "P3"):
        Pi(study, name).status(causes=Cause.CONSENT_NEEDED)
    update(study)
    acknowledge(study, read_alerts(study, participant="P3")[0]["id"], "Rang her sister", actor=ACTOR)
    withdraw(study, "P1", actor=ACTOR)
    update_person(study, "P2", {"end_date": MONDAY}, actor=ACTOR)
    erase(study, "P3", actor=ACTOR)
    closed = [(row["participant"], row["closed_because"]) for row in exported(study, "alerts")]
    assert closed == [("P1", "withdrawn"), ("P2", "ended")]
    assert "sister" not in str(exported(study, "audit"))


def test_a_replacement_has_time_for_its_first_contact(study):
    Pi(study, "P1").status()
    assert states(study, later(30)) == [("pi-silent", "open")]
    replace_pi(study, "P1", actor=ACTOR)
    assert states(study, later(31)) == [("pi-silent", "closed")]
    assert states(study, later(50))[0] == ("never-heard", "open")


def test_snoozing_and_acknowledging_are_audited(study):
    Pi(study, "P1").status(battery_percent=5)
    update(study)
    number = read_alerts(study)[0]["id"]
    snooze(study, number, 2, " Away\0 until Friday ", actor="kim")
    assert read_alerts(study, now=later(47)) == [] and count_alerts(study, now=later(49)) == {
        "battery-low": 1
    }
    assert (find_alert(study, number)["note"], find_alert(study, number)["state"]) == (
        "Away until Friday",
        "snoozed",
    )
    acknowledge(study, number, actor="kim")
    assert read_alerts(study, now=later(9000)) == []
    reopen(study, number, actor="kim")
    assert find_alert(study, number)["state"] == "open"
    entries = [entry for entry in exported(study, "audit") if entry["actor"] == "kim"]
    assert [entry["action"] for entry in entries] == ["snooze-alert", "acknowledge-alert", "reopen-alert"]
    assert entries[0]["participant"] == "P1"
    assert [(call["action"], call["text"]) for call in exported(study, "calls")] == [
        ("snoozed", "Away until Friday"),
        ("acknowledged", None),
        ("reopened", None),
    ]


def test_bad_requests_change_nothing(study):
    pi = Pi(study, "P1")
    pi.status(battery_percent=5)
    update(study)
    for attempt in (
        lambda: acknowledge(study, 10**30, actor=ACTOR),
        lambda: acknowledge(study, 1, "x" * 5000, actor=ACTOR),
        lambda: snooze(study, 1, 0, actor=ACTOR),
        lambda: snooze(study, 1, 10**12, actor=ACTOR),
        lambda: read_alerts(study, cause="' OR 1=1"),
        lambda: read_alerts(study, states=["lost"]),
        lambda: count_alerts(study, participant="P9"),
    ):
        with pytest.raises(InputError):
            attempt()
    assert states(study) == [("battery-low", "open")]
    pi.status(battery_percent=100)
    update(study)
    with pytest.raises(InputError, match="closed on"):
        acknowledge(study, 1, actor=ACTOR)


def test_the_list_is_paged_in_order_of_urgency_and_rival_updates_agree(study):
    Pi(study, "low").status(battery_percent=5)
    Pi(study, "newer").send_days(unworn(5, 6))
    Pi(study, "older").send_days(unworn(0, 1))
    Pi(study, "high").status(causes=Cause.CONSENT_NEEDED)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(update, [study] * 4))
    pages = [[row["participant"] for row in read_alerts(study, limit=3, offset=n)] for n in (0, 3, 10**30)]
    assert pages == [["high", "older", "newer"], ["older", "newer", "low"], []]
    counts = [("consent-needed", 1), ("not-worn", 2), ("no-new-days", 2), ("battery-low", 1)]
    assert list(count_alerts(study).items()) == counts


def test_the_servers_own_outage_is_not_a_pis_silence(study):
    Pi(study, "P1").status(battery_percent=5)
    Pi(study, "never heard")
    note_running(study, later(1))
    note_running(study, later(73))
    assert states(study, later(73)) == states(study, later(95)) == [("battery-low", "open")]
    assert ("pi-silent", "open") in states(study, later(97))


def test_a_pi_that_was_silent_before_an_outage_stays_silent(study):
    Pi(study, "P1").status()
    note_running(study, later(30))
    note_running(study, later(100))
    assert states(study, later(100)) == [("pi-silent", "open")]


def test_a_starting_server_notes_its_outage_before_any_job_runs(study):
    note_running(study, later(-72))
    seen = []

    def look(*_):
        with study.store.reading() as db:
            seen.append(read_outages(db))

    with running_jobs(study, [Job("look", 60, look)]):
        [(start, end)] = eventually(lambda: seen)[0]
    assert (end - start).days == 3
