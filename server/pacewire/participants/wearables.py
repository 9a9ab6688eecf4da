"""A participant's Bluetooth wearables, managed through their Pi at its next contact."""

import datetime as dt
import zlib
from dataclasses import dataclass

import msgspec
import sqlalchemy as sa

from pacewire.participants.remote import queued_for, reachable_device
from pacewire.store.hosted import is_hosted
from pacewire.store.people import Row, current_device, find_participant
from pacewire.store.schema import utc_now
from pacewire.store.tables import commands
from pacewire.store.wearable_requests import HEARD_KEPT, drop_heard
from pacewire.study import Study, audit
from pacewire_agent.calendars import utc_minute
from pacewire_agent.errors import InputError
from pacewire_agent.protocol.releases import knows_command
from pacewire_agent.protocol.wearables import (
    LONGEST_WALK_MINUTES,
    WEARABLE_ACTION,
    Answer,
    Chosen,
    Request,
    Task,
)

WALK_STEPS = 200
_MOST_WALK_STEPS = 10_000
_MOST_EXCHANGE_TEXT_BYTES = 2_000_000


@dataclass(frozen=True)
class Errand:
    """The latest request of one kind."""

    order: int
    request: Request
    asked_at: dt.datetime
    answered_at: dt.datetime | None
    answer: Answer | None  # None too once a list of what was heard has been dropped
    counted_steps: int | None


@dataclass(frozen=True)
class Wearables:
    chosen: list[Chosen]
    errands: dict[str, Errand]
    obstacle: str | None  # why this person's Pi cannot be asked

    @property
    def walk_began_at(self) -> dt.datetime | None:
        """Of a walk that is under way."""
        began, ended = self.errands.get(Task.BEGIN_WALK), self.errands.get(Task.COUNT_WALK)
        if began is None or (ended and ended.order > began.order):
            return None
        return (
            began.asked_at
            if utc_now() - began.asked_at <= dt.timedelta(minutes=LONGEST_WALK_MINUTES)
            else None
        )


def read_wearables(study: Study, participant: str) -> Wearables:
    with study.store.reading() as db:
        return _read(db, current_device(db, find_participant(db, participant).id))


def listen(study: Study, participant: str, *, actor: str) -> None:
    """Ask which supported wearables the Pi can hear. The answer is held for an hour, or until a choice."""
    _ask(study, participant, Request(Task.LISTEN), actor)


def choose(study: Study, participant: str, address: str, *, actor: str) -> None:
    _ask(study, participant, Request(Task.CHOOSE, address), actor)


def forget(study: Study, participant: str, address: str, *, unpair: bool = False, actor: str) -> None:
    """A wearable that pairs only once keeps its key unless `unpair` is given."""
    _ask(study, participant, Request(Task.FORGET, address, unpair), actor)


def begin_walk(study: Study, participant: str, address: str, *, actor: str) -> None:
    _ask(study, participant, Request(Task.BEGIN_WALK, address), actor)


def end_walk(study: Study, participant: str, counted_steps: int | None, *, actor: str) -> None:
    """Ask for the wearable's steps since `begin_walk`, to set beside those that the walker counted."""
    if counted_steps is None or not 1 <= counted_steps <= _MOST_WALK_STEPS:
        raise InputError("The steps counted are missing or implausible.", f"Give 1 to {_MOST_WALK_STEPS:,}.")
    wearables = read_wearables(study, participant)
    if (began := wearables.walk_began_at) is None:
        raise InputError(f"No walk was begun in the last {LONGEST_WALK_MINUTES} minutes.", "Start it again.")
    address = wearables.errands[Task.BEGIN_WALK].request.address
    request = Request(Task.COUNT_WALK, address, False, utc_minute(began), utc_minute(utc_now()) + 1)
    _ask(study, participant, request, actor, counted_steps=counted_steps)


def ask_for_exchange(study: Study, participant: str, *, actor: str) -> None:
    _ask(study, participant, Request(Task.SEND_EXCHANGE), actor)


def exchange_text(study: Study, participant: str, *, actor: str) -> bytes:
    errand = read_wearables(study, participant).errands.get(Task.SEND_EXCHANGE)
    if not (errand and errand.answer and errand.answer.exchange):
        raise InputError("The Pi has sent no exchange.", "Ask for it first.")
    try:
        text = zlib.decompressobj(wbits=31).decompress(errand.answer.exchange, _MOST_EXCHANGE_TEXT_BYTES)
    except zlib.error:
        raise InputError("The exchange arrived damaged.", "Ask for it again.") from None
    with study.store.writing() as db:
        audit.record(db, actor, "wearable", find_participant(db, participant).id, "download-exchange")
    return text


def drop_old_lists(study: Study) -> None:
    with study.store.writing() as db:
        drop_heard(db, commands.c.answered_at < utc_now() - HEARD_KEPT)


def _ask(study: Study, participant: str, request: Request, actor: str, **notes: int) -> None:
    try:
        members = msgspec.to_builtins(request)
        msgspec.convert(members, Request)
    except msgspec.ValidationError:
        raise InputError("That is no Bluetooth address.", "Choose a wearable from the list.") from None
    with study.store.writing() as db:
        device = reachable_device(db, participant)
        if obstacle := _obstacle(device):
            raise InputError(obstacle)
        own = commands.c.device_id == device.id
        if request.task in (Task.LISTEN, Task.CHOOSE):
            drop_heard(db, own)
        row = {"action": WEARABLE_ACTION, "task": request.task, "request": members | notes}
        db.execute(sa.insert(commands), queued_for(device) | row)
        audit.record(db, actor, "wearable", device.participant_id, request.task)


def _obstacle(device: "Row | None") -> str | None:
    if device is None or is_hosted(device.login):
        return "A Bluetooth wearable needs a Pi, and they have none."
    if device.agent_version is None:
        return "Their Pi has not been in touch yet. Plug it in first."
    if not knows_command(device.agent_version, WEARABLE_ACTION):
        return f"Their Pi has release {device.agent_version}, which cannot be asked this. Update it first."
    return None


def _read(db: sa.Connection, device: "Row | None") -> Wearables:
    if device is None:
        return Wearables([], {}, _obstacle(device))
    own = commands.c.device_id == device.id, commands.c.task.is_not(None)
    latest = sa.select(sa.func.max(commands.c.id)).where(*own).group_by(commands.c.task)
    errands = {
        row.task: _errand(row) for row in db.execute(sa.select(commands).where(commands.c.id.in_(latest)))
    }
    return Wearables(msgspec.convert(device.wearables or [], list[Chosen]), errands, _obstacle(device))


def _errand(row: Row) -> Errand:
    held = row.answer and (row.task != Task.LISTEN or utc_now() - row.answered_at < HEARD_KEPT)
    answer = msgspec.msgpack.decode(row.answer, type=Answer) if held else None
    request = msgspec.convert(row.request, Request)
    return Errand(row.id, request, row.queued_at, row.answered_at, answer, row.request.get("counted_steps"))
