"""Signing in and out, and a user's own password."""

import re
from urllib.parse import urlencode

from fastapi import APIRouter, Response
from fastapi.responses import RedirectResponse

from pacewire.access import accounts, sessions
from pacewire.access.keys import new_key
from pacewire.web.visits import Anyone, Reader, Visit
from pacewire_agent.errors import InputError

router = APIRouter()


def own_address(wanted: str, otherwise: str = "/") -> str:
    """`wanted` if it is a page of this site. Browsers read //host and /\\host as another."""
    return wanted if re.fullmatch(r"/(?!/)[\w%/?&=+.,:@~#-]*", wanted, re.ASCII) else otherwise


@router.get("/sign-in")
def sign_in_page(visit: Anyone) -> Response:
    if visit.user and not visit.error:
        return RedirectResponse(own_address(visit.asked("next")), 303)
    visit.user, visit.key = None, visit.key or new_key()
    response = visit.page("sign_in.html", next=own_address(visit.text("next") or visit.asked("next")))
    visit.set_cookie(response, "form", visit.key)
    return response


@router.post("/sign-in")
def sign_in(visit: Anyone) -> Response:
    visit.if_refused(sign_in_page)
    try:
        key = sessions.sign_in(
            visit.study, visit.text("name"), visit.text("password", strip=False), visit.address
        )
    except sessions.CodeNeeded as needed:
        return _to_code_page(visit, needed)
    return _with_session(visit, key, RedirectResponse(own_address(visit.text("next")), 303))


@router.get("/sign-in/link")
def sign_in_by_link(visit: Anyone) -> Response:
    visit.if_refused(sign_in_page)
    try:
        key = sessions.sign_in_by_link(visit.study, visit.asked("key"))
    except sessions.CodeNeeded as needed:
        return _to_code_page(visit, needed)
    return _with_session(visit, key, RedirectResponse("/", 303))


@router.get("/unsent")
def unsent_page(visit: Reader) -> Response:
    """The form that they sent after their sign-in had ended."""
    return visit.page(
        "unsent.html", form=visit.request.app.state.sent_forms.unsent(visit.actor, visit.asked("key"))
    )


@router.post("/sign-out")
def sign_out(visit: Reader) -> Response:
    sessions.sign_out(visit.study, visit.key)
    response = visit.done("You are signed out.", "/sign-in")
    visit.set_cookie(response, "session", "", 0)
    return response


@router.get("/account")
def account_page(visit: Reader) -> Response:
    return visit.page("account.html", shortest=accounts.SHORTEST_PASSWORD)


@router.post("/account")
def change_password(visit: Reader) -> Response:
    visit.if_refused(account_page)
    current, new, again = (visit.text(name, strip=False) for name in ("current", "new", "again"))
    if new != again:
        raise InputError("The two new passwords differ.", "Type them again.")
    sessions.check_password(visit.study, visit.actor, current, visit.address)
    accounts.set_password(visit.study, visit.actor, new, actor=visit.actor)
    key = sessions.open_session(visit.study, visit.actor)
    return _with_session(
        visit, key, visit.done("Your password is changed. Other devices are signed out.", "/account")
    )


def _to_code_page(visit: Visit, needed: sessions.CodeNeeded) -> Response:
    response = RedirectResponse(f"/sign-in/code?{urlencode({'next': own_address(visit.text('next'))})}", 303)
    visit.set_cookie(response, "ticket", needed.ticket, int(sessions.TICKET_LIFETIME.total_seconds()))
    return response


def _with_session(visit: Visit, key: str, response: Response) -> Response:
    visit.set_cookie(response, "session", key)
    return response
