"""Each released agent, as a real process, against today's server."""

import datetime as dt
import json

import pytest

from pacewire.participants import remote
from pacewire.participants.enrolment import enroll
from pacewire_agent.protocol.settings import Person
from tests.compatibility.releases import COMMITS, run_release, unpack_release
from tests.servers import served
from tests.studies import ACTOR, exported, make_study


@pytest.fixture(scope="module", params=COMMITS)
def release(request, tmp_path_factory):
    return request.param, unpack_release(request.param, tmp_path_factory.mktemp("release"))


@pytest.fixture
def study(tmp_path):
    with make_study(tmp_path / "study") as study:
        yield study


@pytest.fixture
def agent(release, tmp_path):
    def run(*arguments):
        done = run_release(release[1], "pacewire_agent", *arguments, "--state", tmp_path / "pi")
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


def test_it_opens_a_default_enrolment_sends_its_days_and_takes_new_settings(release, agent, study, tmp_path):
    person = Person(age=40, timezone="Europe/Berlin", start_date=dt.date(2020, 5, 1))
    enroll(study, "007", person, actor=ACTOR, out=tmp_path / "pi.toml")
    times = (dt.datetime(2020, 5, 1) + dt.timedelta(minutes=n) for n in range(3000))
    steps = tmp_path / "steps.csv"
    steps.write_text("time,steps\n" + "".join(f"{time:%Y-%m-%d %H:%M},{time.minute}\n" for time in times))
    with served(study):
        agent("run", "--once", "--config", tmp_path / "pi.toml", "--replay", steps)
        days = exported(study, "days")
        assert [(day["steps"], len(day["quantile_minutes"])) for day in days[:2]] == [(42480, 19)] * 2
        remote.change_settings(study, {"measures": {"quantiles": 9}}, "007", actor=ACTOR)
        remote.recompute(study, "007", actor=ACTOR)
        agent("run", "--once")
        agent("run", "--once")
    assert [len(day["quantile_minutes"]) for day in exported(study, "days")] == [9] * 3
    status = json.loads(agent("status", "--format", "jsonl"))
    assert (status["version"], status["backlog"], exported(study, "rejected")) == (release[0], 0, [])
