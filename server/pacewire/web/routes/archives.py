"""Uploading minute files: see who and what was found, and then confirm."""

from dataclasses import replace

from fastapi import APIRouter, Response
from fastapi.responses import RedirectResponse

from pacewire.store.people import all_participants
from pacewire.web.file_jobs import FileJob
from pacewire.web.routes.enrolment import zone_names
from pacewire.web.staging import Staged
from pacewire.web.visits import MAX_ARCHIVE_BYTES, Coordinator, Uploader, Visit
from pacewire_agent.errors import InputError
from pacewire_agent.tables import ReadOptions

# A form takes a thousand boxes at most.
MOST_BOXES = 500

router = APIRouter()


@router.get("/upload")
def upload_page(visit: Coordinator) -> Response:
    visit.if_refused(_form_page)
    return _job_page(visit, _staged(visit)) if visit.asked("key") else _form_page(visit)


@router.post("/upload")
def upload(visit: Uploader) -> Response:
    visit.if_refused(_form_page)
    options = _options(visit)
    staged = visit.staging.add(visit.actor, visit.form.getlist("file"))
    staged.job = FileJob(visit.study, staged, options)
    return _to_job(staged)


@router.post("/upload/read")
def read_again(visit: Coordinator) -> Response:
    visit.if_refused(_form_page)
    job = (staged := _staged(visit)).job
    visit.if_refused(_job_page, staged)
    if not job.busy and job.results is None:
        stated = {path: visit.text(f"owner:{number}") for number, path in enumerate(_owners(job))}
        owners = {path: name for path, name in stated.items() if name}
        staged.job = FileJob(visit.study, staged, replace(_options(visit), owners=owners))
    return _to_job(staged)


@router.post("/upload/confirm")
def confirm(visit: Coordinator) -> Response:
    from pacewire.ingest.files import check_names

    visit.if_refused(_form_page)
    job = (staged := _staged(visit)).job
    visit.if_refused(_job_page, staged)
    if job.report is None:
        raise InputError("The files have not been read yet.")
    names = {
        person.participant: visit.text(box)
        if (box := f"person:{number}") in visit.form
        else person.participant
        for number, person in enumerate(job.report.people)
    }
    if not any(names.values()):
        raise InputError("Everybody is left out.", "Give a study ID to those whose days are to be stored.")
    check_names({found: name for found, name in names.items() if name})
    job.store(names, visit.actor)
    return _to_job(staged)


@router.post("/upload/discard")
def discard(visit: Coordinator) -> Response:
    visit.if_refused(_form_page)
    if (staged := _staged(visit)).job.names and (staged.job.busy or staged.job.results):
        return _to_job(staged)
    visit.staging.drop(staged.key)
    return visit.done("The upload is discarded. Nothing was stored.", "/upload")


def _staged(visit: Visit) -> Staged:
    if (staged := visit.staging.find(visit.actor, visit.text("key") or visit.asked("key"))).job is None:
        raise InputError("That upload is a table of people.", "Check it under Enrol.")
    return staged


def _to_job(staged: Staged) -> Response:
    return RedirectResponse(f"/upload?key={staged.key}", 303)


def _options(visit: Visit) -> ReadOptions:
    options = visit.read_options("timezone", "participant", "one_person", "drop_impossible")
    columns = {
        role: name for role in ("participant", "time", "steps") if (name := visit.text(f"column:{role}"))
    }
    return replace(options, columns=columns)


def _owners(job: FileJob) -> dict[str, str]:
    """The files whose owner is in doubt or was stated, each with the best guess."""
    return dict(list((getattr(job.error, "owners", None) or job.options.owners).items())[:MOST_BOXES])


def _form_page(visit: Visit) -> Response:
    return visit.page("upload.html", job=None, zones=zone_names(), most_bytes=MAX_ARCHIVE_BYTES)


def _job_page(visit: Visit, staged: Staged) -> Response:
    job, known = staged.job, {}
    busy = job.busy  # read once, as the thread may end while the page is made
    if job.report and not busy:
        with visit.study.store.reading() as db:
            known = {row.study_id: row for row in all_participants(db)}
    return visit.page(
        "upload.html",
        job=job,
        busy=busy,
        staged=staged,
        known=known,
        owners=_owners(job),
        most_boxes=MOST_BOXES,
        zones=zone_names(),
    )
