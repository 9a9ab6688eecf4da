import datetime as dt
import logging

import pytest

from pacewire.alerts.call_list import acknowledge, read_alerts, snooze
from pacewire.alerts.upkeep import update
from pacewire.exports import table_names
from pacewire.notifications import wording
from pacewire.notifications.sending import send_due, send_test, target_states
from pacewire.participants.lifecycle import erase
from pacewire.participants.remote import change_settings
from pacewire.serving import serving
from pacewire.store.schema import utc_now
from pacewire.study import Study
from pacewire.study.settings import StudySettings
from pacewire_agent.errors import InputError
from pacewire_agent.protocol.control import Cause
from tests.fakes.inboxes import SECRET, mail_server, webhook
from tests.studies import ACTOR, Pi, day, eventually, exported
from tests.support import free_port


@pytest.fixture
def hook():
    with webhook() as inbox:
        yield inbox


@pytest.fixture
def mail():
    with mail_server() as inbox:
        yield inbox


def notify(study, *urls, **options):
    chosen = {"urls": list(urls), "digest": False, "wait_minutes": 0, **options}
    patient = {"silent_hours": 8000}
    change_settings(study, {"name": "Walks", "notifications": chosen, "alerts": patient}, actor=ACTOR)


def in_trouble(study, *names):
    pis = [Pi(study, name) for name in names]
    for pi in pis:
        pi.status(causes=Cause.CONSENT_NEEDED)
    update(study)
    return pis


def send_after(study, **pause):
    send_due(study, now=utc_now() + dt.timedelta(**pause))


def test_each_address_hears_once_of_each_episode_even_after_a_restart(study, hook, mail):
    notify(study, hook.url, mail.url, hook.url, pages_url="https://study.example.org")
    first, _ = in_trouble(study, "P1", "P2")
    Pi(study, "P3").status(battery_percent=4)
    send_due(study)
    for causes in (0, Cause.CONSENT_NEEDED):
        first.status(causes=causes)
        update(study)
    with Study.open(study.folder) as restarted:
        send_due(restarted)
    [post], [message] = hook.posts, mail.messages
    assert post["title"] == message["Subject"] == "Walks: 2 new alerts"
    assert post["message"].splitlines() == ["Consent needed: P1, P2", "", "https://study.example.org"]
    assert "P1, P2" in message.get_body(["plain"]).get_content().replace("\xa0", " ")


def test_a_second_server_and_ingest_carry_on_while_a_notice_is_under_way(study, hook):
    notify(study, hook.url)
    [pi] = in_trouble(study, "P1")
    receipts = []
    with Study.open(study.folder) as other:
        hook.meanwhile = lambda: (send_due(other), receipts.extend(pi.send_days([day(0)])))
        send_due(study)
        send_due(other)
    assert hook.calls == 1 and len(receipts) == 1 and target_states(study)[0]["failures"] == 0


def test_an_address_that_is_down_is_tried_again_and_no_other_hears_twice(study, hook, mail):
    notify(study, hook.url, mail.url)
    in_trouble(study, "P1", "P2")
    hook.status = 503
    for seconds in (0, 1, 1000, 1001):
        send_after(study, seconds=seconds)
    assert hook.calls == 2
    assert [(row["waiting"], row["failures"]) for row in target_states(study)] == [(2, 2), (0, 0)]
    erase(study, "P2", actor=ACTOR)
    hook.status = 200
    send_after(study, hours=2)
    assert [post["message"] for post in hook.posts] == ["Consent needed: P1"] and len(mail.messages) == 1


def test_a_person_may_be_erased_while_their_notice_is_under_way(study, hook):
    notify(study, hook.url)
    in_trouble(study, "P1", "P2")
    hook.meanwhile = lambda: erase(study, "P2", actor=ACTOR)
    send_due(study)
    assert target_states(study)[0]["waiting"] == 0


def test_what_passes_or_is_handled_within_the_wait_is_not_announced(study, hook):
    notify(study, hook.url, wait_minutes=30)
    passing, *_ = in_trouble(study, "P1", "P2", "P3")
    send_due(study)
    passing.status()
    acknowledge(study, read_alerts(study, participant="P2")[0]["id"], actor=ACTOR)
    send_after(study, minutes=31)
    snooze(study, read_alerts(study)[0]["id"], 1, actor=ACTOR)
    send_after(study, hours=23)
    assert [post["message"] for post in hook.posts] == ["Consent needed: P3"]
    send_after(study, hours=25)
    assert len(hook.posts) == 2


def test_the_digest_goes_once_a_local_day_with_ids_and_no_details(study, hook):
    notify(study, hook.url, digest=True, urgency="none", timezone="Asia/Tokyo")
    in_trouble(study, "P1", "P2")
    Pi(study, "P3").status(battery_percent=17)
    update(study)
    acknowledge(study, read_alerts(study, participant="P2")[0]["id"], "Rang Mrs Smith", actor=ACTOR)
    midnight = dt.datetime.combine(utc_now().date() + dt.timedelta(2), dt.time(), dt.UTC) - dt.timedelta(
        hours=9
    )
    counts = []
    for hours in (7, 8, 23, 31, 24 * 5 + 12):
        send_due(study, now=midnight + dt.timedelta(hours=hours))
        counts.append(len(hook.posts))
    assert counts == [0, 1, 1, 1, 2]
    assert hook.posts[0]["title"] == f"Walks: 2 to call on {midnight.date() + dt.timedelta(1)}"
    lines = ["Consent needed: P1", "Battery low: P3", "", "Also: 1 acknowledged."]
    assert hook.posts[0]["message"].splitlines() == lines


def test_causes_can_be_left_out_and_long_lists_are_cut_short(study):
    notify(study, name_causes=False)
    calls = [wording.Call("activity-declining", f"P{n:03}") for n in range(100)]
    body = wording.news(study.settings, calls).body
    assert body.startswith("To call: P000, P001") and body.endswith("P029 and 70 more")
    assert "nobody to call" in wording.digest(StudySettings(), dt.date(2024, 1, 1), [], {}).title


@pytest.mark.parametrize(
    "name", ["Walks\r\nBcc: other@example.org", "=?utf-8?q?a=0D=0ABcc:_other@example.org?=", "<b>Gehen ü</b>"]
)
def test_text_stays_text_in_mail(study, mail, name):
    notify(study, mail.url, pages_url="<a href=x>y</a>")
    change_settings(study, {"name": name}, actor=ACTOR)
    assert send_test(study, actor=ACTOR)[0]["sent"]
    [message] = mail.messages
    assert mail.recipients == [["staff@example.org"]] and message["Bcc"] is None
    assert "".join(name.split()) in "".join(message["Subject"].split())
    assert not any(
        "<a href" in part.get_content() for part in message.walk() if part.get_content_subtype() == "html"
    )


def test_addresses_stay_out_of_logs_exports_and_the_database(sqlite_study, hook, caplog):
    study, hook.status = sqlite_study, 401
    caplog.set_level(logging.INFO)
    unreachable = f"json://127.0.0.1:{free_port()}/{SECRET}"
    notify(study, hook.url, unreachable, f"nosuch://{SECRET}", SECRET)
    in_trouble(study, "P1")
    send_due(study)
    results = send_test(study, actor=ACTOR)
    assert [row["target"] for row in results] == ["1: json", "2: json", "3: nosuch", "4: not an address"]
    assert not any(row["sent"] for row in results) and "will be tried again" in caplog.text
    everything = [
        caplog.text,
        results,
        target_states(study),
        *(exported(study, name) for name in table_names()),
    ]
    assert SECRET not in str(everything)
    assert not any(SECRET.encode() in path.read_bytes() for path in study.folder.glob("study.db*"))


def test_mistakes_in_the_settings_are_named(study):
    with pytest.raises(InputError, match="no address"):
        send_test(study, actor=ACTOR)
    with pytest.raises(InputError, match="IANA"):
        notify(study, timezone="Berlin")


@pytest.mark.slow
def test_a_running_server_opens_announces_and_closes(study, hook):
    notify(study, hook.url)
    pi = Pi(study, "P1")
    with serving(study, web=False):
        pi.status(causes=Cause.DISK_FULL)
        eventually(lambda: hook.posts)
        pi.status()
        eventually(lambda: read_alerts(study, states=["closed"]), 120)
    assert [post["message"] for post in hook.posts] == ["Pi's card full: P1"]
