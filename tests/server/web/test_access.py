"""Every route, with no login and with each role."""

import re

import pytest
from fastapi.routing import iter_route_contexts

from pacewire.access.invitations import invite
from pacewire.access.private_pages import make_page
from pacewire.participants.remote import change_settings
from pacewire.web.app import create_app
from pacewire.web.guests import RateLimit
from tests.pages import Visitor, signed_in, words
from tests.studies import Pi, exported

OPEN = {
    "GET /sign-in",
    "POST /sign-in",
    "GET /sign-in/link",
    "GET /pacewire.css",
    "GET /icon.svg",
    "GET /healthz",
    "GET /sign-in/code",
    "POST /sign-in/code",
}
# Participants' pages. Each takes a key in place of a login.
BY_KEY = {
    "GET /join/{key}",
    "POST /join/{key}",
    "GET /google/return",
    "GET /me/{key}",
    "GET /stop/{key}",
    "POST /stop/{key}",
}
OPEN |= BY_KEY
# A route that is in neither list is for administrators alone, so a new one cannot be opened by oversight.
FOR_READERS = """
    GET /account/second-factor  POST /account/second-factor
    GET /  GET /cohort  GET /cohort/wear  GET /participants/{participant}
    GET /participants/{participant}/signature
    GET /unsent  GET /progress  GET /periods
    GET /analyses  GET /analyses/progress  POST /analyses  POST /analyses/report
    GET /exports  POST /exports  GET /exports/dictionary  GET /exports/dictionary.csv
    GET /api/docs  GET /api/v1/openapi.json  GET /api/v1/study  GET /api/v1/{table}  GET /metrics
    GET /settings  GET /settings/{section}  GET /account  POST /account  POST /sign-out  GET /assets/{name}
"""
FOR_COORDINATORS = """
    GET /participants/{participant}/sources  POST /participants/{participant}/sources
    POST /participants/{participant}/zone  GET /stick  POST /stick  GET /stick/receipts
    GET /invite  POST /invite  GET /participants/{participant}/link  POST /participants/{participant}/host
    POST /participants/{participant}/invite  POST /participants/{participant}/invite/cancel
    POST /participants/{participant}/private-page  POST /participants/{participant}/private-page/revoke
    POST /participants/{participant}/address
    POST /alerts/{alert}/respond  POST /participants/{participant}/visits
    POST /participants/{participant}/log/{kind}/{number}
    GET /participants/{participant}/bundle  POST /participants/{participant}/bundle
    POST /participants/{participant}/wifi-file
    GET /participants/{participant}/wearable  POST /participants/{participant}/wearable
    GET /participants/{participant}/wearable/exchange
    POST /alerts/{alert}/acknowledge  POST /alerts/{alert}/snooze  POST /alerts/{alert}/reopen
    GET /enrol  POST /enrol  POST /enrol/preview  POST /enrol/confirm
    GET /upload  POST /upload  POST /upload/read  POST /upload/confirm  POST /upload/discard
    POST /enrol/table  POST /enrol/files  GET /erasures
    GET /requests  POST /requests  GET /analyses/tables  POST /analyses/tables/{kind}
    POST /participants/{participant}/notes  POST /participants/{participant}/marks
    GET /participants/{participant}/set-up  POST /participants/{participant}/pi-file
    GET /participants/{participant}/details  POST /participants/{participant}/details
    POST /participants/{participant}/replace-pi
    POST /participants/{participant}/withdraw  POST /participants/{participant}/reinstate
    GET /participants/{participant}/pi  POST /participants/{participant}/settings/{section}
    POST /participants/{participant}/requests  GET /participants/{participant}/consent
    POST /participants/{participant}/consent  POST /participants/{participant}/consent/finish
"""
EXAMPLES = {
    "participant": "P01",
    "alert": 1,
    "key": "nobodys",
    "number": 1,
    "section": "link",
    "kind": "surveys",
    "table": "days",
    "name": "pages.js",
}


def listed(text):
    return set(re.findall(r"[A-Z]+ \S+", text))


def guarded_routes(app):
    """Signing out comes last."""
    found = {
        f"{method} {route.path}" for route in iter_route_contexts(app.routes) for method in route.methods
    }
    assert len(found) > 60
    return sorted(found - OPEN, key=lambda route: (route == "POST /sign-out", route))


def ask(visitor, route, **form):
    method, path = route.split()
    data = form if method == "POST" else None
    return visitor.request(method, path.format(**EXAMPLES), data=data, follow_redirects=False)


@pytest.fixture
def app(study):
    Pi(study, "P01").status()
    return create_app(study)


def test_with_no_login_every_route_refuses_and_changes_nothing(study, app):
    visitor, before = Visitor(app), exported(study, "audit")
    for route in guarded_routes(app):
        response = ask(visitor, route, csrf="")
        if response.status_code != 401:
            assert (response.status_code, response.headers["location"].split("?")[0]) == (303, "/sign-in"), (
                route
            )
    assert exported(study, "audit") == before


def test_the_open_routes_say_nothing_of_the_study(study, app):
    change_settings(study, {"name": "Knee trial", "credit": "Knee clinic"}, actor="tester")
    for route in [*OPEN, "GET /nowhere"]:
        assert not re.search("Knee|P01", ask(Visitor(app), route).text), route


def test_a_participants_pages_open_by_their_own_key_alone_and_show_nobody_else(study, app):
    client = {"web_client_id": "app", "web_client_secret": "hush", "base_url": "http://127.0.0.1:1"}
    change_settings(study, {"google": client, "joining": {"private_page": True}}, actor="tester")
    Pi(study, "Neighbour").status()
    link = invite(study, ["P01"], actor="tester")[0].url
    keys = {"/join/": link, "/me/": make_page(study, "P01", actor="tester"), "nowhere": "/wrong"}
    staff, before = signed_in(study, app=app), exported(study, "audit")
    for visitor in (Visitor(app), staff):
        for route in BY_KEY:
            for place, address in keys.items():
                app.state.guest_limit = RateLimit()
                response = ask(visitor, route.replace("{key}", address.rpartition("/")[2]))
                assert (response.status_code < 400) == (place in route), (route, place)
                assert not re.search("Neighbour|hush|Sign out", response.text), route
                assert "default-src 'none'" in response.headers["content-security-policy"]
                assert response.headers["referrer-policy"] == "no-referrer"
    assert exported(study, "audit") == before


@pytest.mark.parametrize("role", ["read-only", "coordinator", "administrator"])
def test_each_role_reaches_its_own_routes_and_no_others(study, app, role):
    visitor, routes = signed_in(study, role, app), guarded_routes(app)
    allowed = {
        "read-only": listed(FOR_READERS),
        "coordinator": listed(FOR_READERS + FOR_COORDINATORS),
        "administrator": routes,
    }[role]
    for route in routes:
        response = ask(visitor, route, csrf=visitor.csrf)
        if route not in allowed:
            assert response.status_code == 403, route
        elif route == "GET /participants/{participant}/wearable/exchange":  # this Pi has sent none
            assert response.status_code == 400
        elif route.startswith("GET"):
            assert response.status_code == 200, route
        else:  # an empty form is taken or explained, and never lost on the way to the sign-in page
            assert response.status_code in (200, 303, 400), route
            assert route == "POST /sign-out" or response.headers.get("location") != "/sign-in", route
        assert "default-src 'none'" in response.headers["content-security-policy"]


def test_no_form_is_taken_without_this_sessions_token(study, app):
    visitor, other = signed_in(study, app=app), signed_in(study, "coordinator", app)
    before = exported(study, "audit")
    for route in ["POST /sign-in", *(route for route in guarded_routes(app) if route.startswith("POST"))]:
        for form in ({}, {"csrf": other.csrf}):
            response = ask(visitor, route, **form)
            assert response.status_code == 403 and "out of date" in words(response), route
    assert exported(study, "audit") == before


@pytest.mark.parametrize("role", ["read-only", "coordinator"])
def test_a_page_links_only_to_what_its_reader_may_open(study, app, role):
    visitor, seen, waiting = signed_in(study, role, app), set(), {"/"}
    while waiting:
        seen.add(address := waiting.pop())
        response = visitor.get(address)
        assert response.status_code == 200, address
        waiting |= set(re.findall(r'<a [^>]*href="(/[^"?#]*)', response.text)) - seen
    assert {"/participants/P01", "/api/docs", "/settings/google"} <= seen
    assert ("/enrol" in seen) == (role == "coordinator")


def test_the_logs_are_for_administrators(study, app):
    reader, administrator = signed_in(study, "read-only", app), signed_in(study, app=app)
    for table in ("audit", "rejected"):
        assert reader.submit("/exports", {"format": "csv", "table": table}).status_code == 403
        assert administrator.submit("/exports", {"format": "csv", "table": table}).status_code == 200
        assert administrator.get(f"/api/v1/{table}").status_code == 404


def test_cookies_are_secure_under_https_alone(study, app):
    for scheme, role in (("https", "coordinator"), ("http", "read-only")):
        response = signed_in(study, role, app, base_url=f"{scheme}://testserver").sign_in(role)
        cookie = response.headers["set-cookie"].lower()
        assert "httponly" in cookie and "samesite=lax" in cookie
        assert (
            ("; secure" in cookie) == ("strict-transport-security" in response.headers) == (scheme == "https")
        )


def test_an_oversized_form_is_refused(app):
    assert Visitor(app).post("/sign-in", data={"name": "x" * 100_000}).status_code == 413
