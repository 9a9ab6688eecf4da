"""Whose days a person's Pis send, and records that are carried on a USB stick."""

from fastapi import APIRouter, Response
from starlette.datastructures import UploadFile

from pacewire.ingest import parcels
from pacewire.ingest.sources import Whose, assign_sources, list_sources
from pacewire.web.routes.enrolment import attachment
from pacewire.web.templating import person_url
from pacewire.web.views.person import read_person
from pacewire.web.visits import Coordinator, Visit
from pacewire_agent.errors import InputError

router = APIRouter()


@router.get("/participants/{participant}/sources")
def sources_page(visit: Coordinator, participant: str) -> Response:
    person = read_person(visit.study, participant)
    sources = list_sources(visit.study, participant, clashing_only=True)
    return visit.page("sources.html", person=person, sources=sources)


@router.post("/participants/{participant}/sources")
def say_whose(visit: Coordinator, participant: str) -> Response:
    visit.if_refused(sources_page, participant)
    names = [row["source"] for row in list_sources(visit.study, participant)]
    verdicts = {name: _whose(visit, name, participant) for name in names if visit.text(name)}
    if not verdicts:
        raise InputError("Nothing was chosen.", "Say whose each Pi is.")
    assign_sources(visit.study, participant, verdicts, actor=visit.actor)
    return visit.done("Saved. Days still to come will go the same way.", person_url(participant, "/sources"))


def _whose(visit: Visit, source: str, participant: str) -> Whose:
    other, first = visit.text(f"{source}-to"), visit.date(f"{source}-from")
    match visit.text(source):
        case "own":
            return Whose(participant)
        case "nobody":
            return Whose(None, first)
        case "other" if other:
            return Whose(other, first)
    raise InputError(f"No study ID was given for {source}.", "Type the ID of whoever has that Pi.")


@router.get("/stick")
def stick_page(visit: Coordinator) -> Response:
    return visit.page("stick.html", taken=[], has_receipts=bool(parcels.receipts_file(visit.study)))


@router.post("/stick")
def take_stick(visit: Coordinator) -> Response:
    visit.if_refused(stick_page)
    uploads = (each for each in visit.form.getlist("file") if isinstance(each, UploadFile))
    if not (files := {each.filename[:100]: each.file.read() for each in uploads if each.filename}):
        raise InputError("No file was chosen.", "Choose the .records files in the stick's folder pacewire.")
    taken = parcels.take_parcels(visit.study, files, actor=visit.actor)
    return visit.page("stick.html", taken=taken, has_receipts=bool(parcels.receipts_file(visit.study)))


@router.get("/stick/receipts")
def receipts(visit: Coordinator) -> Response:
    headers = attachment(parcels.receipts_name())
    return Response(
        parcels.receipts_file(visit.study), media_type="application/octet-stream", headers=headers
    )
