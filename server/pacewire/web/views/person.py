"""One participant: who they are, their Pi, and what has been written about them."""

import datetime as dt
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from pacewire.participants.agent_settings import latest_version, wanted_content
from pacewire.participants.call_log import read_timeline
from pacewire.participants.schedules import read_schedules
from pacewire.store.people import Row, current_device, find_participant
from pacewire.store.tables import commands, days, events, link_use, minutes, participants
from pacewire.study import Study
from pacewire.web.views.cohort import LINK_DAYS, PEOPLE, PERSON_COLUMNS
from pacewire_agent.protocol.control import Cause
from pacewire_agent.protocol.releases import known_settings, unknown_settings

_CAUSE_WORDS = {
    Cause.NOT_WORN: "The tracker is not being worn",
    Cause.NOT_SYNCED: "The tracker has not synced",
    Cause.BATTERY_LOW: "The tracker's battery is low",
    Cause.OUT_OF_RANGE: "The sensor is out of range",
    Cause.CONSENT_NEEDED: "Google consent is needed",
    Cause.DISK_FULL: "The disk is full",
    Cause.CLOCK_WRONG: "The clock is wrong",
    Cause.NO_SOURCE: "No tracker is linked",
    Cause.SOURCE_FAILED: "Reading the tracker fails",
    Cause.STORE_RESET: "Its database was started afresh",
    Cause.MEASURES_FAILED: "The days cannot be worked out",
    Cause.CLIENT_REFUSED: "Google refuses the study's secret",
    Cause.MEMORY_LOW: "The wearable's memory will soon be full",
    Cause.KEY_LOST: "The wearable must be paired again",
    Cause.SOURCE_PARTIAL: "Google holds back some of the data",
}


@dataclass(frozen=True)
class Health:
    device: Row
    causes: list[str]
    link: Row  # contacts, uplink_bytes and source_bytes over LINK_DAYS
    settings_waiting: bool
    settings_unknown: list[str]  # those that its release is too old for
    commands: list[Row]
    minute_days: int
    link_days: int = LINK_DAYS


def read_person(study: Study, participant: str) -> Row:
    """Their own columns with their summary's, `pi` and `heard_at`."""
    with study.store.reading() as db:
        theirs = participants.c.id == find_participant(db, participant).id
        return db.execute(sa.select(*PERSON_COLUMNS).select_from(PEOPLE).where(theirs)).one()


def read_health(study: Study, person: Row) -> Health | None:
    """None for a person with no Pi."""
    recent = link_use.c.date > dt.date.today() - dt.timedelta(days=LINK_DAYS)
    carried = (
        sa.func.sum(link_use.c[name]).label(name) for name in ("contacts", "uplink_bytes", "source_bytes")
    )
    with study.store.reading() as db:
        if (device := current_device(db, person.id)) is None:
            return None
        latest = latest_version(db, person.id)
        wanted = wanted_content(db, study.settings, person)
        current = latest and latest.content == known_settings(device.agent_version, wanted)
        asked = sa.select(commands).where(commands.c.device_id == device.id).order_by(commands.c.id.desc())
        return Health(
            device=device,
            causes=[words for cause, words in _CAUSE_WORDS.items() if (device.causes or 0) & cause],
            link=db.execute(sa.select(*carried).where(link_use.c.participant_id == person.id, recent)).one(),
            settings_waiting=not (latest and current and latest.version == device.settings_version),
            settings_unknown=unknown_settings(device.agent_version, wanted) if device.status_at else [],
            commands=list(db.execute(asked.limit(10))),
            minute_days=db.scalar(sa.select(sa.func.count()).where(minutes.c.participant_id == person.id))
            or 0,
        )


def read_remarks(study: Study, person: Row) -> dict[str, Any]:
    """Their timeline and the Pi's events, newest first, and their visits."""
    latest = sa.select(events).where(events.c.participant_id == person.id).order_by(events.c.date.desc())
    with study.store.reading() as db:
        schedule = read_schedules(db, study.settings.design, [person.id])[person.id]
        valid = set(
            db.scalars(sa.select(days.c.date).where(days.c.participant_id == person.id, days.c.valid))
        )
        found = list(db.execute(latest.limit(5)))
    tallies = [(visit, schedule.tally(valid, visit.start, visit.end)) for visit in schedule.visits]
    return {
        "entries": read_timeline(study, person),
        "events": found,
        "visits": [(visit, tally, schedule.visit_state(visit, tally.valid_days)) for visit, tally in tallies],
    }
