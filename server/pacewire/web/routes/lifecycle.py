"""A participant's details and dates, a new Pi, withdrawing and erasing."""

from fastapi import APIRouter, Response

from pacewire.ingest.sources import list_sources
from pacewire.participants import enrolment, lifecycle
from pacewire.participants.groups import read_groups, shown
from pacewire.participants.zones import EVERY_DAY, zones_of
from pacewire.store.hosted import is_hosted
from pacewire.web import wording
from pacewire.web.routes.enrolment import person_facts, person_groups, zone_names
from pacewire.web.templating import person_url
from pacewire.web.views.paging import Paging
from pacewire.web.views.person import read_person
from pacewire.web.visits import Administrator, Coordinator
from pacewire_agent.errors import InputError

PAGE_SIZE = 50

router = APIRouter()


@router.get("/participants/{participant}/details")
def details_page(visit: Coordinator, participant: str) -> Response:
    person = read_person(visit.study, participant)
    with visit.study.store.reading() as db:
        fields = {name: shown(value) for name, value in read_groups(db, person).fields.items()}
    shared = bool(list_sources(visit.study, participant, clashing_only=True))
    return visit.page(
        "details.html",
        person=person,
        zones=zone_names(),
        fields=fields,
        stays=zones_of(person),
        shared=shared,
    )


@router.post("/participants/{participant}/details")
def change_details(visit: Coordinator, participant: str) -> Response:
    visit.if_refused(details_page, participant)
    recomputed = lifecycle.update_person(
        visit.study, participant, person_facts(visit), actor=visit.actor, groups=person_groups(visit)
    )
    return visit.done(f"The details are saved. {recomputed}".strip(), person_url(participant, "/details"))


@router.post("/participants/{participant}/zone")
def change_zone(visit: Coordinator, participant: str) -> Response:
    visit.if_refused(details_page, participant)
    first, zone = visit.date("zone_from"), {"timezone": visit.text("zone")}
    if bool(first) == bool(visit.text("every_day")):
        raise InputError("Nothing was changed.", "Give a date or tick the box, but not both.")
    said = lifecycle.update_person(
        visit.study, participant, zone, actor=visit.actor, zone_from=first or EVERY_DAY
    )
    return visit.done(said or "Nothing was changed.", person_url(participant, "/details"))


@router.post("/participants/{participant}/replace-pi")
def replace_pi(visit: Coordinator, participant: str) -> Response:
    visit.if_refused(details_page, participant)
    had_one = (login := read_person(visit.study, participant).pi) and not is_hosted(login)
    if had_one and not visit.text("sure"):
        raise InputError("Nothing was changed.", "Tick the box to confirm that the old Pi is to be shut out.")
    enrolment.replace_pi(visit.study, participant, actor=visit.actor)
    notice = f"{'The old Pi is shut out. ' if had_one else ''}The new Pi's file is ready."
    return visit.done(notice, person_url(participant, "/set-up"))


@router.post("/participants/{participant}/withdraw")
def withdraw(visit: Coordinator, participant: str) -> Response:
    visit.if_refused(details_page, participant)
    lifecycle.withdraw(
        visit.study,
        participant,
        actor=visit.actor,
        last_date=visit.date("last_date"),
        reason=visit.text("reason"),
    )
    return visit.done(
        f"{participant} has withdrawn. Their data so far is kept.", person_url(participant, "/details")
    )


@router.post("/participants/{participant}/reinstate")
def reinstate(visit: Coordinator, participant: str) -> Response:
    visit.if_refused(details_page, participant)
    lifecycle.reinstate(visit.study, participant, actor=visit.actor)
    end = read_person(visit.study, participant).end_date
    until = f"until {wording.day(end)}" if end else "with no last day"
    return visit.done(f"{participant} is back in the study, {until}.", person_url(participant, "/details"))


@router.get("/participants/{participant}/erase")
def erase_page(visit: Administrator, participant: str) -> Response:
    return visit.page("erase.html", person=read_person(visit.study, participant))


@router.post("/participants/{participant}/erase")
def erase(visit: Administrator, participant: str) -> Response:
    visit.if_refused(erase_page, participant)
    if visit.text("confirm").split() != participant.split():  # a page shows two spaces as one
        raise InputError(
            "That is not their study ID, so nothing was erased.", "Type it exactly as it is shown."
        )
    lifecycle.erase(visit.study, participant, actor=visit.actor)
    visit.request.app.state.analyses.forget()
    visit.staging.clear()  # an upload that waits may hold their minutes
    return visit.done(f"{participant} is erased.", "/erasures")


@router.get("/erasures")
def erasures_page(visit: Coordinator) -> Response:
    found = lifecycle.erasures(visit.study, visit.asked("search") or None)
    paging = Paging(len(found), PAGE_SIZE, visit.page_number)
    return visit.page("erasures.html", erasures=found[paging.offset : paging.end], paging=paging)
