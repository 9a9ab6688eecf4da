"""Reading what the rules need: a few queries for a whole batch of people."""

import datetime as dt
from collections import defaultdict
from collections.abc import Collection
from typing import Any

import sqlalchemy as sa

from pacewire.alerts.causes import ALARM_CAUSES
from pacewire.alerts.outages import read_outages
from pacewire.alerts.owed import Owed, visit_under_way
from pacewire.alerts.rules import InvalidDay, OpenAlarm, PiStatus, Situation
from pacewire.cohort.schedule import arrived_state
from pacewire.cohort.validity import valid_day_words
from pacewire.participants.schedules import read_schedules
from pacewire.store.days import in_study, marked
from pacewire.store.hosted import IS_HOSTED
from pacewire.store.link_tables import google_links, invitations
from pacewire.store.schema import utc_now
from pacewire.store.tables import IMPORTED_RANK, days, devices, participants
from pacewire.store.trend_tables import alarms, summaries
from pacewire.study.settings import StudySettings
from pacewire_agent.calendars import find_zone
from pacewire_agent.protocol.releases import FIRST_RELEASE

_IN_USE = sa.and_(devices.c.participant_id == participants.c.id, devices.c.revoked_at.is_(None))
_PEOPLE = sa.select(
    *(participants.c[name] for name in ("id", "timezone", "start_date", "end_date", "withdrawn_at")),
    participants.c.own_settings,
    devices.c.enrolled_at,
    devices.c.heard_at,
    devices.c.status_at,
    *(devices.c[name] for name in PiStatus._fields[1:]),
).select_from(participants.outerjoin(devices, _IN_USE))

# The summaries say where to start, so that no more than the end of anybody's days is read.
_LAST_VALID = sa.func.coalesce(summaries.c.last_valid_date, dt.date.min)
_INVALID_DAYS = (
    sa.select(participants.c.id, days.c.valid, *(days.c[name] for name in InvalidDay._fields))
    .select_from(participants.join(summaries).join(days, days.c.participant_id == participants.c.id))
    .where(summaries.c.last_finished_date > _LAST_VALID, participants.c.withdrawn_at.is_(None))
    .where(
        days.c.date > _LAST_VALID, in_study(), days.c.store_rank != IMPORTED_RANK, days.c.valid | ~marked()
    )
    .order_by(participants.c.id, days.c.date)
)
_EARLIER = alarms.alias()
_FURTHER = sa.exists().where(
    _EARLIER.c.participant_id == alarms.c.participant_id,
    _EARLIER.c.measure == alarms.c.measure,
    _EARLIER.c.recovered == alarms.c.date,
)
_ALARMS = (
    sa.select(participants.c.id, *(alarms.c[name] for name in OpenAlarm._fields[:-1]), _FURTHER)
    .select_from(alarms.join(participants))
    .where(alarms.c.recovered.is_(None))
    .where(
        # One found in an imported history calls for nothing until a Pi's valid days bear it out.
        sa.exists().where(
            days.c.participant_id == alarms.c.participant_id,
            days.c.date >= alarms.c.date,
            days.c.store_rank != IMPORTED_RANK,
            days.c.valid,
        )
    )
)
_LAST_FINISHED = sa.select(
    participants.c.id,
    sa.select(days.c.date)
    .where(days.c.participant_id == participants.c.id, days.c.finished)
    .order_by(days.c.date.desc())
    .limit(1)
    .scalar_subquery(),
)
_VISIT_DAYS = sa.select(days.c.date, days.c.finished, days.c.valid, days.c.wear_minutes).where(
    days.c.participant_id == sa.bindparam("person"), days.c.date >= sa.bindparam("first")
)


def _read_owed(
    db: sa.Connection, settings: StudySettings, ids: Collection[int], now: dt.datetime | None
) -> dict[int, Owed]:
    last_finished = {row[0]: row[1] for row in db.execute(_LAST_FINISHED.where(participants.c.id.in_(ids)))}
    owed = {}
    for person, schedule in read_schedules(db, settings.design, ids, now).items():
        visit = visit_under_way(schedule)
        rows = db.execute(_VISIT_DAYS, {"person": person, "first": visit.start}).all() if visit else ()
        states = {date: arrived_state(*facts) for date, *facts in rows}
        owed[person] = Owed(schedule, last_finished.get(person), states)
    return owed


def _read_links(db: sa.Connection, ids: Collection[int], now: dt.datetime) -> dict[int, dict[str, Any]]:
    """The members of `Situation` that tell of their agent and their Google account."""
    other = google_links.alias()
    shared = sa.exists().where(
        other.c.account_digest == google_links.c.account_digest,
        other.c.participant_id != google_links.c.participant_id,
    )
    live = invitations.c.used_at.is_(None) & (invitations.c.expires_at > now)
    query = sa.select(
        devices.c.participant_id,
        IS_HOSTED.label("hosted"),
        google_links.c.token.is_not(None).label("has_token"),
        invitations.c.made_at.label("invited_at"),
        sa.case((shared, google_links.c.linked_at)).label("shared_since"),
        (sa.func.coalesce(devices.c.agent_version, "") == FIRST_RELEASE).label("first_release"),
        sa.select(participants.c.two_pis_at).filter_by(id=devices.c.participant_id).label("two_pis_at"),
    ).select_from(
        devices.outerjoin(google_links, google_links.c.participant_id == devices.c.participant_id).outerjoin(
            invitations, (invitations.c.participant_id == devices.c.participant_id) & live
        )
    )
    rows = db.execute(query.where(devices.c.participant_id.in_(ids), devices.c.revoked_at.is_(None)))
    return {row[0]: dict(zip(row._fields[1:], row[1:], strict=True)) for row in rows}


def unrecovered_outcome(db: sa.Connection, person: int, cause: str, since: dt.date) -> str | None:
    """How the alarm behind an alert closed, if the person is not known to be back at their old level."""
    if cause not in ALARM_CAUSES:
        return None
    heart = alarms.c.measure == "resting_hr"
    query = sa.select(alarms.c.outcome).where(
        alarms.c.participant_id == person,
        heart if cause == "resting-hr-rising" else ~heart,
        alarms.c.recovered >= since,
    )
    outcome: str | None = db.scalar(query.order_by(alarms.c.recovered.desc()).limit(1))
    return outcome if outcome in ("new baseline", "lapsed") else None


def read_situations(
    db: sa.Connection, settings: StudySettings, ids: Collection[int], now: dt.datetime | None = None
) -> dict[int, Situation]:
    these = participants.c.id.in_(ids)
    invalid_days: dict[int, list[InvalidDay]] = defaultdict(list)
    for person, valid, *day in db.execute(_INVALID_DAYS.where(these)):
        # A valid day here is one that the summary has yet to hear of.
        if valid:
            invalid_days[person].clear()
        else:
            invalid_days[person].append(InvalidDay(*day))
    open_alarms: dict[int, list[OpenAlarm]] = defaultdict(list)
    for person, *alarm in db.execute(_ALARMS.where(these)):
        open_alarms[person].append(OpenAlarm(*alarm))

    situations, outages, owed = {}, read_outages(db), _read_owed(db, settings, ids, now)
    valid_day, links = valid_day_words(settings.measures), _read_links(db, ids, now or utc_now())
    for person, zone, start, end, withdrawn, own, issued, heard, *status in db.execute(_PEOPLE.where(these)):
        link = (own or {}).get("link", {})
        situations[person] = Situation(
            pi_issued_at=issued,
            zone=find_zone(zone) if zone else dt.UTC,
            start_date=start,
            end_date=end,
            withdrawn=withdrawn is not None,
            contacts_per_day=link.get("contacts_per_day", settings.link.contacts_per_day),
            heard_at=heard,
            status=PiStatus(*status) if status[0] else None,
            invalid_days=invalid_days.get(person, ()),
            alarms=open_alarms.get(person, ()),
            outages=outages,
            owed=owed.get(person),
            **links.get(person, {}),
            valid_day=valid_day_words(settings.measures, own.get("measures")) if own else valid_day,
        )
    return situations
