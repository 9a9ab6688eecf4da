"""Enrolling people, and handing out their Pis' files."""

import io
import zipfile
import zoneinfo
from functools import cache
from typing import Any
from urllib.parse import quote

from fastapi import APIRouter, Response
from fastapi.responses import RedirectResponse

from pacewire.participants import enrolment
from pacewire.participants.groups import Groups, GroupWriter
from pacewire.store.hosted import is_hosted
from pacewire.store.people import find_participant, look_up
from pacewire.web.templating import person_url
from pacewire.web.views.person import read_health, read_person
from pacewire.web.visits import Coordinator, Visit
from pacewire_agent.errors import InputError
from pacewire_agent.protocol.settings import Person

router = APIRouter()


@cache
def zone_names() -> list[str]:
    return sorted(name for name in zoneinfo.available_timezones() if "/" in name or name == "UTC")


def person_facts(visit: Visit) -> dict[str, Any]:
    return {name: visit.text(name) or None for name in Person.__struct_fields__}


def person_groups(visit: Visit) -> Groups:
    """A box that the form does not have leaves its value alone."""
    arm, site = (
        visit.text(f"their-{name}") if f"their-{name}" in visit.form else None for name in ("arm", "site")
    )
    fields = {
        name.removeprefix("field:"): visit.text(name) for name in visit.form if name.startswith("field:")
    }
    if visit.text("new-value"):
        fields[visit.text("new-field")] = visit.text("new-value")
    return Groups(arm, site, fields)


def attachment(name: str) -> dict[str, str]:
    """The header that makes a browser save a reply under this name."""
    return {"Content-Disposition": f"attachment; filename*=UTF-8''{quote(name, safe='')}"}


@router.get("/enrol")
def enrol_page(visit: Coordinator) -> Response:
    return visit.page("enrol.html", zones=zone_names())


@router.post("/enrol")
def enrol(visit: Coordinator) -> Response:
    visit.if_refused(enrol_page)
    enrolment.check_id(participant := visit.text("participant"))
    person = enrolment.checked_person(participant, person_facts(visit))
    collector, groups = visit.text("collector") or "pi", person_groups(visit)
    with enrolment.enrolling(visit.study, [participant], actor=visit.actor) as (db, enrol_one):
        if collector == "files" and look_up(db, participant):
            raise InputError(f"{participant} is enrolled already.", "Their own page changes their details.")
        enrol_one(participant, person, collector)
        GroupWriter(db, visit.actor).write(find_participant(db, participant), groups.given())
    next_page = {"pi": "/set-up", "hosted": "/link"}.get(collector, "")
    return visit.done(f"{participant} is enrolled.", person_url(participant, next_page))


@router.post("/enrol/files")
def pi_files(visit: Coordinator) -> Response:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for participant in dict.fromkeys(visit.text("participants").splitlines()):
            text = enrolment.enrolment_text(visit.study, participant, actor=visit.actor)
            archive.writestr(enrolment.file_name(participant), text)
    return Response(content.getvalue(), headers=attachment("pi-files.zip"), media_type="application/zip")


@router.get("/participants/{participant}/set-up")
def set_up_page(visit: Coordinator, participant: str) -> Response:
    person = read_person(visit.study, participant)
    if is_hosted(person.pi):
        return RedirectResponse(person_url(participant, "/link"), 303)
    health = read_health(visit.study, person)
    return visit.page("set_up.html", person=person, health=health, file_name=enrolment.file_name(participant))


@router.post("/participants/{participant}/pi-file")
def pi_file(visit: Coordinator, participant: str) -> Response:
    text = enrolment.enrolment_text(visit.study, participant, actor=visit.actor)
    return Response(text, headers=attachment(enrolment.file_name(participant)), media_type="application/toml")
