"""One participant's page, with their notes, marked days and visits."""

from typing import Annotated

from fastapi import APIRouter, Path, Response

from pacewire.alerts import call_list
from pacewire.participants import call_log, lifecycle
from pacewire.participants.schedules import move_visit
from pacewire.trends.notes import method_warning
from pacewire.web.templating import person_url
from pacewire.web.views import activity as activities
from pacewire.web.views.person import read_health, read_person, read_remarks
from pacewire.web.views.whole_day import whole_day
from pacewire.web.visits import Coordinator, Reader, Visit
from pacewire_agent.errors import InputError

SHOWN_CLOSED_ALERTS = 20

router = APIRouter()


@router.get("/participants/{participant}")
def participant_page(visit: Reader, participant: str) -> Response:
    study = visit.study
    person = read_person(study, participant)
    activity = activities.read_activity(study, person, visit.asked("measure"))
    usable = activity.usable if activity else []
    alerts = call_list.read_alerts(study, states=call_list.CURRENT, participant=participant)
    closed = call_list.read_alerts(
        study, states=("closed",), participant=participant, limit=SHOWN_CLOSED_ALERTS
    )
    return visit.page(
        "participant.html",
        person=person,
        activity=activity,
        usable_days=len(usable),
        rhythm=activities.rhythm(usable),
        bouts=activities.bout_summaries(usable),
        bout_chart=activity and activities.bout_chart(activity),
        grid=activities.profile_grid(usable),
        whole=activity and whole_day(activity, visit.asked("until")),
        health=read_health(study, person),
        warning=method_warning(study.settings.trends.method),
        alerts=alerts,
        closed=closed,
        responses=call_list.read_responses(study, [alert["id"] for alert in (*alerts, *closed)]),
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
    if outcome := visit.text("call"):
        call_log.log_call(visit.study, participant, outcome, visit.text("text"), actor=visit.actor)
    else:
        lifecycle.add_note(visit.study, participant, visit.text("text"), actor=visit.actor)
    return visit.done(f"The {'call' if outcome else 'note'} is saved.", person_url(participant, "#notes"))


@router.post("/participants/{participant}/log/{kind}/{number}")
def correct_note(
    visit: Coordinator, participant: str, kind: str, number: Annotated[int, Path(ge=1, lt=2**31)]
) -> Response:
    visit.if_refused(participant_page, participant)
    call_log.correct_entry(
        visit.study, participant, kind, number, text := _corrected(visit), actor=visit.actor
    )
    return visit.done(f"The note is {'corrected' if text else 'removed'}.", person_url(participant, "#notes"))


def _corrected(visit: Visit) -> str:
    return "" if visit.text("remove") else visit.text("corrected")


@router.post("/participants/{participant}/visits")
def move(visit: Coordinator, participant: str) -> Response:
    visit.if_refused(participant_page, participant)
    first = None if visit.text("planned") else visit.date("from")
    if first is None and not visit.text("planned"):
        raise InputError("There is no first day.", "Choose one.")
    move_visit(visit.study, participant, visit.text("visit"), first, visit.date("to"), actor=visit.actor)
    return visit.done(
        f"The visit is {'moved' if first else 'back as planned'}.", person_url(participant, "#visits")
    )


@router.post("/participants/{participant}/marks")
def mark_days(visit: Coordinator, participant: str) -> Response:
    visit.if_refused(participant_page, participant)
    if (first := visit.date("first")) is None:
        raise InputError("There is no first day.", "Choose one.")
    reason, note = visit.text("reason") or None, visit.text("why") or _corrected(visit)
    lifecycle.mark_days(
        visit.study, participant, first, visit.date("last") or first, reason, actor=visit.actor, note=note
    )
    outcome = "Those days are excused, and stay out of" if reason else "Those days count again in"
    return visit.done(f"{outcome} adherence, trends and alarms.", person_url(participant, "#notes"))
