"""Everybody, as a table or as a map of wear."""

import datetime as dt

from fastapi import APIRouter, Response

from pacewire.web.views import cohort
from pacewire.web.visits import Reader, Visit

router = APIRouter()


@router.get("/cohort")
def people_page(visit: Reader) -> Response:
    return _page(visit, "cohort_people.html", None, aligned=False)


@router.get("/cohort/wear")
def wear_page(visit: Reader, until: dt.date | None = None) -> Response:
    return _page(visit, "cohort_wear.html", until, aligned=True)


def _page(visit: Visit, template: str, until: dt.date | None, *, aligned: bool) -> Response:
    listing = cohort.list_cohort(
        visit.chosen,
        search=visit.asked("search"),
        group=visit.asked("group"),
        order=visit.asked("order"),
        page=visit.page_number,
        until=until,
        aligned=aligned,
    )
    return visit.page(
        template,
        listing=listing,
        totals=cohort.cohort_totals(visit.chosen),
        groups={name: title for name, (title, _) in cohort.GROUPS.items()},
        orders=cohort.ORDERS,
    )
