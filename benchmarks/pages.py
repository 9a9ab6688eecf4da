"""The pages of a study of 10,000 people with a year each, beside those of one of 1,000.

The days are the server benchmark's simulated ones. Everybody also has a Pi, a year of link use,
twenty entries in the audit log and ten closed alerts; every Pi is silent, so the call list is full.
They are in two arms at four sites, with two visits and two fields. The last row is a blinded user's.
Signing in, downloads, and pages that open only with a key, such as a participant's link, are left out.
"""

import datetime as dt
import re
import socket
import time
from typing import NamedTuple

import requests
import sqlalchemy as sa

from benchmarks.harness import Row
from benchmarks.server import YEAR_DAYS, fill, new_study
from pacewire.access.accounts import create_user
from pacewire.alerts.upkeep import update
from pacewire.participants.remote import change_settings, recompute
from pacewire.serving import serving
from pacewire.store import tables
from pacewire.store.alert_tables import alerts
from pacewire.store.cohort_tables import characteristics
from pacewire.store.schema import utc_now
from pacewire.store.trial_tables import allocations
from pacewire.study import Study
from pacewire.web import sign_in_link

TARGET_SECONDS = 0.5
_REPEATS = 5
_VISITS = {"Baseline": 0, "Month 6": 182}
_PERSON = "/participants/P00010"
_PERSON_PARTS = (
    "signature",
    "pi",
    "details",
    "link",
    "wearable",
    "sources",
    "bundle",
    "consent",
    "set-up",
    "erase",
)
# Each row gives its slowest address.
PAGES = {
    "Today": ["/", "/?page=9999", "/?show=closed&page=9999", "/?show=closed&site=North&arm=Walking"],
    "Cohort": ["/cohort", "/cohort?page=9999", "/cohort?search=99", "/cohort/wear"]
    + [f"/cohort?order={order}&page=20" for order in ("adherence", "heard", "steps")]
    + ["/cohort?arm=Walking&site=North&field=sex%3Df&order=adherence"],
    "Progress": ["/progress", "/progress?site=North", "/progress?field=sex%3Df"],
    "Periods": [f"/periods?by={by}&page=20" for by in ("study", "visit", "week", "month")]
    + ["/periods?by=week&measure=rhythm", "/periods?by=month&measure=rhythm", "/periods?arm=Walking"],
    "Participant": [_PERSON, *(f"{_PERSON}/{part}" for part in _PERSON_PARTS)],
    "Every other page": [
        *("/upload", "/settings/design", "/invite", "/google-set-up", "/releases", "/stick"),
        *("/account", "/account/second-factor", "/api/v1/study", "/api/v1/days?limit=100", "/metrics"),
        *("/enrol", "/analyses/tables", "/exports", "/exports/dictionary", "/api/docs", "/settings/measures"),
        *("/requests", "/erasures", "/users", "/tokens", "/audit", "/audit?search=nobody", "/set-aside"),
        "/analyses",  # last, as it starts a run that competes for the processor
    ],
}
_YEAR_OF_LINK_USE = f"""
    WITH RECURSIVE back(days) AS (SELECT {YEAR_DAYS - 1} UNION ALL SELECT days - 1 FROM back WHERE days > 0)
    INSERT INTO link_use (participant_id, date, contacts, uplink_bytes, source_bytes)
    SELECT id, date('now', -days || ' days'), 4, id % 977, 9000 FROM participants CROSS JOIN back
"""


class Timing(NamedTuple):
    wall_seconds: float
    processor_seconds: float
    address: str


def _add_a_years_use(study: Study) -> None:
    now = utc_now()
    long_ago, person = now - dt.timedelta(days=YEAR_DAYS), tables.participants.c.id

    def for_everybody(table: sa.Table, **values: object) -> None:
        columns = (
            value if isinstance(value, sa.ColumnElement) else sa.literal(value, table.c[name].type)
            for name, value in values.items()
        )
        db.execute(table.insert().from_select(["participant_id", *values], sa.select(person, *columns)))

    def one_of(run: int, *names: str) -> sa.ColumnElement[str]:
        return sa.case(dict(enumerate(names)), value=person // run % len(names))

    with study.store.writing() as db:
        login, heard_at = tables.participants.c.study_id, now - dt.timedelta(days=3)
        for_everybody(tables.devices, login=login, password_hash="", enrolled_at=long_ago, heard_at=heard_at)
        db.exec_driver_sql(_YEAR_OF_LINK_USE)
        db.execute(sa.update(tables.participants).values(site=one_of(2, "North", "South", "East", "West")))
        for_everybody(allocations, arm=one_of(1, "Control", "Walking"))
        for_everybody(characteristics, name="sex", category=one_of(8, "f", "m"))
        for_everybody(characteristics, name="bmi", number=20.0 + person % 15)
        for _ in range(20):
            for_everybody(tables.audit, at=now, actor="admin", action="add-note", detail="")
        for back in range(10):
            episode = {
                "cause": "not-worn",
                "rank": 11,
                "since": long_ago.date(),
                "detail": "",
                "hidden": False,
            }
            closed_at = now - dt.timedelta(days=back)
            for_everybody(
                alerts, **episode, opened_at=long_ago, closed_at=closed_at, closed_because="resolved"
            )
    recompute(study, actor="benchmark")
    visits = [{"name": name, "first_day": day, "last_day": day + 13} for name, day in _VISITS.items()]
    change_settings(study, {"design": {"visits": visits}}, actor="benchmark")


def _time(browser: requests.Session, site: str, address: str) -> Timing:
    """The least of several times, over a socket. The processor time is the server's and the client's."""
    times = []
    for _ in range(_REPEATS):
        wall, processor = time.perf_counter(), time.process_time()
        response = browser.get(site + address[1:], allow_redirects=False)
        times.append((time.perf_counter() - wall, time.process_time() - processor))
        if response.status_code != 200:
            raise RuntimeError(f"{address} answered {response.status_code}.")
    return Timing(min(wall for wall, _ in times), min(processor for _, processor in times), address)


def _sign_in_blinded(study: Study, browser: requests.Session, site: str) -> None:
    name = f"assessor-{time.time_ns()}"
    password = create_user(study, name, "coordinator", actor="benchmark", site="North", blinded=True)
    browser.trust_env = False
    csrf = re.findall(r'name="csrf" value="(\w+)"', browser.get(f"{site}sign-in").text)[0]
    browser.post(f"{site}sign-in", {"csrf": csrf, "name": name, "password": password})


def time_pages(study: Study) -> dict[str, list[Timing]]:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        change_settings(study, {"web": {"port": probe.getsockname()[1]}}, actor="benchmark")
    with serving(study, jobs=False) as server, requests.Session() as browser, requests.Session() as limited:
        assert server.web_url is not None
        browser.trust_env = False
        browser.get(sign_in_link(study, server.web_url))
        _sign_in_blinded(study, limited, server.web_url)
        theirs = [address for name in ("Today", "Cohort", "Progress", "Periods") for address in PAGES[name]]
        theirs = [*(address for address in theirs if "arm=" not in address), "/participants/P00007"]
        blinded = {"Blinded, at one site": [_time(limited, server.web_url, address) for address in theirs]}
        return {
            name: [_time(browser, server.web_url, each) for each in PAGES[name]] for name in PAGES
        } | blinded


def furnish(study: Study, people: int) -> None:
    fill(study, people)
    _add_a_years_use(study)
    update(study)


def _slowest(people: int) -> dict[str, Timing]:
    with new_study() as study:
        furnish(study, people)
        return {name: max(timings) for name, timings in time_pages(study).items()}


def measure(people: int = 10_000) -> list[Row]:
    small, large = _slowest(people // 10), _slowest(people)
    return [
        Row(
            f"{name}, at its slowest (`{timing.address}`): {people:,} people x {YEAR_DAYS} days",
            f"{timing.wall_seconds:.2f} s ({timing.processor_seconds:.2f} s of processor time)",
            f"{small[name].wall_seconds:.2f} s for {people // 10:,} people",
            f"{timing.wall_seconds / small[name].wall_seconds:.1f} times for 10 times the people",
            f"{TARGET_SECONDS} s",
            timing.wall_seconds <= TARGET_SECONDS,
        )
        for name, timing in large.items()
    ]
