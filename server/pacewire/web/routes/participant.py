"""One participant's page, with their notes and marked days."""

from fastapi import APIRouter, Response

from pacewire.alerts import call_list
from pacewire.participants import lifecycle
from pacewire.trends.notes import method_warning
from pacewire.web.templating import person_url
from pacewire.web.views import activity as activities
from pacewire.web.views.person import read_health, read_person, read_remarks
from pacewire.web.visits import Coordinator, Reader
from pacewire_agent.errors import InputError

SHOWN_CLOSED_ALERTS = 20

router = APIRouter()


@router.get("/participants/{participant}")
def participant_page(visit: Reader, participant: str) -> Response:
    study = visit.study
    person = read_person(study, participant)
    activity = activities.read_activity(study, person, visit.asked("measure"))
    usable = activity.usable if activity else []
    return visit.page(
        "participant.html",
        person=person,
        activity=activity,
        usable_days=len(usable),
        rhythm=activities.rhythm(usable),
        bouts=activities.bout_summaries(usable),
        bout_chart=activity and activities.bout_chart(activity),
        grid=activities.profile_grid(usable),
        health=read_health(study, person),
        warning=method_warning(study.settings.trends.method),
        alerts=call_list.read_alerts(study, states=call_list.CURRENT, participant=participant),
        closed=call_list.read_alerts(
            study, states=("closed",), participant=participant, limit=SHOWN_CLOSED_ALERTS
        ),
        **read_remarks(study, person),
    )


@router.get("/participants/{participant}/signature")
def signature_part(visit: Reader, participant: str) -> Response:
    """Fetched after the page, which so never waits for the pattern kernel to load."""
    from pacewire.analyses.patterns import stored_signature

    read_person(visit.study, participant)
    return visit.page("parts/signature.html", signature=stored_signature(visit.study, participant))


@router.post("/participants/{participant}/notes")
def add_note(visit: Coordinator, participant: str) -> Response:
    visit.if_refused(participant_page, participant)
    lifecycle.add_note(visit.study, participant, visit.text("text"), actor=visit.actor)
    return visit.done("The note is saved.", person_url(participant, "#notes"))


@router.post("/participants/{participant}/marks")
def mark_days(visit: Coordinator, participant: str) -> Response:
    visit.if_refused(participant_page, participant)
    if (first := visit.date("first")) is None:
        raise InputError("There is no first day.", "Choose one.")
    reason = visit.text("reason") or None
    lifecycle.mark_days(
        visit.study, participant, first, visit.date("last") or first, reason, actor=visit.actor
    )
    outcome = "Those days are marked, and stay out of" if reason else "Those days count again in"
    return visit.done(f"{outcome} trends and alarms.", person_url(participant, "#marks"))
