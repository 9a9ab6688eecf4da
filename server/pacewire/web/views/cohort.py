"""The list of people. It reads their summaries, and the days of those on the page alone."""

import datetime as dt
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from pacewire.cohort.schedule import Schedule
from pacewire.participants.schedules import read_schedules
from pacewire.store.people import Row
from pacewire.store.tables import days, devices, participants
from pacewire.store.trend_tables import summaries
from pacewire.store.trial_tables import adherence, allocations
from pacewire.study import Study
from pacewire.web.views.calendar import Day, read_days
from pacewire.web.views.paging import Paging

PAGE_SIZE = 25
SHOWN_DAYS = 42
LINK_DAYS = 30
# A mistyped year can be so early that there are no days before it to show.
_EARLIEST = dt.date(1900, 1, 1)

_IN_USE = sa.and_(devices.c.participant_id == participants.c.id, devices.c.revoked_at.is_(None))
_SUMMED = participants.outerjoin(summaries).outerjoin(adherence)
PEOPLE = _SUMMED.outerjoin(allocations).outerjoin(devices, _IN_USE)
_OWED = (
    *(adherence.c[name] for name in ("expected_days", "excused_days", "periods", "adherent_periods")),
    adherence.c.valid_days.label("kept_days"),  # the valid ones among the expected
)
PERSON_COLUMNS: tuple[Any, ...] = (
    participants,
    *(column for column in summaries.c if column.name not in ("participant_id", "recent_values")),
    devices.c.login.label("pi"),
    devices.c.heard_at,
    devices.c.last_sync_at,
    devices.c.battery_percent,
    *_OWED,
    adherence.c.recent_steps,
    allocations.c.arm,
)

GROUPS: dict[str, tuple[str, sa.ColumnElement[bool]]] = {
    "": ("Everybody", sa.true()),
    "active": ("Not withdrawn", participants.c.withdrawn_at.is_(None)),
    "alarm": ("With an alarm", summaries.c.alarm_date.is_not(None)),
    "adherence": ("Missed the wear rule", adherence.c.adherent_periods < adherence.c.periods),
    "no-days": ("No days yet", summaries.c.days.is_(None)),
    "withdrawn": ("Withdrawn", participants.c.withdrawn_at.is_not(None)),
}
ORDERS = {
    "": "Alarms first",
    "id": "Study ID",
    "change": "Largest fall",
    "adherence": "Lowest adherence",
    "heard": "Longest silent",
    "steps": "Fewest steps",
    "synced": "Longest unsynced",
    "battery": "Lowest battery",
}


@dataclass(frozen=True)
class Member:
    person: Row
    days: list[Day]

    @property
    def ended(self) -> dt.date | None:
        """Where `days` end, if that is before yesterday."""
        return last if (dt.date.today() - (last := self.days[-1].date)).days > 1 else None

    @property
    def highest(self) -> int:
        return max((day.value or 0 for day in self.days), default=0)


@dataclass(frozen=True)
class Listing:
    members: list[Member]
    paging: Paging
    measure: str
    last_date: dt.date
    newest_date: dt.date

    @property
    def dates(self) -> list[dt.date]:
        return [self.last_date - dt.timedelta(days=back) for back in reversed(range(SHOWN_DAYS))]

    @property
    def earlier(self) -> dt.date:
        return self.last_date - dt.timedelta(days=SHOWN_DAYS)

    @property
    def later(self) -> dt.date:
        return min(self.last_date + dt.timedelta(days=SHOWN_DAYS), self.newest_date)


def cohort_totals(study: Study) -> dict[str, Any]:
    sums = (summaries.c.days, summaries.c.valid_days, *_OWED)
    query = sa.select(
        sa.func.count().label("people"),
        sa.func.count(participants.c.withdrawn_at).label("withdrawn"),
        sa.func.count(summaries.c.alarm_date).label("alarms"),
        *(sa.func.coalesce(sa.func.sum(column), 0).label(column.name) for column in sums),
    ).select_from(_SUMMED)
    with study.store.reading() as db:
        return db.execute(query).one()._asdict()


def list_cohort(
    study: Study, *, search: str, group: str, order: str, page: int, until: dt.date | None, aligned: bool
) -> Listing:
    """`aligned` gives everybody the same dates. Otherwise each person's end with their own last day."""
    chosen = [GROUPS.get(group, GROUPS[""])[1], participants.c.study_id.icontains(search, autoescape=True)]
    keys = {
        "": summaries.c.alarm_priority.desc().nulls_last(),
        "change": summaries.c.change_percent.nulls_last(),
        "adherence": (adherence.c.valid_days / sa.func.nullif(adherence.c.expected_days, 0)).nulls_last(),
        "heard": sa.func.coalesce(devices.c.heard_at, devices.c.enrolled_at).nulls_last(),
        "steps": adherence.c.recent_steps.nulls_last(),
        "synced": devices.c.last_sync_at.nulls_last(),
        "battery": devices.c.battery_percent.nulls_last(),
    }
    query = sa.select(*PERSON_COLUMNS).select_from(PEOPLE).where(*chosen)
    query = query.order_by(*([keys[order]] if order in keys else []), participants.c.study_id)
    measure = shown_measure(study)
    with study.store.reading() as db:
        total = db.scalar(sa.select(sa.func.count()).select_from(_SUMMED).where(*chosen))
        paging, newest = Paging(total or 0, PAGE_SIZE, page), _newest_date(db, *chosen)
        last = max(min(until or newest, newest), _EARLIEST)
        people = db.execute(query.limit(PAGE_SIZE).offset(paging.offset)).all()
        members = _members(db, study, people, last if aligned else None, newest)
    return Listing(members, paging, measure, last, newest)


def members_named(study: Study, names: Collection[str]) -> dict[str, Member]:
    query = sa.select(*PERSON_COLUMNS).select_from(PEOPLE).where(participants.c.study_id.in_(names))
    with study.store.reading() as db:
        members = _members(db, study, db.execute(query).all(), None, _newest_date(db))
    return {member.person.study_id: member for member in members}


def shown_measure(study: Study) -> str:
    return next(iter(study.settings.trends.measures), "steps")


def _newest_date(db: sa.Connection, *chosen: sa.ColumnElement[bool]) -> dt.date:
    """Yesterday, unless these people's days all lie further back than the page reaches."""
    yesterday = dt.date.today() - dt.timedelta(days=1)
    query = sa.select(sa.func.max(summaries.c.last_date)).select_from(_SUMMED).where(*chosen)
    latest: dt.date = db.scalar(query) or yesterday
    return latest if (yesterday - latest).days >= SHOWN_DAYS else max(latest, yesterday)


def _members(
    db: sa.Connection, study: Study, people: Sequence[Row], last: dt.date | None, newest: dt.date
) -> list[Member]:
    settings, measure = study.settings, shown_measure(study)
    schedules = read_schedules(db, settings.design, [person.id for person in people])

    def member(person: Row, schedule: Schedule) -> Member:
        own_last = max(schedule.last, person.last_date or schedule.last)
        end = last or (max(min(own_last, newest), _EARLIEST) if person.last_date else newest)
        span = end - dt.timedelta(days=SHOWN_DAYS - 1), end
        return Member(person, read_days(db, person.id, measure, span, schedule))

    return [member(person, schedules[person.id]) for person in people if person.id in schedules]


def has_days(study: Study) -> bool:
    with study.store.reading() as db:
        return db.scalar(sa.select(days.c.participant_id).limit(1)) is not None
