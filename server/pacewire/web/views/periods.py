"""A page of the table of periods. It reads the days of those on the page alone."""

import datetime as dt
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from pacewire.analyses.periods import PEOPLE, PeriodChoice, period_rows
from pacewire.cohort.periods import MEANS
from pacewire.store.tables import participants
from pacewire.study import Study
from pacewire.web.views.cohort import shown_measure
from pacewire.web.views.paging import Paging
from pacewire_agent.protocol.daily_measures import DAILY_MEASURES

_RHYTHM = "rhythm"
CHOICES = {name: measure.title for name, measure in DAILY_MEASURES.items()} | {_RHYTHM: "Daily rhythm"}
_RHYTHM_SHOWN = {
    "interdaily_stability": "Stability",
    "intradaily_variability": "Variability",
    "relative_amplitude": "Relative amplitude",
    "sleep_regularity_index": "Sleep regularity",
}
_PEOPLE_ON_A_PAGE = {"study": 10, "visit": 25, "week": 5, "month": 8}


@dataclass(frozen=True)
class PeriodListing:
    rows: list[dict[str, Any]]
    paging: Paging  # of people
    measure: str
    columns: dict[str, str]  # the figures shown, with their headings
    decimals: int


def list_periods(
    study: Study,
    *,
    by: str,
    measure: str,
    search: str,
    span: tuple[dt.date | None, dt.date | None],
    page: int,
) -> PeriodListing:
    measure = measure if measure in CHOICES else shown_measure(study)
    rhythm, named = measure == _RHYTHM, participants.c.study_id.icontains(search, autoescape=True)
    choice = PeriodChoice(
        by=by, first=span[0], last=span[1], measures=[] if rhythm else [measure], rhythm=rhythm
    )
    with study.store.reading() as db:
        total = db.scalar(sa.select(sa.func.count()).select_from(participants).where(named)) or 0
        paging = Paging(total, _PEOPLE_ON_A_PAGE[by], page)
        people = db.execute(PEOPLE.where(named).limit(paging.size).offset(paging.offset)).all()
    rows = list(period_rows(study, people, choice))
    columns = _RHYTHM_SHOWN if rhythm else {measure + ending: title for ending, (title, _) in MEANS.items()}
    largest = max((abs(row[name] or 0) for row in rows for name in columns), default=0)
    return PeriodListing(rows, paging, measure, columns, 2 if rhythm or largest < 10 else int(largest < 1000))
