"""Reading people's schedules, and moving one person's visit."""

import datetime as dt
from collections import defaultdict
from collections.abc import Collection, Mapping

import sqlalchemy as sa

from pacewire.cohort.design import DesignSettings
from pacewire.cohort.schedule import Schedule, days_on
from pacewire.store.people import Row, find_participant, mark_changed
from pacewire.store.schema import upsert, utc_now
from pacewire.store.tables import days, devices, marks, participants
from pacewire.store.trial_tables import moved_visits
from pacewire.study import Study, audit
from pacewire_agent.calendars import find_zone
from pacewire_agent.errors import InputError

_THEIR_DAYS = (
    days.c.participant_id == participants.c.id,
    days.c.date <= sa.func.coalesce(participants.c.end_date, dt.date.max),
)
_PEOPLE = sa.select(
    *(participants.c[name] for name in ("id", "timezone", "start_date", "end_date", "enrolled_at")),
    participants.c.withdrawn_at,
    participants.c.planned_end_date,
    sa.exists().where(devices.c.participant_id == participants.c.id).label("has_pi"),
    sa.select(sa.func.min(days.c.date)).where(*_THEIR_DAYS).scalar_subquery().label("first_date"),
    sa.select(sa.func.max(days.c.date)).where(*_THEIR_DAYS).scalar_subquery().label("last_date"),
)


def local_time(timezone: str | None, now: dt.datetime) -> dt.datetime:
    """With no zone, on the server's clock."""
    return now.astimezone(find_zone(timezone) if timezone else None)


def read_schedules(
    db: sa.Connection, design: DesignSettings, ids: Collection[int], now: dt.datetime | None = None
) -> dict[int, Schedule]:
    marked: defaultdict[int, dict[dt.date, str]] = defaultdict(dict)
    for row in db.execute(sa.select(marks).where(marks.c.participant_id.in_(ids))):
        marked[row.participant_id][row.date] = row.reason
    moved: defaultdict[int, dict[str, tuple[dt.date, dt.date]]] = defaultdict(dict)
    for row in db.execute(sa.select(moved_visits).where(moved_visits.c.participant_id.in_(ids))):
        moved[row.participant_id][row.visit] = row.first_date, row.last_date
    now = now or utc_now()
    return {
        row.id: _schedule(row, design, now, marked[row.id], moved[row.id])
        for row in db.execute(_PEOPLE.where(participants.c.id.in_(ids)))
    }


def _schedule(
    person: Row,
    design: DesignSettings,
    now: dt.datetime,
    marked: dict[dt.date, str],
    moved: dict[str, tuple[dt.date, dt.date]],
) -> Schedule:
    today, end = local_time(person.timezone, now).date(), person.end_date
    # Someone with no start, no Pi and no days is waiting for their files, and owes nothing yet.
    issued = local_time(person.timezone, person.enrolled_at).date() if person.has_pi else days_on(today, 1)
    start = person.start_date or person.first_date or issued
    planned_end = person.planned_end_date if person.withdrawn_at else end
    if person.last_date and not (planned_end or person.has_pi or person.start_date):
        # Known from files alone: nobody has said that more is to come.
        visits = Schedule(design, today, start, moved=moved).visits
        end = min(max([person.last_date, *(visit.end for visit in visits)]), end or dt.date.max)
    return Schedule(design, today, start, end, marked, moved)


def move_visit(
    study: Study, participant: str, visit: str, first: dt.date | None, last: dt.date | None, *, actor: str
) -> None:
    """Give one person's window other dates. With no `last` it keeps its length. No `first` undoes it."""
    design = study.settings.design
    planned = design.visits[visit_number(design, visit)]
    with study.store.writing() as db:
        person = find_participant(db, participant, lock=True).id
        key = {"participant_id": person, "visit": planned.name}
        if first is None:
            db.execute(sa.delete(moved_visits).filter_by(**key))
        else:
            last = last or days_on(first, planned.last_day - planned.first_day)
            upsert(db, moved_visits, [key | {"first_date": first, "last_date": last}])
        _check_window(read_schedules(db, design, [person])[person], visit_number(design, visit))
        mark_changed(db, [person])
        dates = f"{first} to {last}" if first else "as planned"
        audit.record(db, actor, "move-visit", person, f"{planned.name}: {dates}")


def rename_visits(study: Study, names: Mapping[str, str]) -> None:
    """Let the windows that were moved follow their visits' new names. An empty name drops them."""
    with study.whole.store.writing() as db:
        held = db.execute(
            sa.delete(moved_visits).where(moved_visits.c.visit.in_(names)).returning(moved_visits)
        )
        rows = held.all()
        upsert(
            db,
            moved_visits,
            [row._asdict() | {"visit": names[row.visit]} for row in rows if names[row.visit]],
        )
        mark_changed(db, {row.participant_id for row in rows})


def visit_number(design: DesignSettings, name: str) -> int:
    names = [visit.name for visit in design.visits]
    for number, known in enumerate(names):
        if known.casefold() == name.strip().casefold():
            return number
    fix = f"Choose from {', '.join(names)}." if names else "Add visits in the study's settings."
    raise InputError(f"There is no visit {name[:80]!r}.", fix)


def _check_window(schedule: Schedule, number: int) -> None:
    visit, needed = schedule.visits[number], schedule.design.min_valid_days
    if visit.days < needed:
        raise InputError(f"{visit.start} to {visit.end} cannot hold {needed} valid days.", "Check the dates.")
    if visit.moved and not schedule.start <= visit.start <= visit.end <= (schedule.end or visit.end):
        raise InputError(
            f"{visit.name} would reach outside their dates, where no days are kept.",
            "Change their first or last day first.",
        )
    for place, other in enumerate(schedule.visits):
        if (place < number and visit.start <= other.end) or (place > number and visit.end >= other.start):
            raise InputError(
                f"{visit.name} would run into or past {other.name}, {other.start} to {other.end}.",
                f"Choose other dates, or move {other.name} first.",
            )
