"""The investigator's progress page, and the table of periods."""

from fastapi import APIRouter, Response

from pacewire.cohort.schedule import PERIOD_KINDS
from pacewire.exports.tables.periods import table_name
from pacewire.report.blocks import Section
from pacewire.report.html import section_html
from pacewire.report.sections import progress
from pacewire.web.views import periods
from pacewire.web.visits import Reader
from pacewire_agent.errors import AnalysisError

router = APIRouter()


@router.get("/progress")
def progress_page(visit: Reader) -> Response:
    try:
        html = section_html(Section("progress", progress.TITLE, progress.progress_blocks(visit.chosen)))
    except AnalysisError:
        html = None
    return visit.page("progress.html", html=html)


@router.get("/periods")
def periods_page(visit: Reader) -> Response:
    kinds = [kind for kind in PERIOD_KINDS if kind != "visit" or visit.study.settings.design.visits]
    by = visit.asked("by") if visit.asked("by") in kinds else "visit" if "visit" in kinds else "study"
    listing = periods.list_periods(
        visit.chosen,
        by=by,
        measure=visit.asked("measure"),
        search=visit.asked("search"),
        span=(visit.date("from"), visit.date("to")),
        page=visit.page_number,
    )
    return visit.page(
        "periods.html", by=by, kinds=kinds, listing=listing, table=table_name(by), measures=periods.CHOICES
    )
