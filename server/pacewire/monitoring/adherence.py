"""Keeping each person's adherence in step with their days, and with the calendar.

A day that never arrives changes nothing in the store, so a row also goes stale at its person's midnight.
"""

import datetime as dt
import threading
from collections.abc import Collection, Mapping, Sequence
from statistics import fmean
from typing import Any

import msgspec
import sqlalchemy as sa

from pacewire.cohort.schedule import Period, Schedule, days_on
from pacewire.participants.schedules import local_time, read_schedules
from pacewire.store.facts import read_fact, write_fact
from pacewire.store.schema import upsert, utc_now
from pacewire.store.tables import days, participants
from pacewire.store.trial_tables import adherence, visit_states
from pacewire.study import Study
from pacewire.study.settings import StudySettings

RECENT_VALID_DAYS = 7
_PEOPLE_PER_COMMIT = 100
_MOST_WEEKS = 1600
_RULES_FACT = "adherence-rules"
_VALID_DAYS = sa.select(days.c.date, days.c.steps).where(
    days.c.participant_id == sa.bindparam("person"), days.c.valid
)


def refresh_adherence(
    study: Study, stop: threading.Event | None = None, now: dt.datetime | None = None
) -> None:
    study, settings, now = study.whole, study.settings, now or utc_now()
    _notice_new_rules(study, settings)
    stale = sa.or_(
        adherence.c.changes.is_(None),
        adherence.c.changes != participants.c.changes,
        # One that lies too far ahead was worked out before the clock was put back.
        ~adherence.c.stale_at.between(now + dt.timedelta(seconds=1), now + dt.timedelta(days=2)),
    )
    with study.store.reading() as db:
        query = sa.select(participants.c.id).outerjoin(adherence).where(stale)
        ids = db.scalars(query.order_by(participants.c.id)).all()
    for start in range(0, len(ids), _PEOPLE_PER_COMMIT):
        if stop and stop.is_set():
            return
        _refresh_people(study, settings, ids[start : start + _PEOPLE_PER_COMMIT], now)


def _rules(settings: StudySettings) -> str:
    return msgspec.json.encode([settings.adherence, settings.design]).decode()


def _notice_new_rules(study: Study, settings: StudySettings) -> None:
    with study.store.reading() as db:
        unchanged = read_fact(db, _RULES_FACT) == _rules(settings)
    if not unchanged:
        with study.store.writing() as db:
            db.execute(sa.update(adherence).values(changes=0))
            write_fact(db, _RULES_FACT, _rules(settings))


def _refresh_people(study: Study, settings: StudySettings, ids: Sequence[int], now: dt.datetime) -> None:
    people = sa.select(participants.c.id, participants.c.changes, participants.c.timezone)
    people = people.where(participants.c.id.in_(ids)).order_by(participants.c.id)
    rows, visits = {}, {}
    with study.store.reading() as db:
        # Counted before the days are read, so a day that arrives in between leaves its person stale.
        seen = {row.id: row for row in db.execute(people)}
        for person, schedule in read_schedules(db, settings.design, seen, now).items():
            steps = {row[0]: row[1] for row in db.execute(_VALID_DAYS, {"person": person}).all()}
            key = {"participant_id": person}
            clock = {
                "changes": seen[person].changes,
                "stale_at": _stale_at(schedule, seen[person].timezone, now),
            }
            rows[person] = key | clock | _adherence(schedule, steps, settings)
            visits[person] = [key | state for state in _visit_states(schedule, steps)]
    with study.store.writing() as db:
        kept = rows.keys() & set(db.scalars(people.with_for_update()))  # without anyone erased meanwhile
        if read_fact(db, _RULES_FACT) == _rules(settings):
            upsert(db, adherence, [rows[person] for person in kept])
            db.execute(sa.delete(visit_states).where(visit_states.c.participant_id.in_(kept)))
            upsert(db, visit_states, [state for person in kept for state in visits[person]])


def _stale_at(schedule: Schedule, timezone: str | None, now: dt.datetime) -> dt.datetime | None:
    if schedule.end and schedule.end < schedule.today:
        return None
    return dt.datetime.combine(days_on(schedule.today, 1), dt.time(), local_time(timezone, now).tzinfo)


def _adherence(
    schedule: Schedule, steps: Mapping[dt.date, int | None], settings: StudySettings
) -> dict[str, Any]:
    periods, met = schedule.rule_kept(steps, settings.adherence.valid_days, settings.adherence.period_days)
    study = Period("study", schedule.start, schedule.last)
    weeks, begun = schedule.blocks(steps, study, 7), min(-(-study.days // 7), _MOST_WEEKS)
    recent = [date for date in schedule.owed() if date in steps][-RECENT_VALID_DAYS:]
    return {
        "start_date": schedule.start,
        **schedule.tally(steps)._asdict(),
        "periods": periods,
        "adherent_periods": met,
        "weeks": bytes(count for week in range(begun) for count in weeks.get(week, (0, 0))),
        "recent_steps": _mean(steps, recent, 1),
    }


def _visit_states(schedule: Schedule, steps: Mapping[dt.date, int | None]) -> list[dict[str, Any]]:
    states = []
    for visit in schedule.visits:
        valid = [date for date in schedule.owed(visit.start, visit.end) if date in steps]
        mean = _mean(steps, valid, schedule.design.min_valid_days)
        states.append(
            {"visit": visit.name, "state": schedule.visit_state(visit, len(valid)).value, "steps": mean}
        )
    return states


def _mean(steps: Mapping[dt.date, int | None], dates: Collection[dt.date], fewest: int) -> float | None:
    values = [count for date in dates if (count := steps[date]) is not None]
    return fmean(values) if len(values) >= fewest else None
