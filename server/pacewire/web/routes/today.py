"""The call list."""

import datetime as dt
from typing import Annotated

from fastapi import APIRouter, Path, Response

from pacewire.alerts import call_list
from pacewire.alerts.causes import CAUSES
from pacewire.web import wording
from pacewire.web.routes.sign_in import own_address
from pacewire.web.views.cohort import cohort_totals, members_named, shown_measure
from pacewire.web.views.paging import Paging
from pacewire.web.visits import Coordinator, Reader, Visit

PAGE_SIZE = 25
TABS = {"open": "To call", "acknowledged": "Acknowledged", "snoozed": "Snoozed", "closed": "Closed"}

router = APIRouter()
AlertId = Annotated[int, Path(ge=1, lt=2**31)]


@router.get("/")
def today_page(visit: Reader) -> Response:
    study = visit.chosen
    tab = visit.asked("show") if visit.asked("show") in TABS else "open"
    counts = {state: call_list.count_alerts(study, states=(state,)) for state in TABS}
    cause = visit.asked("cause") if visit.asked("cause") in counts[tab] else None
    total = counts[tab][cause] if cause else sum(counts[tab].values())
    paging = Paging(total, PAGE_SIZE, visit.page_number)
    alerts = call_list.read_alerts(study, states=(tab,), cause=cause, limit=PAGE_SIZE, offset=paging.offset)
    return visit.page(
        "today.html",
        today=dt.date.today(),
        tabs=TABS,
        tab=tab,
        counts=counts,
        cause=cause,
        causes=CAUSES,
        paging=paging,
        totals=cohort_totals(study),
        alerts=alerts,
        responses=call_list.read_responses(study, [alert["id"] for alert in alerts]),
        members=members_named(study, {alert["participant"] for alert in alerts}),
        measure=shown_measure(study),
    )


@router.post("/alerts/{alert}/respond")
def respond(visit: Coordinator, alert: AlertId) -> Response:
    """`then` is keep, acknowledge, or the days to snooze for."""
    visit.if_refused(today_page)
    closed = call_list.find_alert(visit.study, alert)["state"] == "closed"
    if closed or visit.text("then") in ("", "keep"):
        call_list.log_response(visit.study, alert, visit.text("note"), **_said(visit))
        return _handled(
            visit, alert, f"{'closed' if closed else 'left as it was'}, and your response is kept"
        )
    return acknowledge(visit, alert) if visit.text("then") == "acknowledge" else _snooze(visit, alert, "then")


@router.post("/alerts/{alert}/acknowledge")
def acknowledge(visit: Coordinator, alert: AlertId) -> Response:
    visit.if_refused(today_page)
    call_list.acknowledge(visit.study, alert, visit.text("note"), **_said(visit))
    return _handled(visit, alert, "acknowledged. It closes by itself when the cause is gone")


@router.post("/alerts/{alert}/snooze")
def snooze(visit: Coordinator, alert: AlertId) -> Response:
    visit.if_refused(today_page)
    return _snooze(visit, alert, "days")


def _snooze(visit: Visit, alert: int, field: str) -> Response:
    days = visit.whole(field) or 0
    call_list.snooze(visit.study, alert, days, visit.text("note"), **_said(visit))
    return _handled(visit, alert, f"snoozed for {wording.counted(days, 'day')}")


def _said(visit: Visit) -> dict[str, str]:
    return {"actor": visit.actor, "outcome": visit.text("outcome")}


@router.post("/alerts/{alert}/reopen")
def reopen(visit: Coordinator, alert: AlertId) -> Response:
    visit.if_refused(today_page)
    call_list.reopen(visit.study, alert, actor=visit.actor)
    return _handled(visit, alert, "back on the call list")


def _handled(visit: Visit, alert: int, outcome: str) -> Response:
    found = call_list.find_alert(visit.study, alert)
    return visit.done(
        f"{found['participant']}: “{found['title']}” is {outcome}.", own_address(visit.text("back"))
    )
