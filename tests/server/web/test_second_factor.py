import base64
import hmac
import re

import pytest

from pacewire.access import factors
from pacewire.access.sessions import MOST_FOR_NAME_AND_ADDRESS
from pacewire.participants.remote import change_settings
from pacewire.web import sign_in_link
from tests.pages import PASSWORD, Visitor, csrf_in, words
from tests.studies import ACTOR


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    """The factor's own, which stands still until a test moves it."""
    held = type("Clock", (), {"seconds": 1_800_000_000, "time": lambda self: self.seconds})()
    monkeypatch.setattr(factors, "time", held)
    return held


def app_code(secret, seconds):
    """RFC 6238, written out."""
    mac = hmac.digest(base64.b32decode(secret), (seconds // 30).to_bytes(8), "sha1")
    return f"{(int.from_bytes(mac[mac[-1] & 15 :][:4]) & 0x7FFFFFFF) % 10**6:06}"


def set_up(visitor, address, clock):
    """The secret and the recovery codes."""
    offer = dict(re.findall(r'name="(secret|proof)" value="(\w+)"', visitor.get(address).text))
    assert offer["secret"] in visitor.refused(address, offer | {"code": "x", "current": PASSWORD})
    page = visitor.do(
        address, offer | {"code": app_code(offer["secret"], clock.seconds), "current": PASSWORD}
    )
    return offer["secret"], re.findall(r"\w{4}-\w{4}-\w{4}", page)


def with_password(app, name="coordinator"):
    visitor = Visitor(app)
    visitor.csrf = csrf_in(visitor.get("/sign-in"))
    visitor.submit("/sign-in", {"name": name, "password": PASSWORD})
    assert not is_in(visitor)
    return visitor


def is_in(visitor):
    return visitor.get("/account", follow_redirects=False).status_code == 200


def signs_in(app, code):
    (visitor := with_password(app)).submit("/sign-in/code", {"code": code})
    return is_in(visitor)


def test_a_code_or_a_recovery_code_works_once(coordinator, clock):
    secret, codes = set_up(coordinator, "/account/second-factor", clock)
    assert len(codes) == 10 and is_in(coordinator)
    assert not signs_in(coordinator.app, app_code(secret, clock.seconds))
    clock.seconds += 300
    assert not signs_in(coordinator.app, app_code(secret, clock.seconds - 60))
    for code in (app_code(secret, clock.seconds - 30), codes[3].upper()):
        assert [signs_in(coordinator.app, code) for _ in range(2)] == [True, False]
    assert "9 recovery codes" in coordinator.look("/account/second-factor")


def test_guesses_are_limited_though_the_password_is_given_again(coordinator, clock):
    _, codes = set_up(coordinator, "/account/second-factor", clock)
    for _ in range(MOST_FOR_NAME_AND_ADDRESS):
        assert not signs_in(coordinator.app, "wrong")
    assert with_password(coordinator.app).submit("/sign-in/code", {"code": codes[0]}).status_code == 429


def test_a_study_that_requires_it_lets_nobody_in_without(study, coordinator, clock):
    change_settings(study, {"sign_in": {"second_factor": True}}, actor=ACTOR)
    assert not is_in(coordinator)
    stranger = Visitor(coordinator.app)
    assert "needs a second factor" in words(stranger.get(sign_in_link(study, ""))) and not is_in(stranger)
    visitor = with_password(coordinator.app)
    set_up(visitor, "/sign-in/code", clock)
    assert is_in(visitor) and not is_in(coordinator)


def test_an_administrator_removes_a_lost_one(admin, coordinator, clock):
    set_up(coordinator, "/account/second-factor", clock)
    admin.do("/users/second-factor", {"user": "coordinator"})
    coordinator.sign_in("coordinator")
    assert is_in(coordinator)
