"""What the pages show."""

import datetime as dt
import json
import re

import numpy as np
import pytest

from pacewire.alerts.upkeep import update
from pacewire.monitoring import refresh
from pacewire.participants.lifecycle import add_note, mark_days, withdraw
from pacewire.participants.remote import change_settings
from pacewire.web import wording
from pacewire.web.views.activity import bout_summaries, profile_grid, rhythm
from pacewire_agent.protocol.control import Cause
from pacewire_agent.protocol.records import Bout, BoutKind, Segment
from tests.pages import words
from tests.studies import ACTOR, MONDAY, Pi, day, exported, fill

MARKUP = """<img src=x onerror="alert(1)">'{{ 7*7 }}"""
EVERY_STATE = [
    day(0),
    day(1, 0),
    day(2, None, wear_minutes=0, valid=False),
    day(4, 900, wear_minutes=100, valid=False),
    day(5),
    day(6, 50, received_minutes=400, wear_minutes=60, finished=False, valid=False),
]


def chart_data(response, kind):
    return json.loads(re.search(rf'data-chart="{kind}".*?json">(.*?)</script>', response.text)[1])


def listed_ids(visitor, query=""):
    return re.findall(r'<th scope="row"><a href="[^"]+">([^<]+)', visitor.get(f"/cohort{query}").text)


def test_zero_not_worn_and_not_received_stay_apart_on_every_page(study, admin):
    fill(study, {"A": EVERY_STATE})
    mark_days(study, "A", MONDAY + dt.timedelta(5), MONDAY + dt.timedelta(5), "ill", actor=ACTOR)
    refresh(study)
    days = chart_data(admin.get("/participants/A"), "timeline")["days"]
    assert [(d["state"], d["value"], d["mark"]) for d in days] == [
        ("valid", 8000, None),
        ("valid", 0, None),
        ("unworn", None, None),
        ("missing", None, None),
        ("short", 900, None),
        ("excused", 8000, "ill"),
        ("unfinished", 50, None),
    ]

    def shapes(address, kind):
        return re.findall(
            r'class="(\w+)"', re.search(rf'<svg class="{kind}"(.*?)</svg>', admin.get(address).text, re.S)[1]
        )

    assert shapes("/cohort", "spark") == [
        "valid",
        "zero",
        "unworn",
        "missing",
        "short",
        "excused",
        "marked",
        "unfinished",
    ]
    assert shapes("/cohort/wear", "wear") == [
        *("hours2", "hours2", "zero", "ground", "unworn", "missing"),
        *("ground", "short", "excused", "corner", "unfinished"),
    ]


def test_a_silent_pi_owes_days_up_to_yesterday(study, admin):
    Pi(study, "A").send_days([day(dt.date.today() - dt.timedelta(days=4))])
    days = chart_data(admin.get("/participants/A"), "timeline")["days"]
    assert [d["state"] for d in days] == ["valid", "missing", "missing", "missing"]


def test_the_timeline_has_the_exported_windows_and_alarms(study, admin):
    steps = np.random.default_rng(0).lognormal(9, 0.2, 130) * np.repeat([1, 0.4], [100, 30])
    fill(study, {"A": [day(index, int(count), resting_hr=60) for index, count in enumerate(steps)]})
    windows, (alarm,) = exported(study, "trends"), exported(study, "alarms")
    shown = chart_data(response := admin.get("/participants/A"), "timeline")
    assert [(w["end"], w["p"]) for w in shown["windows"]] == [(str(w["end"]), w["p"]) for w in windows]
    assert [(a["date"], a["onset"]) for a in shown["alarms"]] == [(str(alarm["date"]), str(alarm["onset"]))]
    assert f"{np.median(steps[-28:].astype(int)):,.0f}" in words(response)
    other = chart_data(admin.get("/participants/A?measure=resting_hr"), "timeline")
    assert (other["days"][0]["value"], other["windows"], other["alarms"]) == (60, [], [])
    assert listed_ids(admin, "?group=alarm") == ["A"]


def test_the_cohort_leads_with_change_against_the_baseline(study, admin):
    levels = {
        "A": [8000] * 130,
        "B": [8000] * 100 + [5600] * 30,
        "C": [8000] * 100 + [4000] * 30,
        "D": [9] * 5,
    }
    fill(study, {name: [day(n, steps) for n, steps in enumerate(days)] for name, days in levels.items()})
    assert len(exported(study, "alarms")) == 2
    assert listed_ids(admin, "") == ["C", "B", "A", "D"] and listed_ids(admin, "?order=id") == list("ABCD")
    page = words(admin.get("/cohort"))
    assert all(text in page for text in ("Down 50%", "4,000, usually 8,000", "About usual", "Too few days"))
    assert "4,000, usually 8,000 (-50%, likely -53% to -47%)" in words(admin.get("/participants/C"))


def test_today_says_when_most_people_fall_together(study, admin):
    fill(study, {f"P{who}": [day(n, 8000 if n < 30 else 4000) for n in range(50)] for who in range(10)})
    assert len(exported(study, "alarms")) == 10
    assert "10 of 10 people have an open alarm" in words(admin.get("/"))


def test_the_cohort_is_searched_ordered_and_paged(study, admin):
    people = {f"P{number:02}": [day(index) for index in range(7)] for number in range(30)}
    fill(study, people | {"P07": [day(0), day(6)], "a_b": [day(0)]})
    Pi(study, "new").status(uplink_bytes=1500)
    withdraw(study, "P03", actor=ACTOR)
    refresh(study)
    first, second = listed_ids(admin), listed_ids(admin, "?page=2")
    assert len(first) == 25 and sorted(first + second) == sorted([*people, "a_b", "new"])
    assert listed_ids(admin, "?page=99") == second and listed_ids(admin, "?page=x") == first
    assert listed_ids(admin, "?search=p2") == [f"P2{digit}" for digit in range(10)]
    assert listed_ids(admin, "?search=_") == ["a_b"] and listed_ids(admin, "?search=%25%00'") == []
    assert listed_ids(admin, "?order=adherence")[:1] == listed_ids(admin, "?group=adherence") == ["P07"]
    assert listed_ids(admin, "?order=heard")[0] == "new"
    assert listed_ids(admin, "?group=withdrawn") == ["P03"] and listed_ids(admin, "?group=no-days") == ["new"]
    assert "Wear rule met" in (page := admin.look("/cohort?search=P07")) and "kB" not in page
    assert "29% of 7 days 8,000" in page
    assert "to 7 Jan 2024" in admin.look("/cohort/wear?until=9999-12-31")
    assert "Go to 7 Jan 2024" in admin.look("/cohort/wear?until=0001-01-01")


def test_the_call_list_is_by_urgency_and_can_be_snoozed_and_filtered(study, coordinator):
    assert "Nobody is enrolled yet" in coordinator.look("/")
    Pi(study, "A").status(battery_percent=5, causes=int(Cause.BATTERY_LOW))
    Pi(study, "B").status(causes=int(Cause.CONSENT_NEEDED))
    update(study)
    assert re.search("B Urgent Consent needed .* Next: .* A Can wait Battery low", coordinator.look("/"))
    assert "Urgent" not in coordinator.look("/?cause=battery-low")
    alert = exported(study, "alerts", "B")[0]["id"]
    assert "0 days" in coordinator.refused(f"/alerts/{alert}/snooze", {"days": "0"})
    assert "snoozed for 3 days" in coordinator.do(
        f"/alerts/{alert}/snooze", {"days": "3", "note": "On a ship"}
    )
    assert "Urgent" not in coordinator.look("/") and "On a ship" in coordinator.look("/?show=snoozed")
    assert "Urgent" in coordinator.do(f"/alerts/{alert}/reopen", {"back": "/participants/B"})


def test_text_from_users_and_agents_stays_text(study, admin):
    change_settings(study, {"name": MARKUP, "credit": MARKUP, "simulated": True}, actor=MARKUP)
    pi = Pi(study, "Zoë 1+1@x.")
    pi.send_days(EVERY_STATE)
    pi.status(agent_version=MARKUP[:32], causes=int(Cause.CONSENT_NEEDED))
    pi.send_bytes(MARKUP.encode())
    add_note(study, "Zoë 1+1@x.", MARKUP, actor=MARKUP)
    update(study)
    own = re.search(r'href="(/participants/[^"]+)"', admin.get("/cohort").text)[1]
    responses = [
        admin.submit(
            f"/alerts/{exported(study, 'alerts')[0]['id']}/acknowledge", {"note": MARKUP, "back": own}
        ),
        admin.submit("/tokens", {"name": MARKUP}),
        admin.submit("/enrol", {"participant": MARKUP}),
        admin.get("/cohort", params={"search": MARKUP}),
        *map(admin.get, [own, f"{own}/set-up", "/?show=acknowledged", "/audit", "/set-aside", "/settings"]),
    ]
    for response in responses:
        assert "<img src=x" not in response.text
        assert f"Data: {MARKUP}" in words(response) and "Simulated data" in words(response)


def test_the_audit_log_is_paged_and_searched(study, admin):
    fill(study, {"A": [day(0)]})
    for number in range(60):
        add_note(study, "A", "text", actor=f"writer{number}.")
    newest = admin.get("/audit?search=a")
    older = admin.look(
        "/audit" + re.search(r'rel="next" href="([^"]+)"', newest.text)[1].replace("&amp;", "&")
    )
    assert "writer10." in words(newest) and "writer9." not in words(newest)
    assert "writer9." in older and "writer10." not in older


def test_the_rhythm_keeps_the_placed_steps_and_puts_them_in_their_hours():
    morning = day(0, 2100, unplaced_steps=100, quantile_minutes=(540,) * 19, midday_minute=540)
    even = day(5, 2400, quantile_minutes=tuple(range(72, 1440, 72)), midday_minute=720)
    weekdays, weekends = rhythm([morning, even, day(1, 0)])["lines"]
    assert sum(weekdays["hours"]) == pytest.approx(2000, abs=12) and weekdays["hours"][8] > 1800
    assert weekends == {"title": "Weekends", "days": 1, "hours": [100] * 24, "midday": 720}
    assert rhythm([day(0, None, counts=240, quantile_minutes=(720,))])["unit"] == "Counts"
    assert rhythm([day(0, 0)]) is None


def test_a_bout_across_midnight_counts_once():
    late, early = Bout(BoutKind.CADENCE, 1430, 10), Bout(BoutKind.CADENCE, 0, 20, continued=True)
    assert bout_summaries([day(0, bouts=(late,)), day(1, bouts=(early,))]) == [("Brisk walking", 3.5, 15, 20)]


def test_the_profiles_table_loses_no_minute():
    grid = profile_grid([day(0, segments=(Segment(600, 3, 5), Segment(30, 150, 25), Segment(40, 900, 25)))])
    assert grid.means[-1] == "140+"
    assert grid.rows == [("20", [0] * 7 + [70]), ("0", [600] + [0] * 7)]


def test_scripts_are_served_compressed_and_kept_for_good(admin):
    address = re.search(r'src="(/assets/pages.js[^"]+)"', admin.get("/").text)[1]
    response = admin.get(address)
    assert response.headers["content-encoding"] == "gzip" and "immutable" in response.headers["cache-control"]
    assert admin.get(address, headers={"Accept-Encoding": "identity"}).content == response.content
    assert admin.get("/assets/..%2Fapp.py").status_code == admin.get("/assets/app.py").status_code == 404


def test_an_unknown_participant_is_not_found(admin):
    response = admin.get("/participants/X")
    assert response.status_code == 404 and "'X' is not in this study" in words(response)


def test_a_share_is_100_percent_only_when_it_is_all():
    assert [wording.percent(*pair) for pair in ((999, 1000), (5, 5), (0, 5), (0, 0))] == [
        "99%",
        "100%",
        "0%",
        "\N{EN DASH}",
    ]
