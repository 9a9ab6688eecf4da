import datetime as dt
import re

import pytest

from pacewire.alerts.call_list import read_alerts
from pacewire.alerts.upkeep import update
from pacewire.exports import table_names
from pacewire.notifications.addresses import checked_address, sending_url, set_address
from pacewire.notifications.reminders import send_reminders
from pacewire.participants.lifecycle import erase
from pacewire.participants.remote import change_settings
from pacewire.store.link_tables import reminder_addresses
from pacewire.store.schema import utc_now
from pacewire.study.participant_settings import ReminderSettings
from pacewire.web.app import create_app
from pacewire_agent.errors import InputError
from pacewire_agent.protocol.settings import Person
from tests.fakes.inboxes import mail_server, webhook
from tests.pages import Visitor, words
from tests.studies import ACTOR, Pi, exported

ADDRESS = "wearer+study@example.org"
HOUR = dt.timedelta(hours=1)


def turn_on(study, **settings):
    awake = {"send": True, "quiet_from": 0, "quiet_until": 0, "wait_hours": 3}
    change_settings(study, {"reminders": awake | settings}, actor=ACTOR)


@pytest.fixture
def pi(study):
    (pi := Pi(study, "P01", Person(timezone="Asia/Tokyo"))).status(battery_percent=7)
    set_address(study, "P01", ADDRESS, actor=ACTOR)
    return pi


@pytest.fixture
def inbox(study):
    with mail_server() as inbox:
        turn_on(study, mail_url=inbox.url.partition("&to=")[0], charge="Time to charge.")
        yield inbox


def to_call(study, hours_on=0):
    now = utc_now() + hours_on * HOUR
    update(study, now)
    send_reminders(study, now=now)
    return [row["cause"] for row in read_alerts(study, now=now)]


def test_one_reminder_goes_for_an_episode_and_the_call_comes_only_if_it_did_not_help(study, pi, inbox):
    assert [to_call(study, hours) for hours in (0, 2, 4, 5)] == [[], [], ["battery-low"], ["battery-low"]]
    (message,) = inbox.messages
    text = message.get_body(("plain",)).get_content()
    assert inbox.recipients == [[ADDRESS]] and text.startswith("Time to charge.")
    assert not re.search("P01|7", text.partition("http")[0] + message["Subject"])


def test_nothing_is_sent_until_the_study_turns_them_on(study, pi, inbox):
    change_settings(study, {"reminders": {"send": None}}, actor=ACTOR)
    assert to_call(study) == ["battery-low"] and not inbox.messages


def test_quiet_hours_are_the_participants_own(study, pi, inbox):
    hour = (utc_now().hour + 9) % 24
    turn_on(study, quiet_from=(hour - 1) % 24, quiet_until=(hour + 3) % 24)
    assert to_call(study) == [] and not inbox.messages
    assert to_call(study, 3) == [] and len(inbox.messages) == 1


def test_the_button_stops_them_and_a_scanner_does_not(study, pi, inbox):
    to_call(study)
    address = re.search(r"/stop/\S+", inbox.messages[0].get_body(("plain",)).get_content())[0]
    phone = Visitor(create_app(study))
    assert "Stop reminders?" in phone.look(address) and "Stop reminders?" in phone.look(address)
    assert "are stopped" in words(phone.post(address))
    change_settings(study, {"alerts": {"same_episode_hours": 0}}, actor=ACTOR)
    for percent, expected in ((90, []), (5, ["battery-low"])):
        pi.status(battery_percent=percent)
        assert to_call(study) == expected
    assert len(inbox.messages) == 1


def test_a_text_that_cannot_be_delivered_leads_to_a_call(study, pi, caplog):
    set_address(study, "P01", "+44 (0)7700 900123", actor=ACTOR)
    with webhook() as gateway:
        gateway.status = 500
        turn_on(study, sms_url=gateway.url + "&:number={to}")
        assert [to_call(study, hours) for hours in (0, 1, 2)] == [[], [], ["battery-low"]]
    assert gateway.calls == 3 and "7700" not in caplog.text
    assert sending_url(ReminderSettings(sms_url="x://key/{to}"), "+447700900123") == "x://key/%2B447700900123"


@pytest.mark.parametrize(
    "text",
    [
        "",
        "json://127.0.0.1/",
        "a@example.org,b@example.org",
        "a@example.org&cc=b",
        "a@example.org\nb",
        "07700900123",
    ],
)
def test_only_one_plain_address_is_taken(text):
    with pytest.raises(InputError):
        checked_address(text)


def test_an_address_is_in_no_file_or_export_and_goes_with_its_person(study, pi):
    files = b"".join(path.read_bytes() for path in study.folder.rglob("*") if path.is_file())
    assert b"wearer+" not in files and "wearer+" not in str([exported(study, name) for name in table_names()])
    erase(study, "P01", actor=ACTOR)
    with study.store.reading() as db:
        assert not db.execute(reminder_addresses.select()).all()
