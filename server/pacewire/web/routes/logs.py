"""The audit log, and the messages that were set aside."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from pacewire.web.views import logs
from pacewire.web.visits import Administrator

router = APIRouter()
Before = Annotated[int | None, Query(ge=1, lt=2**31)]


@router.get("/audit")
def audit_page(visit: Administrator, before: Before = None) -> Response:
    return visit.page("audit.html", log=logs.audit_page(visit.study, visit.asked("search"), before))


@router.get("/set-aside")
def set_aside_page(visit: Administrator, before: Before = None) -> Response:
    return visit.page("set_aside.html", log=logs.rejected_page(visit.study, before))
