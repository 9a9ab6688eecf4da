"""Inviting participants, their private pages and reminders, and the study's app at Google."""

from typing import Any

from fastapi import APIRouter, Response

from pacewire.access import invitations, private_pages
from pacewire.notifications import addresses
from pacewire.participants import enrolment
from pacewire.participants.consent import google_addresses
from pacewire.participants.remote import change_settings
from pacewire.web.templating import person_url
from pacewire.web.views.links import address_problem, qr_picture, read_standing
from pacewire.web.views.person import read_person
from pacewire.web.visits import Administrator, Coordinator, Visit
from pacewire_agent.errors import InputError, SourceUnavailable
from pacewire_agent.protocol.control import Cause
from pacewire_agent.protocol.enrolment import GoogleClient
from pacewire_agent.sources.google_health import consent
from pacewire_agent.sources.google_health.service import GOOGLE

router = APIRouter()


def _link_page(visit: Visit, participant: str, **new: Any) -> Response:
    """`new` is an address with a key, which no later page can show."""
    person = read_person(visit.study, participant)
    standing = read_standing(visit.study, person)
    return visit.page("link.html", person=person, standing=standing, qr=qr_picture, **new)


def _back(visit: Visit, notice: str, participant: str) -> Response:
    return visit.done(notice, person_url(participant, "/link"))


@router.get("/participants/{participant}/link")
def link_page(visit: Coordinator, participant: str) -> Response:
    return _link_page(visit, participant)


@router.post("/participants/{participant}/invite")
def invite_one(visit: Coordinator, participant: str) -> Response:
    visit.if_refused(_link_page, participant)
    other_account = visit.text("other_account") or None
    (made,) = invitations.invite(visit.study, [participant], other_account, actor=visit.actor)
    return _link_page(visit, participant, made=made)


@router.post("/participants/{participant}/invite/cancel")
def cancel_invitation(visit: Coordinator, participant: str) -> Response:
    invitations.cancel(visit.study, participant, actor=visit.actor)
    return _back(visit, "The link works no more.", participant)


@router.post("/participants/{participant}/host")
def host(visit: Coordinator, participant: str) -> Response:
    visit.if_refused(_link_page, participant)
    if read_person(visit.study, participant).pi and not visit.text("sure"):
        raise InputError("Nothing was changed.", "Tick the box to confirm that the Pi is to be shut out.")
    enrolment.replace_pi(visit.study, participant, actor=visit.actor, hosted=True)
    return _back(visit, "The server collects for them from now on. Invite them to connect.", participant)


@router.post("/participants/{participant}/private-page")
def make_private_page(visit: Coordinator, participant: str) -> Response:
    visit.if_refused(_link_page, participant)
    return _link_page(
        visit, participant, own_page=private_pages.make_page(visit.study, participant, actor=visit.actor)
    )


@router.post("/participants/{participant}/private-page/revoke")
def revoke_private_page(visit: Coordinator, participant: str) -> Response:
    private_pages.revoke_page(visit.study, participant, actor=visit.actor)
    return _back(visit, "Their page is closed.", participant)


@router.post("/participants/{participant}/address")
def set_address(visit: Coordinator, participant: str) -> Response:
    visit.if_refused(_link_page, participant)
    address = None if visit.text("remove") else visit.text("address")
    addresses.set_address(visit.study, participant, address, actor=visit.actor)
    return _back(visit, "The address is saved." if address else "The address is deleted.", participant)


@router.get("/invite")
def invite_page(visit: Coordinator) -> Response:
    return visit.page("invite.html", waiting=invitations.uninvited(visit.study))


@router.post("/invite")
def invite_many(visit: Coordinator) -> Response:
    visit.if_refused(invite_page)
    if not (people := [line.strip() for line in visit.text("participants").splitlines() if line.strip()]):
        raise InputError("Nobody was named.", "Give a study ID on each line.")
    made = invitations.invite(visit.study, people, actor=visit.actor)
    # A study ID begins with a letter or digit and holds no comma, so it needs no quoting.
    table = "".join(f"{each.participant},{each.url},{each.expires_at.date()}\r\n" for each in made)
    return visit.page("invite.html", made=made, qr=qr_picture, table=f"participant,url,expires\r\n{table}")


@router.get("/google-set-up")
def set_up_page(visit: Administrator) -> Response:
    settings = visit.study.settings
    return visit.page(
        "google_set_up.html",
        redirect=invitations.redirect_address(settings),
        address_problem=address_problem(settings.public_url),
        scopes=GOOGLE.permissions,
    )


@router.post("/google-set-up/address")
def set_public_address(visit: Administrator) -> Response:
    visit.if_refused(set_up_page)
    change_settings(visit.study, {"web": {"public_url": visit.text("public_url") or None}}, actor=visit.actor)
    return visit.done("The address is saved.", "/google-set-up")


@router.post("/google-set-up/client")
def check_client(visit: Administrator) -> Response:
    """A client is saved only once Google has accepted it, so a slip cannot stop everybody's collection."""
    visit.if_refused(set_up_page)
    study, held = visit.study, visit.study.settings.google
    client_id = visit.text("web_client_id")
    secret = visit.text("web_client_secret") or (held.web_client_secret if held else "")
    if not (client_id and secret):
        raise InputError("The client's ID or secret is missing.", "Copy both from Google's console.")
    client = GoogleClient(client_id=client_id, client_secret=secret)
    try:
        consent.check_client(client, invitations.redirect_address(study.settings), google_addresses(study))
    except SourceUnavailable as error:
        refused = error.cause == Cause.CLIENT_REFUSED
        raise InputError(
            error.problem, "Copy its ID and secret again." if refused else "Try again later."
        ) from None
    change_settings(
        study, {"google": {"web_client_id": client_id, "web_client_secret": secret}}, actor=visit.actor
    )
    return visit.done(
        "Google accepts the client, and it is saved. Try a link with a tracker of your own.", "/google-set-up"
    )
