"""The report's sections, and the tables that some of them need."""

from fastapi import APIRouter, HTTPException, Response
from fastapi.responses import HTMLResponse, JSONResponse, RedirectResponse
from markupsafe import Markup

from pacewire.study import audit
from pacewire.web.analysis_runs import AnalysisRunner
from pacewire.web.routes.enrolment import attachment
from pacewire.web.uploads import UPLOADS, held_counts
from pacewire.web.views.cohort import has_days
from pacewire.web.visits import Coordinator, Reader, Visit
from pacewire_agent.errors import InputError

router = APIRouter()


def _runner(visit: Visit) -> AnalysisRunner:
    runner: AnalysisRunner = visit.request.app.state.analyses
    return runner


@router.get("/analyses")
def analyses_page(visit: Reader) -> Response:
    """The first visit starts a run."""
    run = _runner(visit).current(visit.chosen.sight) or (
        _runner(visit).start(visit.chosen.sight) if has_days(visit.chosen) else None
    )
    titles = run.titles if run else {}
    name = visit.asked("section") if visit.asked("section") in titles else next(iter(titles), "")
    section = run.sections.get(name) if run else None
    # The report's own template has escaped it.
    return visit.page("analyses.html", run=run, name=name, html=section and Markup(section.html))


@router.get("/analyses/progress")
def progress(visit: Reader) -> Response:
    if (run := _runner(visit).current(visit.chosen.sight)) is None:
        return JSONResponse({"running": False})
    sections = {name: section.has_result for name, section in run.sections.items()}
    return JSONResponse(
        {"running": run.running, "total": len(run.titles), "sections": sections, "words": run.progress}
    )


@router.post("/analyses")
def run_again(visit: Reader) -> Response:
    """It changes nothing in the study, so a statistician's role may ask."""
    if has_days(visit.chosen):
        _runner(visit).start(visit.chosen.sight)
    return RedirectResponse(f"/analyses{visit.with_query()}".rstrip("?"), 303)


@router.post("/analyses/report")
def download_report(visit: Reader) -> Response:
    if (run := _runner(visit).current(visit.chosen.sight)) is None or not run.report:
        raise InputError("The report is not ready.", "Open Analyses and wait until every section is done.")
    with visit.study.store.writing() as db:
        audit.record(db, visit.actor, "export", detail="report")
    return HTMLResponse(run.report, headers=attachment("report.html"))


@router.get("/analyses/tables")
def tables_page(visit: Coordinator) -> Response:
    return visit.page("uploads.html", uploads=UPLOADS, held=held_counts(visit.study))


@router.post("/analyses/tables/{kind}")
def upload_table(visit: Coordinator, kind: str) -> Response:
    if kind not in UPLOADS:
        raise HTTPException(404)
    visit.if_refused(tables_page)
    table, outcome = UPLOADS[kind].take(visit)
    _runner(visit).forget()
    return visit.done(" ".join([outcome, *table.remarks]), "/analyses/tables")
