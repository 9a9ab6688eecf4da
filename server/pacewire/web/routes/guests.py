"""What participants open: their link, their own page, and the way to stop reminders."""

import logging
from urllib.parse import urlsplit

from fastapi import APIRouter, Response
from fastapi.responses import RedirectResponse

from pacewire.access import invitations, private_pages
from pacewire.access.invitations import JOIN_PATH, RETURN_PATH, DeadLink
from pacewire.notifications import addresses
from pacewire.participants.consent import google_addresses
from pacewire.participants.google_accounts import OtherAccountRefused
from pacewire.web.guests import Guest, GuestVisit
from pacewire.web.views.own_page import read_own_page
from pacewire_agent.errors import InputError, SourceUnavailable
from pacewire_agent.sources.cloud.oauth import error_word
from pacewire_agent.sources.google_health.api import Refusal
from pacewire_agent.sources.google_health.service import GOOGLE

_ATTEMPT_SECONDS = 3600
_NOT_YOURS = (
    "Something is wrong on our side",
    "It is nothing that you did. Try again later, and if it lasts, tell the study team.",
)

router = APIRouter()
log = logging.getLogger(__name__)


@router.get(JOIN_PATH + "/{key}")
def invitation_page(visit: Guest, key: str) -> Response:
    return _refusal(visit, key) or _leading_to_google(
        visit, visit.page("guest/join.html", action=f"{JOIN_PATH}/{key}", reads=GOOGLE.permissions.values())
    )


@router.post(JOIN_PATH + "/{key}")
def go_to_google(visit: Guest, key: str) -> Response:
    if refusal := _refusal(visit, key):
        return refusal
    try:
        attempt = invitations.begin(visit.study, key)
    except InputError:
        return visit.say(*_NOT_YOURS, 503)
    response = RedirectResponse(attempt.address, 303)
    visit.set_cookie(response, _cookie(attempt.state), key, _ATTEMPT_SECONDS)
    return response


@router.get(RETURN_PATH)
def back_from_google(visit: Guest) -> Response:
    key = visit.cookie(_cookie(state := visit.asked("state")))
    if not (key and invitations.is_own_state(visit.study, key, state)):
        fix = "Open your link again in your phone's usual browser, and finish there."
        return visit.dead_end("This page cannot be opened by itself.", fix, 400)
    response = _refusal(visit, key) or _outcome(visit, key, state)
    visit.set_cookie(response, _cookie(state), "", 0)
    return response


def _outcome(visit: GuestVisit, key: str, state: str) -> Response:
    def again(title: str, text: str, unticked: list[str] | None = None) -> Response:
        return _leading_to_google(visit, visit.say(title, text, action=f"{JOIN_PATH}/{key}", items=unticked))

    study = visit.study
    if (error := visit.asked("error")) == "access_denied":
        return again(
            "You did not give permission",
            "Nothing was shared. If you meant to agree, try again and press Continue at Google.",
        )
    try:
        person = invitations.invited_person(study, key)
        lacking = invitations.finish(study, key, state, f"?{visit.request.url.query}")
    except DeadLink as dead:
        return visit.dead_end(dead.problem, dead.fix)
    except OtherAccountRefused:
        text = (
            "Nothing was changed. Try again with the account that you used before. "
            "If you have a new one, ask the study team for a link that allows it."
        )
        return again("That is another Google account", text)
    except (InputError, SourceUnavailable) as failure:
        if isinstance(failure, Refusal) and failure.reason == "ACCOUNT_NOT_LINKED":
            text = (
                "Open the Fitbit or Google Health app and move your Fitbit account to Google, "
                "or choose the Google account that the app uses. Then try again."
            )
            return again("Your Fitbit account has not been moved to this Google account", text)
        log.warning("A participant's consent could not be taken. %s", error_word(error) if error else failure)
        return again(*_NOT_YOURS)
    if lacking:
        text = "Try again, and at Google tick every box, or choose Select all. The study also needs:"
        return again("A box was left unticked", text, [GOOGLE.permissions[scope] for scope in lacking])
    wants_page = study.settings.joining.private_page and not private_pages.has_page(study, person.id)
    own = private_pages.make_page(study, person.study_id, actor=invitations.ACTOR) if wants_page else None
    text = "Thank you. Wear your tracker, and open its app every few days so that it syncs."
    return visit.say("You are connected", text, own_page=own)


def _refusal(visit: GuestVisit, key: str) -> Response | None:
    try:
        invitations.invited_person(visit.study, key)
    except DeadLink as dead:
        return visit.dead_end(dead.problem, dead.fix)
    return visit.too_fast(key)


def _cookie(state: str) -> str:
    return f"join-{invitations.attempt_name(state)}"


def _leading_to_google(visit: GuestVisit, response: Response) -> Response:
    """Browsers apply `form-action` to every redirect that follows, and Google's own are not known."""
    consent = urlsplit(google_addresses(visit.study).consent)
    response.headers["Content-Security-Policy"] = (
        "default-src 'none'; style-src 'self'; img-src 'self'; base-uri 'none'; frame-ancestors 'none'; "
        f"form-action 'self' https: {consent.scheme}://{consent.netloc}"
    )
    return response


@router.get(private_pages.PAGE_PATH + "/{key}")
def own_page(visit: Guest, key: str) -> Response:
    if (person := private_pages.page_owner(visit.study, key)) is None:
        return visit.dead_end("This page is not open.", "Ask the study team for a new address.")
    return visit.too_fast(key) or visit.page("guest/own.html", own=read_own_page(visit.study, person))


@router.get(addresses.STOP_PATH + "/{key}")
def stop_page(visit: Guest, key: str) -> Response:
    """Only the button stops them, since mail scanners open every address."""
    if (stopped := addresses.is_stopped(visit.study, key)) is None:
        return visit.dead_end("This address is not in use.", "To stop reminders, tell the study team.")
    if stopped:
        return visit.too_fast(key) or visit.say(
            "Reminders are stopped", "To get them again, tell the study team."
        )
    text = "You will get no more reminders. You stay in the study."
    return visit.too_fast(key) or visit.say(
        "Stop reminders?", text, action=f"{addresses.STOP_PATH}/{key}", button="Stop reminders"
    )


@router.post(addresses.STOP_PATH + "/{key}")
def stop_reminders(visit: Guest, key: str) -> Response:
    if addresses.is_stopped(visit.study, key) is False:
        addresses.stop(visit.study, key)
    return stop_page(visit, key)
