"""The study's settings."""

from fastapi import APIRouter, HTTPException, Response

from pacewire.participants.agent_settings import AGENT_SECTIONS
from pacewire.participants.remote import change_settings
from pacewire.participants.schedules import rename_visits
from pacewire.trends.notes import method_warning
from pacewire.web.views.setting_forms import (
    GENERAL,
    changes_in,
    section_fields,
    section_titles,
    study_changes,
    visit_rows,
)
from pacewire.web.visits import Administrator, Reader
from pacewire_agent.errors import InputError

router = APIRouter()


@router.get("/settings")
def first_section(visit: Reader) -> Response:
    return section_page(visit, GENERAL)


@router.get("/settings/{section}")
def section_page(visit: Reader, section: str) -> Response:
    from pacewire.notifications.sending import target_states

    if section not in (titles := section_titles()):
        raise HTTPException(404)
    settings = visit.study.settings
    return visit.page(
        "settings.html",
        titles=titles,
        section=section,
        fields=section_fields(settings, section),
        typed_visits=visit_rows(visit.form),
        on_the_pi=section in AGENT_SECTIONS,
        warning=section == "trends" and method_warning(settings.trends.method),
        targets=target_states(visit.study) if section == "notifications" else [],
    )


@router.post("/settings/{section}")
def change_section(visit: Administrator, section: str) -> Response:
    if section not in section_titles():
        raise HTTPException(404)
    visit.if_refused(section_page, section)
    if not (changes := changes_in(visit.form, section_fields(visit.study.settings, section))):
        return visit.done("Nothing was changed.", f"/settings/{section}")
    change_settings(visit.study, study_changes(section, changes), actor=visit.actor)
    if "visits" in changes:
        rename_visits(visit.study, {was: name for was, name, *_ in visit_rows(visit.form) if was})
    notice = "Saved. Each Pi hears of it at its next contact." if section in AGENT_SECTIONS else "Saved."
    return visit.done(notice, f"/settings/{section}")


@router.post("/settings/notifications/test")
def test_notifications(visit: Administrator) -> Response:
    from pacewire.notifications.sending import send_test

    visit.if_refused(section_page, "notifications")
    if failed := [result for result in send_test(visit.study, actor=visit.actor) if not result["sent"]]:
        raise InputError(" ".join(f"Address {result['target']}: {result['problem']}" for result in failed))
    return visit.done("A test message went to every address.", "/settings/notifications")
