"""A Pi as install.sh leaves it, whose agent talks to ingest with no socket in between."""

import shutil
from contextlib import closing, contextmanager

import pytest

from pacewire.ingest.messages import Arrival, ingest
from pacewire.participants.enrolment import enroll
from pacewire.releases.keys import public_half
from pacewire.releases.offers import offer_release, pi_versions
from pacewire_agent.agent import Agent
from pacewire_agent.errors import LinkError
from pacewire_agent.protocol.settings import Person
from pacewire_agent.store.folder import StateFolder, read_enrolment
from pacewire_agent.updates.installation import Installation
from tests.releases import SECRET_KEY, hold, later_version, small_release
from tests.studies import ACTOR, make_study


class Wire:
    """It carries `messages_left` more messages."""

    def __init__(self, study, login):
        self._study, self._login, self._answers = study, login, []
        self.wire_bytes, self.messages_left = 0, 10**9

    def send(self, payload):
        if (left := self.messages_left) <= 0:
            raise LinkError("The link is down.")
        self.messages_left = left - 1
        self._answers = [answer.payload for answer in ingest(self._study, [Arrival(self._login, payload)])]
        self.wire_bytes += len(payload) + sum(map(len, self._answers))

    def receive(self, _seconds):
        return self._answers.pop() if self._answers else None

    def connect(self):
        pass

    close = connect


class InstalledPi:
    def __init__(self, study, folder, built):
        self.study, self.state, self.installation = study, folder / "state", Installation(folder / "opt")
        enroll(study, "P1", Person(timezone="UTC"), actor=ACTOR, out=folder / "P1.toml")
        self.enrolment = read_enrolment(folder / "P1.toml")
        self.wire = Wire(study, self.enrolment.broker.login)
        (first := self.installation.home / "releases/first").joinpath("wheels").mkdir(parents=True)
        shutil.copy(next(built.glob("ballast*")), first / "wheels")
        self.installation.current.symlink_to(first)
        self.installation.proven.symlink_to(first)
        (self.installation.home / "release-key.pub").write_text(f"{public_half(SECRET_KEY)}\n")

    @contextmanager
    def agent(self, *sources):
        options = {"uplink": self.wire, "extra_sources": sources, "measure": lambda store: None}
        with closing(Agent(StateFolder(self.state), self.enrolment, **options)) as agent:
            yield agent

    def contact(self):
        """What the administrator then sees of its update."""
        with self.agent() as agent:
            agent.contact()
        row = pi_versions(self.study)[0]
        return row["update"], row["detail"]

    def offer(self, version=None):
        offer_release(self.study, version or later_version(), ["P1"], actor=ACTOR)


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    return small_release(tmp_path_factory.mktemp("release"), later_version())


@pytest.fixture
def pi(tmp_path, built, monkeypatch):
    """Its study holds a later release, not yet offered."""
    with make_study(tmp_path / "study") as study:
        hold(study, built)
        monkeypatch.setenv("PACEWIRE_HOME", str(tmp_path / "opt"))
        yield InstalledPi(study, tmp_path, built)
