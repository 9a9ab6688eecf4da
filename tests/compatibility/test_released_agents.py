"""Each released agent, as a real process, against today's server."""

import datetime as dt
import json

import msgspec
import pytest

from pacewire.participants import remote, wearables
from pacewire.participants.enrolment import enroll
from pacewire.participants.lifecycle import update_person
from pacewire_agent.errors import InputError
from pacewire_agent.protocol.releases import unknown_settings
from pacewire_agent.protocol.settings import Person, Settings
from tests.compatibility.releases import COMMITS, run_release, unpack_release
from tests.servers import served
from tests.studies import ACTOR, exported, make_study

PERSON = Person(age=40, timezone="Europe/Berlin", start_date=dt.date(2020, 5, 1))
NEW_SETTINGS = {
    "measures": {
        "wear_rule": "heart-rate-or-movement",
        "valid_day_waking": True,
        "estimate_sleep": False,
        "sleep_scoring": "sadeh",
        "placement": "wrist",
    },
    "link": {"metered": True, "wearable_heart_rate_minutes": 10},
}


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


@pytest.fixture
def steps(tmp_path):
    times = (dt.datetime(2020, 5, 1) + dt.timedelta(minutes=n) for n in range(3000))
    path = tmp_path / "steps.csv"
    path.write_text("time,steps\n" + "".join(f"{time:%Y-%m-%d %H:%M},{time.minute}\n" for time in times))
    return path


def test_it_opens_a_default_enrolment_sends_its_days_and_takes_new_settings(
    release, agent, study, steps, tmp_path
):
    enroll(study, "007", PERSON, actor=ACTOR, out=tmp_path / "pi.toml")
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


def test_every_setting_that_the_first_release_lacks_is_tried_on_it():
    defaults = msgspec.structs.asdict(Settings())
    for section in ("person", "measures", "link"):
        defaults[section] = msgspec.structs.asdict(defaults[section])
    tried = {"zone_changes", *unknown_settings("0.1.0", NEW_SETTINGS)}
    assert set(unknown_settings("0.1.0", defaults)) <= tried


def test_it_works_in_a_study_that_uses_what_it_does_not_know(release, agent, study, steps, tmp_path):
    remote.change_settings(study, NEW_SETTINGS, actor=ACTOR)
    enroll(study, "007", PERSON, actor=ACTOR, out=tmp_path / "pi.toml")
    with served(study):
        agent("run", "--once", "--config", tmp_path / "pi.toml", "--replay", steps)
        assert [day["steps"] for day in exported(study, "days")[:2]] == [42480] * 2

        remote.change_settings(study, {"measures": {"wear_rule": "device", "quantiles": 9}}, actor=ACTOR)
        remote.change_settings(study, {"broker": {"other_addresses": ["localhost:1"]}}, actor=ACTOR)
        update_person(study, "007", {"timezone": "Asia/Tokyo"}, actor=ACTOR, zone_from=dt.date(2020, 5, 2))
        assert remote.read_again(study, actor=ACTOR) == 0
        with pytest.raises(InputError, match="too old"):
            remote.read_again(study, "007", actor=ACTOR)
        with pytest.raises(InputError, match="Update it first"):
            wearables.ask_for_exchange(study, "007", actor=ACTOR)
        remote.recompute(study, "007", actor=ACTOR)
        agent("run", "--once")
        agent("run", "--once")
    days = exported(study, "days")
    assert [(day["steps"], len(day["quantile_minutes"])) for day in days[:2]] == [(42480, 9)] * 2
    status = json.loads(agent("status", "--format", "jsonl"))
    assert (status["version"], status["backlog"], exported(study, "rejected")) == (release[0], 0, [])
