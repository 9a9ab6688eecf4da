import datetime as dt
import re

import pytest
from click.testing import CliRunner

from pacewire.cli import main
from pacewire.hosting.schedule import find_due
from pacewire.participants.enrolment import enroll
from pacewire.participants.lifecycle import add_note, withdraw
from pacewire.participants.remote import change_settings
from pacewire.store.link_tables import invitations
from pacewire.store.schema import utc_now
from pacewire.web.guests import MOST_FOR_KEY, MOST_MISSES
from pacewire_agent.protocol.settings import Person
from pacewire_agent.sources.google_health.service import ACTIVITY, GOOGLE, HEART, OPTIONAL
from tests.fakes.google_accounts import follow_link, new_link, press_button
from tests.pages import Visitor, signed_in, words
from tests.studies import ACTOR, Pi, day


@pytest.fixture
def link(study, google):
    enroll(study, "P1", Person(), actor=ACTOR, hosted=True)
    return new_link(study, "P1")


@pytest.fixture
def phone(study, app):
    return Visitor(app, base_url=study.settings.public_url)


def is_linked(study):
    return bool(find_due(study, 0, 1))


def test_the_commands_give_a_link_at_the_public_address(study, google):
    def run(*arguments):
        return CliRunner().invoke(main, [arguments[0], str(study.folder), *arguments[1:]])

    assert run("enroll", "P1").exit_code == run("enroll", "P1", "--hosted", "--out", "x").exit_code == 2
    assert run("enroll", "P1", "--hosted").exit_code == run("enroll", "P2", "--hosted").exit_code == 0
    assert re.fullmatch(
        rf"http://127.0.0.1:{study.settings.web.port}/join/[\w-]{{43}}\n", run("invite", "P1").stdout
    )
    run("set", "web.public_url=https://study.example.org/")
    assert (
        run("invite", "--all", "--format", "csv")
        .stdout.splitlines()[1]
        .startswith("P2,https://study.example.org/join/")
    )
    assert run("invite", "P9").exit_code == 1


def test_a_link_survives_a_scanner_and_is_spent_once_it_has_worked(study, google, app, link, phone):
    change_settings(study, {"joining": {"welcome": "<b>Hello</b>", "privacy": "Ask Ethics."}}, actor=ACTOR)
    page = phone.get(link)
    assert "<b>Hello</b>" in words(page) and "Ask Ethics." in words(page)
    assert page.text.count("<form") == 1 and "<script" not in page.text
    Visitor(app).post(link, follow_redirects=False)
    google.granted -= OPTIONAL
    assert "You are connected" in words(follow_link(app, google, link))
    assert is_linked(study) and phone.get(link).status_code == phone.post(link).status_code == 404


@pytest.mark.parametrize("end", ["expiry", "a newer link", "withdrawal"])
def test_a_dead_link_says_what_a_wrong_one_does(study, google, link, phone, end):
    landed = press_button(phone, google, link)
    if end == "expiry":
        with study.store.writing() as db:
            db.execute(invitations.update().values(expires_at=utc_now() - dt.timedelta(seconds=1)))
    elif end == "withdrawal":
        withdraw(study, "P1", actor=ACTOR)
    else:
        new_link(study, "P1")
    assert phone.get(link).text == phone.get("/join/wrong").text == phone.get(landed).text
    assert not is_linked(study)


def test_googles_answer_is_taken_only_from_the_browser_that_asked(study, google, app, link, phone):
    landed = press_button(phone, google, link)
    assert Visitor(app).get(landed).status_code == 400
    assert phone.get(re.sub(r"(state=\w+\.)\w", r"\1x", landed)).status_code == 400
    assert not is_linked(study)
    assert "You are connected" in words(phone.get(landed))


@pytest.mark.parametrize(
    ("trouble", "said", "collects"),
    [
        ("declines", "did not give permission", False),
        ("unmoved", "not been moved", False),
        ({HEART}, "unticked .* Heart rate", True),
        ({ACTIVITY}, "unticked .* Steps", False),
        ({ACTIVITY, HEART}, "unticked .* Steps.* Heart rate", False),
        ("secret", "on our side", False),
    ],
)
def test_what_to_put_right_is_said_and_the_link_still_works(
    study, google, app, link, trouble, said, collects
):
    google.declines, google.unmoved = trouble == "declines", {"first"} if trouble == "unmoved" else set()
    google.granted -= trouble if isinstance(trouble, set) else set()
    if trouble == "secret":
        change_settings(study, {"google": {"web_client_secret": "wrong"}}, actor=ACTOR)
    page = words(follow_link(app, google, link))
    assert re.search(said, page) and "connected" not in page and is_linked(study) == collects
    google.declines, google.unmoved, google.granted = False, set(), set(GOOGLE.permissions)
    google.serve(study)
    assert "You are connected" in words(follow_link(app, google, link))


def test_another_account_is_taken_only_when_allowed_and_ends_the_old_consent(study, google, app, join):
    join("P1")
    assert "another Google account" in words(follow_link(app, google, new_link(study, "P1"), "second"))
    follow_link(app, google, new_link(study, "P1"))
    assert google.has_grant("first")
    assert "You are connected" in words(follow_link(app, google, new_link(study, "P1", "replace"), "second"))
    assert google.has_grant("second") and not google.has_grant("first")


def test_guessing_is_slowed_and_shuts_nobody_out(link, phone):
    assert [phone.get(f"/join/{n}").status_code for n in range(MOST_MISSES + 1)][-2:] == [404, 429]
    assert [phone.get(link).status_code for _ in range(MOST_FOR_KEY + 1)][-2:] == [200, 429]


def test_the_set_up_page_checks_the_client_and_cannot_move_google(study, google, app):
    change_settings(study, {"google": {"web_client_id": None, "web_client_secret": None}}, actor=ACTOR)
    admin, client = signed_in(study, app=app), {"web_client_id": google.client.client_id}
    page = admin.do("/google-set-up/address", {"public_url": "http://study.example.org"})
    assert "http://study.example.org/google/return" in page and "https://" in page
    assert "does not accept" in admin.refused("/google-set-up/client", client | {"web_client_secret": "slip"})
    assert study.settings.google.web_client is None
    page = admin.do("/google-set-up/client", client | {"web_client_secret": google.client.client_secret})
    assert "accepts" in page and study.settings.google.web_client == google.client
    page = admin.submit("/settings/google", {"base_url": "http://127.0.0.1:1"}).text
    assert study.settings.google.base_url == google.url and google.client.client_secret not in page


def test_many_are_invited_at_once(study, google, app):
    staff = signed_in(study, "coordinator", app)
    for name in ("P1", "P2"):
        enroll(study, name, Person(), actor=ACTOR, hosted=True)
    assert "P1 P2" in staff.look("/invite")
    assert staff.submit("/invite", {"participants": "P1\nP9"}).status_code == 400
    assert "P1 P2" in staff.look("/invite")
    page = staff.submit("/invite", {"participants": "P1\nP2"})
    assert len(set(re.findall(r"/join/[\w-]+", words(page)))) == page.text.count("data:image/png") == 2


def test_a_private_page_shows_wear_and_steps_only_if_allowed_until_it_is_revoked(study, app, phone):
    staff, pi = signed_in(study, "coordinator", app), Pi(study, "P1", Person(end_date=day(2).date))
    pi.send_days([day(0, 4321), day(2, 0, wear_minutes=0, valid=False)])
    add_note(study, "P1", "Seems frail.", actor=ACTOR)
    assert "no private pages" in staff.refused("/participants/P1/private-page")
    change_settings(study, {"joining": {"private_page": True}}, actor=ACTOR)
    address = re.search(r"/me/\S+", staff.do("/participants/P1/private-page"))[0]
    page = phone.look(address)
    assert re.search("Not worn.*Not received yet.*15 h", page) and not re.search("4,321|frail", page)
    change_settings(study, {"joining": {"show_activity": True}}, actor=ACTOR)
    assert "4,321 steps" in phone.look(address)
    change_settings(study, {"joining": {"private_page": False}}, actor=ACTOR)
    assert phone.get(address).status_code == 404
    change_settings(study, {"joining": {"private_page": True}}, actor=ACTOR)
    staff.do("/participants/P1/private-page/revoke")
    assert phone.get(address).status_code == 404
