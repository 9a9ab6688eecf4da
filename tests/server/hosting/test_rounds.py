import datetime as dt
import logging
import re
import shutil
import threading
import time

import pytest

from pacewire.alerts.call_list import read_alerts
from pacewire.alerts.upkeep import update
from pacewire.backups import back_up, restore
from pacewire.exports import table_names
from pacewire.hosting import running, schedule
from pacewire.hosting.quota import Quota
from pacewire.hosting.rounds import DirectUplink
from pacewire.hosting.supervising import sweep
from pacewire.participants import lifecycle, remote
from pacewire.participants.enrolment import enroll, enrolment_text, replace_pi
from pacewire.store.schema import utc_now
from pacewire.store.sight import Sight
from pacewire.store.tables import participants
from pacewire.study import Study
from pacewire_agent.agent import Agent
from pacewire_agent.errors import InputError
from pacewire_agent.minutes import Channel
from pacewire_agent.protocol.control import Cause
from pacewire_agent.protocol.settings import Person
from pacewire_agent.store.folder import StateFolder
from pacewire_agent.worker import measure_store
from tests.fakes.cloud_wearer import FIRST_DATE
from tests.fakes.google_accounts import follow_link, new_link
from tests.pages import Visitor, signed_in, words
from tests.postgresql import new_database
from tests.studies import ACTOR, Pi, eventually, exported

pytestmark = pytest.mark.slow


def true_steps(google):
    return int(google.recording.channels[Channel.STEPS].values.clip(0).sum())


def steps(study, participant):
    return [row["steps"] for row in exported(study, "days", participant)]


def causes(study, participant=None, days_on=0):
    update(study, utc_now() + dt.timedelta(days=days_on))
    return {row["cause"]: row for row in read_alerts(study, participant=participant)}


def pi_round(study, text, folder):
    """A real agent with that file."""
    enrolment = Pi(study, "", text=text).enrolment
    uplink = DirectUplink(study, enrolment.broker.login)
    agent = Agent(StateFolder(folder), enrolment, measure=measure_store, uplink=uplink)
    try:
        agent.sync()
    finally:
        agent.close()


def test_a_linked_person_is_collected_for_and_does_what_a_pi_is_asked(study, google, join, collect):
    join("P1")
    collect()
    assert steps(study, "P1") == [true_steps(google)]
    google.requests.clear()
    collect()
    assert google.requests == []

    google.recording.channels[Channel.STEPS].values[600] += 7
    remote.change_settings(study, {"measures": {"pa_minute_steps": 1}}, "P1", actor=ACTOR)
    for ask in (remote.read_again, remote.recompute, remote.request_minutes):
        ask(study, "P1", actor=ACTOR)
    collect()
    (day,) = exported(study, "days")
    assert day["steps"] == true_steps(google)
    assert day["pa_minutes"] == (google.recording.channels[Channel.STEPS].values > 0).sum()
    assert len(exported(study, "minutes")) == 1440
    assert all(row["done_at"] for row in exported(study, "commands"))


def test_no_token_is_in_a_file_a_log_or_an_export(study, google, join, collect, caplog):
    caplog.set_level(logging.DEBUG, "pacewire")
    caplog.set_level(logging.DEBUG, "pacewire_agent")
    join("P1")
    collect()
    files = b"".join(path.read_bytes() for path in study.folder.rglob("*") if path.is_file())
    shown = f"{caplog.text} {[exported(study, table) for table in table_names()]}"
    assert not [secret for secret in google.owners if secret.encode() in files or secret in shown]


def test_a_revoked_consent_reaches_the_call_list_in_words_without_a_pi(study, google, app, join, collect):
    join("P1")
    collect()
    google.revoke()
    collect(started_at=time.time())
    assert list(causes(study)) == ["consent-needed"]
    assert "You are connected" in words(follow_link(app, google, new_link(study, "P1")))
    collect()
    assert "consent-needed" not in causes(study)
    enroll(study, "P2", Person(), actor=ACTOR, hosted=True)
    assert not causes(study, "P2")
    found = causes(study, days_on=5)
    assert {"pi-silent", "no-source"} <= set(found)
    assert not re.search(r"\bPi\b", str(found))
    with signed_in(study, app=app) as staff:
        for page in ("", "/pi", "/link", "/details", "/erase"):
            assert not re.search(
                r"\bPi\b", staff.look(f"/participants/P1{page}").replace("Move to a Pi", "")
            ), page


def test_data_held_back_for_a_day_reaches_the_call_list(study):
    Pi(study, "P1").status(causes=int(Cause.SOURCE_PARTIAL), clock_minute=int(time.time() // 60))
    assert list(causes(study)) == ["source-partial"]


@pytest.mark.parametrize("into", ["sqlite", "postgresql"])
def test_tokens_survive_a_restore_elsewhere(study, google, join, tmp_path, into):
    join("P1")
    url = new_database() if into == "postgresql" else "sqlite:///study.db"
    restore(tmp_path / "new", back_up(study, tmp_path / "backup.zip", actor=ACTOR), database=url, actor=ACTOR)
    with Study.open(tmp_path / "new") as restored:
        running.Host(restored, 0).run(threading.Event())
        assert steps(restored, "P1") == [true_steps(google)]


def test_a_restore_keeps_a_later_consent_and_a_withdrawn_persons_days(study, google, app, collect, tmp_path):
    if not study.store.is_sqlite:
        pytest.skip("A restore into PostgreSQL has its own tests.")
    enroll(study, "P1", Person(start_date=FIRST_DATE), actor=ACTOR, hosted=True)
    link = new_link(study, "P1")
    backup = back_up(study, tmp_path / "backup.zip", actor=ACTOR)
    follow_link(app, google, link)
    collect()
    lifecycle.withdraw(study, "P1", actor=ACTOR)
    study.close()
    restore(study.folder, backup, replace=True, actor=ACTOR)
    collect()
    assert steps(study, "P1") == [true_steps(google)]
    lifecycle.reinstate(study, "P1", actor=ACTOR)
    assert Visitor(app).get(link).status_code == 404


def test_withdrawing_stops_the_calls_and_erasing_leaves_nothing(study, google, join, collect):
    join("P1")
    collect()
    lifecycle.withdraw(study, "P1", actor=ACTOR)
    google.requests.clear()
    collect(started_at=time.time())
    assert google.requests == []
    lifecycle.erase(study, "P1", actor=ACTOR)
    assert not google.has_grant("first") and not list((study.folder / "hosted").iterdir())
    assert [(row["pi"], row["state"]) for row in lifecycle.erasures(study)] == [(None, "wiped")]


def test_a_shared_account_is_raised_for_both_and_outlives_the_erasure_of_either(
    study, google, app, join, tmp_path
):
    join("P1")
    join("P3", "third")
    text = enroll(study, "P2", Person(start_date=FIRST_DATE), actor=ACTOR)
    google.signed_in = google.account = "first"
    google.link(tmp_path / "pi")
    pi_round(study, text, tmp_path / "pi")
    assert "P2" in causes(study, "P1")["shared-account"]["detail"]
    assert "P1" in causes(study, "P2")["shared-account"]["detail"]
    assert "shared-account" not in causes(study, "P3")
    with study.store.writing() as db:
        db.execute(participants.update().filter_by(study_id="P1").values(site="North"))
    (seen,) = read_alerts(study.seen_by(Sight(site="North")), cause="shared-account")
    assert "P2" not in str(seen)

    lifecycle.erase(study, "P2", actor=ACTOR)
    pi_round(study, text, tmp_path / "pi")
    assert google.has_grant("first") and not list((tmp_path / "pi").glob("google*"))
    assert "shared-account" not in causes(study, "P1")
    join("P4")
    lifecycle.erase(study, "P1", actor=ACTOR)
    assert google.has_grant("first")


def test_unlinking_on_the_pi_ends_a_shared_account(study):
    pis = [Pi(study, name) for name in ("P1", "P2")]
    assert [pi.status(account=b"same").account_shared for pi in pis] == [False, True]
    pis[1].status(causes=int(Cause.NO_SOURCE))
    assert not pis[0].status(account=b"same").account_shared and "shared-account" not in causes(study)


def test_a_person_moves_to_a_pi_and_back_with_their_days(study, google, app, join, collect, tmp_path):
    join("P1")
    collect()
    with pytest.raises(InputError, match="hosted"):
        enrolment_text(study, "P1", actor=ACTOR)
    text = replace_pi(study, "P1", actor=ACTOR)
    assert google.client.client_secret not in text
    sweep(study)
    assert not list((study.folder / "hosted").iterdir())
    google.recording.channels[Channel.STEPS].values[600] += 7
    pi_round(study, text, tmp_path / "pi")
    assert steps(study, "P1") == [true_steps(google)]

    replace_pi(study, "P1", actor=ACTOR, hosted=True)
    assert steps(study, "P1") == [true_steps(google)]
    assert "another Google account" in words(follow_link(app, google, new_link(study, "P1"), "second"))
    follow_link(app, google, new_link(study, "P1"))
    google.recording.channels[Channel.STEPS].values[600] += 7
    collect()
    assert steps(study, "P1") == [true_steps(google)]


def test_a_rotated_secret_is_named_and_then_sent_to_the_pi(study, google, app, join, collect, tmp_path):
    join("P1")
    text = enroll(study, "P2", Person(start_date=FIRST_DATE), actor=ACTOR)
    follow_link(app, google, new_link(study, "P2"), "second")
    google.client = type(google.client)(client_id=google.client.client_id, client_secret="rotated")
    pi_round(study, text, tmp_path / "pi")
    collect()
    assert list(causes(study, "P1")) == list(causes(study, "P2")) == ["client-refused"]
    google.serve(study)
    pi_round(study, text, tmp_path / "pi")
    collect()
    assert steps(study, "P1") == steps(study, "P2") == [true_steps(google)]
    assert "client-refused" not in causes(study)
    stranger = Pi(study, "P3")
    asked = {"account": b"other", "refused_client": google.client.client_id, "seal_key": bytes(range(32))}
    assert stranger.status(**asked).sealed_client is None


def test_only_one_server_collects_for_a_person(study, join):
    join("P1")
    (due,) = schedule.find_due(study, 0, time.time())
    assert [schedule.claim(study, due, holder) for holder in "ab"] == [True, False]
    assert schedule.find_due(study, 0, time.time()) == []
    schedule.release(study, due, "a", time.time(), None)
    assert not schedule.claim(study, due, "b")
    assert len(schedule.find_due(study, 0, time.time() + 6 * 3600 + 1)) == 1


def test_a_server_that_takes_over_again_does_not_go_on_with_its_old_database(
    study, google, join, collect, tmp_path
):
    join("P1")
    collect()
    shutil.move(study.folder / "hosted", tmp_path / "first server")
    collect(started_at=time.time())
    shutil.rmtree(study.folder / "hosted")
    shutil.move(tmp_path / "first server", study.folder / "hosted")
    google.recording.channels[Channel.STEPS].values[600] += 7
    remote.read_again(study, "P1", actor=ACTOR)
    collect()
    assert steps(study, "P1") == [true_steps(google)]


def test_a_slow_account_delays_nobody(study, google, join, collect, monkeypatch):
    monkeypatch.setattr(running, "AT_ONCE", 1)
    monkeypatch.setattr(running, "SLOW_SECONDS", 0.1)
    join("P1", "slow")
    join("P2", "quick")
    google.stalled.add("slow")
    (host := threading.Thread(target=collect)).start()
    eventually(lambda: steps(study, "P2"))
    assert steps(study, "P1") == []
    google.stalled.clear()
    google.closing.set()
    host.join()
    assert steps(study, "P1") == [true_steps(google)]


def test_a_quota_spreads_calls_over_its_span():
    quota = Quota(2, 60)
    assert [quota.book(now) for now in (0, 1, 2, 3, 4, 500)] == [0, 1, 60, 61, 120, 500]
