"""Giving a code at sign-in, and setting an authenticator app up."""

from fastapi import APIRouter, Response
from fastapi.responses import RedirectResponse

from pacewire.access import factors, sessions
from pacewire.access.keys import new_key, same, signature
from pacewire.web.routes.sign_in import own_address
from pacewire.web.views.links import qr_picture
from pacewire.web.visits import Administrator, Anyone, Reader, Visit
from pacewire_agent.errors import InputError

router = APIRouter()


def _offer(visit: Visit, name: str) -> dict[str, str]:
    """A secret for their app. A form that was refused keeps the one that they have scanned."""
    secret = _offered(visit, name) or factors.new_secret()
    picture = qr_picture(factors.app_address(visit.study, name, secret))
    return {
        "secret": secret,
        "proof": signature(visit.study, "offer", f"{name} {secret}"),
        "picture": picture,
    }


def _offered(visit: Visit, name: str) -> str | None:
    secret = visit.text("secret")
    return secret if same(visit.text("proof"), signature(visit.study, "offer", f"{name} {secret}")) else None


def _turn_on(visit: Visit, name: str, onward: str) -> Response:
    if (secret := _offered(visit, name)) is None:
        raise InputError("That form was out of date.", "Scan the new code.")
    codes = factors.turn_on(visit.study, name, secret, visit.text("code"))
    visit.user = None  # its session has ended, and this page has no form
    response = visit.page("recovery_codes.html", codes=codes, next=onward)
    visit.set_cookie(response, "session", sessions.open_session(visit.study, name))
    visit.set_cookie(response, "ticket", "", 0)
    return response


@router.get("/sign-in/code")
def code_page(visit: Anyone) -> Response:
    if (user := sessions.ticket_holder(visit.study, visit.cookie("ticket"))) is None:
        return RedirectResponse("/sign-in", 303)
    visit.user, visit.key = None, visit.key or new_key()
    offer = None if user.factor else _offer(visit, user.name)
    onward = own_address(visit.text("next") or visit.asked("next"))
    response = visit.page("sign_in_code.html", offer=offer, next=onward)
    visit.set_cookie(response, "form", visit.key)
    return response


@router.post("/sign-in/code")
def give_code(visit: Anyone) -> Response:
    if (user := sessions.ticket_holder(visit.study, visit.cookie("ticket"))) is None:
        return visit.done("That took too long. Sign in again.", "/sign-in")
    visit.if_refused(code_page)
    onward = own_address(visit.text("next"))
    if user.factor is None:
        return _turn_on(visit, user.name, onward)
    sessions.check_code(visit.study, user, visit.text("code"))
    response = RedirectResponse(onward, 303)
    visit.set_cookie(response, "session", sessions.open_session(visit.study, user.name))
    visit.set_cookie(response, "ticket", "", 0)
    return response


@router.get("/account/second-factor")
def factor_page(visit: Reader) -> Response:
    left = factors.recovery_codes_left(visit.study, visit.actor)
    return visit.page(
        "second_factor.html", left=left, offer=_offer(visit, visit.actor) if left is None else None
    )


@router.post("/account/second-factor")
def change_factor(visit: Reader) -> Response:
    """Turns it on, or if it is on, off."""
    visit.if_refused(factor_page)
    user = sessions.check_password(
        visit.study, visit.actor, visit.text("current", strip=False), visit.address
    )
    if user.factor is None:
        return _turn_on(visit, user.name, "/account/second-factor")
    sessions.check_code(visit.study, user, visit.text("code"))
    factors.turn_off(visit.study, user.name, actor=visit.actor)
    return visit.done("Your second factor is removed.", "/account/second-factor")


@router.post("/users/second-factor")
def reset_factor(visit: Administrator) -> Response:
    if (name := visit.text("user")).lower() == visit.actor:
        raise InputError("You cannot do that to your own account.", "Ask another administrator.")
    factors.turn_off(visit.study, name, actor=visit.actor)
    return visit.done(f"The second factor of {name} is removed.", "/users")
