"""Choosing, checking and forgetting a participant's Bluetooth wearable."""

from fastapi import APIRouter, Response

from pacewire.participants import wearables
from pacewire.store.schema import utc_now
from pacewire.web.templating import person_url
from pacewire.web.views.person import read_health, read_person
from pacewire.web.visits import Coordinator
from pacewire_agent.calendars import utc_datetime, utc_minute
from pacewire_agent.errors import InputError
from pacewire_agent.protocol.wearables import Task

# Wrist counters hold back the first steps of a walk, and people lose count.
_AGREEMENT_PERCENT = 15
_ASKED = "The Pi will be asked at its next contact."

router = APIRouter()


@router.get("/participants/{participant}/wearable")
def wearable_page(visit: Coordinator, participant: str) -> Response:
    person = read_person(visit.study, participant)
    return visit.page(
        "wearable.html",
        person=person,
        health=read_health(visit.study, person),
        wearables=wearables.read_wearables(visit.study, participant),
        at_minute=utc_datetime,
        now_minute=utc_minute(utc_now()),
        walk_steps=wearables.WALK_STEPS,
        agreement_percent=_AGREEMENT_PERCENT,
    )


@router.post("/participants/{participant}/wearable")
def ask_about_wearable(visit: Coordinator, participant: str) -> Response:
    visit.if_refused(wearable_page, participant)
    study, actor, address, notice = visit.study, visit.actor, visit.text("address"), _ASKED
    match visit.text("task"):
        case Task.LISTEN:
            wearables.listen(study, participant, actor=actor)
        case Task.CHOOSE:
            wearables.choose(study, participant, address, actor=actor)
        case Task.FORGET:
            wearables.forget(study, participant, address, unpair=bool(visit.text("unpair")), actor=actor)
        case Task.BEGIN_WALK:
            wearables.begin_walk(study, participant, address, actor=actor)
            notice = "The check has begun. Walk now."
        case Task.COUNT_WALK:
            wearables.end_walk(study, participant, visit.whole("steps"), actor=actor)
        case Task.SEND_EXCHANGE:
            wearables.ask_for_exchange(study, participant, actor=actor)
        case _:
            raise InputError("Nothing was chosen to ask for.", "Use one of the buttons.")
    return visit.done(notice, person_url(participant, "/wearable"))


@router.get("/participants/{participant}/wearable/exchange")
def download_exchange(visit: Coordinator, participant: str) -> Response:
    visit.if_refused(wearable_page, participant)
    text = wearables.exchange_text(visit.study, participant, actor=visit.actor)
    headers = {"Content-Disposition": 'attachment; filename="wearable-exchange.txt"'}
    return Response(text, media_type="text/plain", headers=headers)
