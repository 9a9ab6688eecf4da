"""The agent against the real broker and server over a socket, with the kernels in this process."""

import datetime as dt
import json
import shutil
import sys
import tomllib
from contextlib import closing, contextmanager

import msgspec
import pytest

from pacewire.participants import lifecycle, remote
from pacewire.participants.enrolment import enroll, replace_pi
from pacewire.serving import serving
from pacewire.store.days import read_minutes, read_records
from pacewire_agent.agent import Agent
from pacewire_agent.agent.doctor import examine
from pacewire_agent.errors import InputError, LinkError, SourceUnavailable
from pacewire_agent.host import clock
from pacewire_agent.measures import summarize
from pacewire_agent.minutes import Channel, Recording, Series
from pacewire_agent.protocol.control import Cause
from pacewire_agent.protocol.enrolment import Enrolment
from pacewire_agent.protocol.settings import Person
from pacewire_agent.sources.base import Source
from pacewire_agent.sources.replay import ReplaySource
from pacewire_agent.sources.simulated import Wearer, simulate
from pacewire_agent.store.folder import StateFolder
from pacewire_agent.worker import measure_store
from tests.studies import ACTOR, exported, make_study

FIRST = dt.date(2026, 2, 2)
WEARER = Wearer(days_off_share=0)


@pytest.fixture
def study(tmp_path):
    with make_study(tmp_path / "study") as study:
        remote.change_settings(study, {"measures": {"segments": "off"}}, actor=ACTOR)
        study.pi_file = enroll(study, "P01", Person(age=45), actor=ACTOR)
        yield study


@pytest.fixture
def served(study):
    with serving(study, web=False, jobs=False):
        yield study


@contextmanager
def agent_of(study, days=None, *, folder="pi", sources=(), **options):
    enrolment = msgspec.convert(tomllib.loads(study.pi_file), Enrolment)
    sources = [ReplaySource(recording(days))] if days else sources
    state = StateFolder(study.folder.parent / folder)
    with closing(Agent(state, enrolment, extra_sources=sources, measure=measure_store, **options)) as agent:
        yield agent


def recording(days):
    return simulate(WEARER, FIRST, days).recording


def sync(study, days=None, **options):
    with agent_of(study, days, **options) as agent:
        agent.sync()
        assert agent.status().backlog == 0
        return agent.settings


def stored(study):
    return [record for _, record in read_records(study)]


def test_records_wait_through_an_outage_and_arrive_as_the_batch_result(study):
    with agent_of(study, 5) as agent:
        with pytest.raises(LinkError, match="Cannot reach the broker"):
            agent.sync()
        assert agent.status().backlog == 5
    with serving(study, web=False, jobs=False):
        settings = sync(study)
    assert stored(study) == summarize(recording(5), settings)


def test_a_correction_of_the_age_and_a_recompute_take_effect_in_one_contact(served):
    sync(served, 4)
    lifecycle.update_person(served, "P01", {"age": 70}, actor=ACTOR)
    settings = sync(served)
    assert settings.person.age == 70
    assert stored(served) == summarize(recording(4), settings)
    remote.change_settings(served, {"measures": {"quantiles": 9}}, actor=ACTOR)
    sync(served)
    assert [len(day.quantile_minutes) for day in stored(served)] == [19, 19, 19, 9]
    remote.recompute(served, actor=ACTOR)
    settings = sync(served)
    assert stored(served) == summarize(recording(4), settings)


def test_requested_minutes_arrive_without_loss_also_for_days_still_to_come(served):
    sync(served, 3)
    remote.request_minutes(
        served, "P01", FIRST + dt.timedelta(days=2), FIRST + dt.timedelta(days=3), actor=ACTOR
    )
    sync(served)
    sync(served, 5)
    sent = {date: channels for _, date, _, channels in read_minutes(served)}
    wanted = list(recording(5).days())[2:4]
    assert sent == {day.date: {c.value: v.tolist() for c, v in day.channels.items()} for day in wanted}


def test_days_outside_the_dates_stay_on_the_pi_until_the_dates_take_them_in(served):
    lifecycle.update_person(served, "P01", {"start_date": FIRST + dt.timedelta(days=2)}, actor=ACTOR)
    sync(served, 4)
    assert len(stored(served)) == 2
    lifecycle.update_person(served, "P01", {"start_date": None}, actor=ACTOR)
    sync(served)
    assert len(stored(served)) == 4


def test_a_pi_put_back_from_an_old_copy_still_has_the_last_word(served, tmp_path):
    sync(served, 3)
    shutil.copytree(tmp_path / "pi", tmp_path / "copy")
    for age in (50, 60):
        lifecycle.update_person(served, "P01", {"age": age}, actor=ACTOR)
        sync(served)
    lifecycle.update_person(served, "P01", {"age": 70}, actor=ACTOR)
    settings = sync(served, folder="copy")
    assert stored(served) == summarize(recording(3), settings)


def test_a_new_credential_on_the_same_pi_sends_everything_and_the_old_one_is_refused(served):
    sync(served, 3)
    new_file = replace_pi(served, "P01", actor=ACTOR)
    with pytest.raises(LinkError, match="refused this Pi"):
        sync(served)
    served.pi_file = new_file
    settings = sync(served, 4)
    assert stored(served) == summarize(recording(4), settings)


def test_erasing_wipes_the_pi_and_the_study_learns_of_it(served, tmp_path):
    sync(served, 3)
    (tmp_path / "pi" / "google-token.json").write_text("{}")
    (tmp_path / "pi" / "someone-elses.txt").write_text("stays")
    lifecycle.erase(served, "P01", actor=ACTOR)
    for _ in range(2):
        with agent_of(served, 4) as agent:
            agent.sync()
        assert {path.name for path in (tmp_path / "pi").iterdir()} == {
            "enrolment.toml",
            "wiped",
            "someone-elses.txt",
        }
    assert lifecycle.erasures(served)[0]["wiped_at"] is not None
    assert stored(served) == []


def test_a_sealed_token_can_be_opened_by_this_pi_alone(served, monkeypatch):
    installed = []
    monkeypatch.setattr(
        "pacewire_agent.sources.google_health.install_token", lambda _, token: installed.append(token)
    )
    sync(served)
    remote.send_token(served, "P01", b"a secret token", actor=ACTOR)
    assert b"a secret token" not in b"".join(path.read_bytes() for path in served.folder.glob("study.db*"))
    sync(served)
    sync(served)
    assert installed == [b"a secret token"]


def test_one_persons_folder_is_not_used_for_another(study):
    with agent_of(study):
        study.pi_file = enroll(study, "P02", Person(), actor=ACTOR)
    with pytest.raises(InputError, match="holds the minutes of participant P01"), agent_of(study):
        pass


class Refusing(Source):
    name, precedence, calls = "refusing", {}, 0

    def collect(self, cursor):
        self.calls += 1
        raise SourceUnavailable(
            "No.", cause=Cause.CONSENT_NEEDED, retry_at=dt.datetime.now(dt.UTC) + dt.timedelta(hours=1)
        )


def test_why_data_is_missing_reaches_the_server_and_a_resting_source_is_left_alone(served):
    unworn = ReplaySource(simulate(Wearer(stop_day=1), FIRST, 3).recording)
    with agent_of(served, sources=[refusing := Refusing(), unworn]) as agent:
        agent.sync()
        agent.sync()
    assert refusing.calls == 1
    with served.store.reading() as db:
        assert db.exec_driver_sql("SELECT causes FROM devices").scalar() & Cause.CONSENT_NEEDED
    with agent_of(served, sources=[unworn]) as agent:
        agent.sync()
        assert agent.status().causes == Cause.NOT_WORN


class Faulty(Source):
    name, precedence = "faulty", {}

    def collect(self, cursor):
        raise RuntimeError("nobody foresaw this")


def test_an_unforeseen_fault_in_one_source_and_a_torn_key_stop_nothing_else(served, tmp_path):
    with agent_of(served, sources=[Faulty(), ReplaySource(recording(2))]) as agent:
        (tmp_path / "pi" / "seal.key").touch()
        agent.sync()
        assert agent.status().causes == Cause.SOURCE_FAILED
    assert len(stored(served)) == 2


def test_in_live_mode_a_day_far_behind_raises_one_event_here_and_on_the_server(served, tmp_path, monkeypatch):
    whole = simulate(Wearer(days_off_share=0, nights_off_share=0), FIRST, 61).recording
    now = whole.received_through - 6 * 60
    channels = {c: Series(s.first_minute, s.between(s.first_minute, now)) for c, s in whole.channels.items()}
    channels[Channel.STEPS].values[-18 * 60 :] //= 30
    behind = Recording(participant="", channels=channels, synced_through=now, calendar=whole.calendar)
    monkeypatch.setattr(clock, "now", lambda: now * 60.0)
    remote.change_settings(served, {"link": {"live": True}}, actor=ACTOR)
    hook = [
        sys.executable,
        "-c",
        "import sys; open(sys.argv[1], 'a').write(input() + '\\n')",
        str(tmp_path / "heard"),
    ]
    with agent_of(served, sources=[ReplaySource(behind)], event_hook=hook) as agent:
        agent.sync()
        agent.sync()
    (heard,) = map(json.loads, (tmp_path / "heard").read_text().splitlines())
    (event,) = exported(served, "events")
    assert heard["steps"] == event["steps"] < heard["usual_steps"] / 5


def test_doctor_names_each_broken_link(study, tmp_path):
    def verdicts():
        return {check.name: check.ok for check in examine(StateFolder(tmp_path / "pi"), None)}

    with agent_of(study):
        pass
    sound = {"clock": True, "disk": True, "database": True, "measures": True, "enrolment": True}
    broken = {"agent": False, "source": False}
    assert verdicts() == {**sound, **broken, "broker": False}
    with serving(study, web=False, jobs=False):
        assert verdicts() == {**sound, **broken, "broker": True, "server": True}
