"""A running server collects for 1,000 hosted people from the Google stand-in, while its pages are asked for.

Everybody wears the same simulated tracker, so that the stand-in can keep its replies. One more account never
answers. The first round reads three days, and the second the six hours after them.
"""

import json
import os
import statistics
import tempfile
import time
from collections import Counter
from pathlib import Path

import psutil
import requests
import sqlalchemy as sa

from benchmarks.harness import Row
from pacewire.participants.enrolment import enroll_many
from pacewire.participants.google_accounts import keep_token
from pacewire.participants.remote import change_settings
from pacewire.store.link_tables import hosted_rounds
from pacewire.store.people import current_device, find_participant
from pacewire.store.tables import days
from pacewire.study import Study
from pacewire.web import sign_in_link
from pacewire_agent.protocol.settings import Person
from pacewire_agent.sources.google_health.service import GOOGLE
from tests.fakes.cloud_wearer import DAY, FIRST_DATE, HOUR, ZONE, simulated_wearer
from tests.fakes.google_accounts import FakeAccounts
from tests.fakes.oauth_service import Request, Response
from tests.servers import ServerProcess
from tests.studies import ACTOR, make_study

PEOPLE = int(os.environ.get("PACEWIRE_HOSTED_PEOPLE", 1000))
TARGET_SECONDS, TARGET_BYTES, TARGET_PAGE_SECONDS = 600, 1e9, 0.5
_PAGES = ("", "cohort", "participants/P0001")
_AT_REST = 21
_SLOW = "A-slow"


class _Google(FakeAccounts):
    def __init__(self) -> None:
        super().__init__(simulated_wearer(4), zone=ZONE)
        self.calls: list[tuple[float, str]] = []
        self._replies: dict[object, tuple[int, bytes]] = {}

    def data(self, request: Request) -> Response:
        self.requests.clear()
        self.calls.append((time.monotonic(), self.account))
        key = request.path, str(request.query), request.body, self.last_sync
        if key not in self._replies or request.path.endswith("identity"):
            reply = super().data(request)
            self._replies[key] = reply.status, json.dumps(reply.body, separators=(",", ":")).encode()
        return Response(*self._replies[key])


def _link_everybody(study: Study, google: _Google) -> None:
    names = [_SLOW, *(f"P{number:04}" for number in range(PEOPLE))]
    enroll_many(study, dict.fromkeys(names, Person(start_date=FIRST_DATE)), actor=ACTOR, hosted=True)
    with study.store.writing() as db:
        for name in names:
            google.account = google.signed_in = name
            device = current_device(db, find_participant(db, name).id)
            keep_token(db, study.secret, device, GOOGLE.decode(google.token_bytes()))
    google.stalled.add(_SLOW)


def _percentile_95(values: list[float]) -> float:
    return statistics.quantiles(values, n=20, method="inclusive")[-1]


def _round(study: Study, google: _Google, server: psutil.Process, title: str, since: float) -> list[Row]:
    def processor_seconds() -> float:
        return sum(sum(each.cpu_times()[:4]) for each in (server, *server.children()))

    def page_seconds(number: int) -> float:
        (page := staff.get(site + _PAGES[number % len(_PAGES)])).raise_for_status()
        time.sleep(1)
        return page.elapsed.total_seconds()

    google.calls.clear()
    staff, site = requests.Session(), f"{study.settings.served_url}/"
    staff.get(sign_in_link(study, site))
    done = sa.select(sa.func.count()).where(hosted_rounds.c.began_at >= since, hosted_rounds.c.failures == 0)
    spent, peak, waits = processor_seconds(), 0, []
    while True:
        with study.store.reading() as db:
            if db.scalar(done) >= PEOPLE:
                break
        peak = max(peak, sum(each.memory_info().rss for each in (server, *server.children())))
        waits.append(page_seconds(len(waits)))
    seconds, spent = time.time() - since, processor_seconds() - spent
    at_rest = _percentile_95([page_seconds(number) for number in range(_AT_REST)])
    busiest = max(Counter(int(at) for at, _ in google.calls).values())
    most_for_one = max(Counter(account for _, account in google.calls).values())
    slow_page = _percentile_95(waits)
    return [
        Row(
            f"{title} of {PEOPLE:,} people",
            f"{seconds:.0f} s",
            f"{spent:.0f} s of processor time",
            target="10 minutes",
            met=seconds <= TARGET_SECONDS,
        ),
        Row(
            "Memory of the server and its agents",
            f"{peak / 1e6:.0f} MB",
            target="1 GB",
            met=peak <= TARGET_BYTES,
        ),
        Row(
            "Pages meanwhile, 95th percentile",
            f"{slow_page:.2f} s (slowest {max(waits):.2f} s)",
            f"{at_rest:.2f} s after the round",
            f"{slow_page / at_rest:.1f}",
            target="0.5 s",
            met=slow_page <= TARGET_PAGE_SECONDS,
        ),
        Row(
            "Calls in the busiest second",
            str(busiest),
            f"{most_for_one} for one person in the whole round",
            target="250, and 300 a minute each",
            met=busiest <= 250 and most_for_one <= 300,
        ),
    ]


def measure() -> list[Row]:
    with (
        tempfile.TemporaryDirectory() as scratch,
        make_study(Path(scratch) / "study") as study,
        _Google() as google,
    ):
        google.serve(study)
        google.sync(google.recording.first_minute + 3 * DAY)
        _link_everybody(study, google)
        since = time.time()
        with ServerProcess("serve", study.folder) as served:
            server = psutil.Process(served.process.pid)
            rows = _round(study, google, server, "First round", since)
            google.sync(google.last_sync + 6 * HOUR)
            since = time.time()
            change_settings(
                study, {"link": {"contacts_per_day": 5}}, actor=ACTOR
            )  # which makes everybody due
            rows += _round(study, google, server, "Later round", since)
            served.stop()
        with study.store.reading() as db:
            assert db.scalar(sa.select(sa.func.count()).select_from(days)) == 4 * PEOPLE
        return rows
