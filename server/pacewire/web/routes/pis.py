"""What can be asked of Pis without visiting them."""

from fastapi import APIRouter, HTTPException, Response

from pacewire.participants import consent, remote
from pacewire.participants.agent_settings import AGENT_SECTIONS
from pacewire.web import wording
from pacewire.web.templating import person_url
from pacewire.web.views.person import read_health, read_person
from pacewire.web.views.requests import request_progress
from pacewire.web.views.setting_forms import changes_in, own_fields, section_titles
from pacewire.web.visits import Coordinator, Visit
from pacewire_agent.errors import InputError

_REQUESTS = {
    "recompute": remote.recompute,
    "send-minutes": remote.request_minutes,
    "read-again": remote.read_again,
}

router = APIRouter()


@router.get("/participants/{participant}/pi")
def pi_page(visit: Coordinator, participant: str) -> Response:
    person = read_person(visit.study, participant)
    own = {name: own_fields(visit.study.settings, name, person.own_settings) for name in AGENT_SECTIONS}
    health = read_health(visit.study, person)
    return visit.page("pi.html", person=person, health=health, own=own, titles=section_titles())


@router.post("/participants/{participant}/settings/{section}")
def change_own_settings(visit: Coordinator, participant: str, section: str) -> Response:
    if section not in AGENT_SECTIONS:
        raise HTTPException(404)
    visit.if_refused(pi_page, participant)
    fields = own_fields(visit.study.settings, section, read_person(visit.study, participant).own_settings)
    if changes := changes_in(visit.form, fields):
        remote.change_settings(visit.study, {section: changes}, participant, actor=visit.actor)
    notice = "Saved. It takes effect at the next contact." if changes else "Nothing was changed."
    return visit.done(notice, person_url(participant, "/pi"))


@router.post("/participants/{participant}/requests")
def ask_one_pi(visit: Coordinator, participant: str) -> Response:
    visit.if_refused(pi_page, participant)
    _ask(visit, participant)
    return visit.done("It will be asked for at the next contact.", person_url(participant, "/pi"))


@router.get("/requests")
def requests_page(visit: Coordinator) -> Response:
    return visit.page("requests.html", requests=request_progress(visit.study))


@router.post("/requests")
def ask_every_pi(visit: Coordinator) -> Response:
    visit.if_refused(requests_page)
    return visit.done(
        f"{wording.counted(_ask(visit, None), 'agent')} will be asked at the next contact.", "/requests"
    )


def _ask(visit: Visit, participant: str | None) -> int:
    if (ask := _REQUESTS.get(visit.text("action"))) is None:
        raise InputError("Nothing was chosen to ask for.", "Choose one of them.")
    return ask(visit.study, participant, visit.date("first"), visit.date("last"), actor=visit.actor)


@router.get("/participants/{participant}/consent")
def consent_page(visit: Coordinator, participant: str) -> Response:
    person, obstacle = read_person(visit.study, participant), None
    try:
        consent.ready_client(visit.study, participant)
    except InputError as error:
        obstacle = error
    attempt = consent.waiting_attempt(visit.study, participant)
    return visit.page(
        "consent.html", person=person, obstacle=obstacle, attempt=attempt, disclosure=consent.DISCLOSURE
    )


@router.post("/participants/{participant}/consent")
def begin_consent(visit: Coordinator, participant: str) -> Response:
    visit.if_refused(consent_page, participant)
    consent.begin_consent(visit.study, participant, visit.request.app.state.google_addresses)
    return visit.done("The address is ready.", person_url(participant, "/consent"))


@router.post("/participants/{participant}/consent/finish")
def finish_consent(visit: Coordinator, participant: str) -> Response:
    visit.if_refused(consent_page, participant)
    attempt, landed = consent.waiting_attempt(visit.study, participant), visit.text("landed")
    remarks = consent.finish_consent(
        visit.study, participant, attempt, landed, visit.text("other_account"), actor=visit.actor
    )
    notice = " ".join(["The consent is sealed, and reaches the Pi at its next contact.", *remarks])
    return visit.done(notice, person_url(participant, "/pi"))
