import threading

import pytest

from pacewire.hosting.running import Host
from pacewire.participants.enrolment import enroll
from pacewire.participants.remote import change_settings
from pacewire.web.app import create_app
from pacewire_agent.protocol.settings import Person
from pacewire_agent.sources.cloud import transport
from tests.fakes.cloud_wearer import FIRST_DATE, ZONE, simulated_wearer
from tests.fakes.google_accounts import FakeAccounts, follow_link, new_link
from tests.pages import words
from tests.studies import ACTOR


@pytest.fixture
def google(study, monkeypatch):
    monkeypatch.setattr(transport, "FIRST_BACKOFF_SECONDS", 0.001)
    change_settings(study, {"measures": {"segments": "off"}}, actor=ACTOR)
    with FakeAccounts(simulated_wearer(1), zone=ZONE) as fake:
        fake.serve(study)
        yield fake


@pytest.fixture
def app(study):
    return create_app(study)


@pytest.fixture
def join(study, google, app):
    """Enrols somebody as hosted, and has them follow their link."""

    def join(participant, account="first"):
        enroll(study, participant, Person(start_date=FIRST_DATE), actor=ACTOR, hosted=True)
        assert "You are connected" in words(follow_link(app, google, new_link(study, participant), account))

    return join


@pytest.fixture
def collect(study):
    """Runs the rounds that are due."""
    return lambda started_at=0: Host(study, started_at).run(threading.Event())
