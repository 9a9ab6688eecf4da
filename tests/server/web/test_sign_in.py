import datetime as dt
import re
from unittest import mock

import pytest
import sqlalchemy as sa
from click.testing import CliRunner

from pacewire.access import sessions
from pacewire.cli import main
from pacewire.store.schema import utc_now
from pacewire.store.tables import users
from pacewire.web import sign_in_link
from pacewire.web.app import create_app
from tests.pages import PASSWORD, Visitor, add_quick_user, signed_in, words
from tests.studies import exported


def later(**span):
    return mock.patch("pacewire.access.sessions.utc_now", return_value=utc_now() + dt.timedelta(**span))


def is_signed_in(visitor):
    return visitor.get("/account", follow_redirects=False).status_code == 200


def test_the_first_password_signs_in_and_leads_to_the_page_that_was_wanted(study):
    visitor = Visitor(create_app(study))
    assert 'name="next" value="/cohort?search=a%20b"' in visitor.get("/cohort?search=a%20b").text
    response = visitor.sign_in(" Admin ", study.password, next="/cohort?search=a%20b")
    assert response.headers["location"] == "/cohort?search=a%20b"
    assert exported(study, "audit")[-1]["action"] == "sign-in"


@pytest.mark.parametrize(
    "wanted", ["//example.org", "/\\example.org", "https://example.org", "/\t/example.org"]
)
def test_signing_in_never_leads_to_another_site(admin, wanted):
    assert admin.sign_in("administrator", next=wanted).headers["location"] == "/"


def test_a_wrong_name_and_a_wrong_password_read_the_same(admin):
    answers = [admin.sign_in(name, "wrong") for name in ("administrator", "nobody", "\0")]
    assert {response.status_code for response in answers} == {400}
    assert len(set(map(words, answers))) == 1
    assert not is_signed_in(admin)


def test_guesses_are_throttled_across_restarts_and_not_for_other_addresses(study, admin):
    for _ in range(sessions.MOST_FOR_NAME_AND_ADDRESS):
        assert admin.sign_in("administrator", "wrong").status_code == 400
    restarted = Visitor(create_app(study))
    response = restarted.sign_in("ADMINISTRATOR")
    assert response.status_code == 429 and 0 < int(response.headers["retry-after"]) <= 901
    assert Visitor(admin.app, client=("127.0.0.2", 1)).sign_in("administrator").status_code == 303
    with later(minutes=16):
        assert restarted.sign_in("administrator").status_code == 303


@pytest.mark.parametrize("varied", ["name", "address"])
def test_guesses_that_are_spread_out_are_throttled_too(study, varied):
    most = sessions.MOST_FOR_ADDRESS if varied == "name" else sessions.MOST_FOR_NAME
    refusals = []
    with mock.patch.object(sessions, "_verified", return_value=False):  # real checks would take seconds
        for number in range(most + 1):
            with pytest.raises(sessions.InputError) as refusal:
                sessions.sign_in(
                    study, **{"name": "admin", "password": "x", "address": "a", varied: f"v{number}"}
                )
            refusals.append(refusal.type)
    assert refusals.index(sessions.Throttled) == most


def test_a_session_ends_with_signing_out_and_with_time(admin):
    with later(hours=13):
        assert not is_signed_in(admin)
    copy = Visitor(admin.app, cookies=dict(admin.cookies))
    assert is_signed_in(copy)
    assert "signed out" in admin.do("/sign-out")
    assert not is_signed_in(copy)


def test_the_link_signs_the_administrator_in_until_it_expires(study):
    link, app = sign_in_link(study, "http://testserver/"), create_app(study)
    visitor = Visitor(app)
    assert "Today" in visitor.look(link) and "Who can sign in" in visitor.look("/users")
    with later(minutes=61):
        assert "expired" in words(Visitor(app).get(link))
    session_cookie = next(name for name in visitor.cookies if name.endswith("session"))
    assert not is_signed_in(Visitor(app, cookies={session_cookie: link.split("=")[1]}))


def test_changing_ones_password_signs_other_devices_out(admin):
    other, new = Visitor(admin.app), "four other plain words"
    other.sign_in("administrator")
    assert "do not match" in admin.refused("/account", {"current": "wrong", "new": new, "again": new})
    assert "differ" in admin.refused("/account", {"current": PASSWORD, "new": new, "again": "x"})
    assert "5 characters" in admin.refused(
        "/account", {"current": PASSWORD, "new": "short", "again": "short"}
    )
    assert "is changed" in admin.do("/account", {"current": PASSWORD, "new": new, "again": new})
    assert is_signed_in(admin) and not is_signed_in(other)


def test_an_administrator_manages_users_and_each_change_holds_at_once(study, admin):
    page = admin.do("/users", {"name": "Nurse", "role": "coordinator"})
    nurse = Visitor(admin.app)
    assert nurse.sign_in("nurse", re.search(r"(\w{6}-){3}\w{6}", page)[0]).status_code == 303
    with study.store.reading() as db:
        assert db.scalar(sa.select(users.c.password_hash).filter_by(name="nurse")).startswith("$argon2id$")
    assert "already" in admin.refused("/users", {"name": "nurse", "role": "read-only"})
    admin.do("/users/role", {"user": "nurse", "role": "read-only"})
    assert nurse.get("/enrol").status_code == 403
    assert "your own" in admin.refused("/users/remove", {"user": "administrator"})
    admin.do("/users/remove", {"user": "nurse"})
    assert not is_signed_in(nurse)
    reader = signed_in(study, "read-only", admin.app)
    admin.do("/users/password", {"user": "read-only"})
    assert not is_signed_in(reader)
    assert "nurse, read-only" in admin.look("/audit?search=set+role")


def test_the_commands_add_users_reset_passwords_and_make_tokens(study):
    def run(group, command, *arguments, **options):
        return CliRunner().invoke(main, [group, command, str(study.folder), *arguments], **options)

    visitor = Visitor(create_app(study))
    assert "only administrator" in run("user", "remove", "admin").stderr
    assert "only administrator" in run("user", "set-role", "admin", "read-only").stderr
    assert run("user", "add", "analyst", "--role", "read-only", "--ask", input=PASSWORD + "\n").exit_code == 0
    assert visitor.sign_in("analyst").status_code == 303
    assert "analyst,read-only" in run("user", "list", "--format", "csv").stdout

    add_quick_user(study, "locked", "coordinator")
    assert [visitor.sign_in("locked", "wrong").status_code for _ in range(6)][-1] == 429
    assert (
        visitor.sign_in("locked", run("user", "reset-password", "locked").stdout.split()[1]).status_code
        == 303
    )

    headers = {"Authorization": f"Bearer {run('token', 'add', 'nightly').stdout.strip()}"}
    assert visitor.get("/api/v1/study", headers=headers).status_code == 200
    assert "nightly" in run("token", "list").stdout
    assert run("token", "revoke", "nightly").exit_code == 0
    assert visitor.get("/api/v1/study", headers=headers).status_code == 401
