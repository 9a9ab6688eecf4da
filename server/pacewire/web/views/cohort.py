"""The list of people. It reads their summaries, and the days of those on the page alone."""

import datetime as dt
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from pacewire.store.people import Row
from pacewire.store.tables import days, devices, link_use, participants, stores
from pacewire.store.trend_tables import summaries
from pacewire.study import Study
from pacewire.web.views.calendar import Day, expected_dates, read_days
from pacewire.web.views.paging import Paging

PAGE_SIZE = 25
SHOWN_DAYS = 42
LINK_DAYS = 30
# A mistyped year can be so early that there are no days before it to show.
_EARLIEST = dt.date(1900, 1, 1)

_IN_USE = sa.and_(devices.c.participant_id == participants.c.id, devices.c.revoked_at.is_(None))
PEOPLE = participants.outerjoin(summaries).outerjoin(devices, _IN_USE)
PERSON_COLUMNS: tuple[Any, ...] = (
    participants,
    *(column for column in summaries.c if column.name not in ("participant_id", "recent_values")),
    devices.c.login.label("pi"),
    devices.c.heard_at,
)

GROUPS: dict[str, tuple[str, sa.ColumnElement[bool]]] = {
    "": ("Everybody", sa.true()),
    "active": ("Not withdrawn", participants.c.withdrawn_at.is_(None)),
    "alarm": ("With an alarm", summaries.c.alarm_date.is_not(None)),
    "adherence": ("Missed the wear rule", summaries.c.adherent_periods < summaries.c.periods),
    "no-days": ("No days yet", summaries.c.days.is_(None)),
    "withdrawn": ("Withdrawn", participants.c.withdrawn_at.is_not(None)),
}
ORDERS = {
    "": "Study ID",
    "adherence": "Lowest adherence",
    "heard": "Longest silent",
    "link": "Most link use",
}


@dataclass(frozen=True)
class Member:
    person: Row
    days: list[Day]
    link_bytes: int | None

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
    sums = ("days", "valid_days", "periods", "adherent_periods")
    query = sa.select(
        sa.func.count().label("people"),
        sa.func.count(participants.c.withdrawn_at).label("withdrawn"),
        sa.func.count(summaries.c.alarm_date).label("alarms"),
        *(sa.func.coalesce(sa.func.sum(summaries.c[name]), 0).label(name) for name in sums),
    ).select_from(participants.outerjoin(summaries))
    carried = sa.select(sa.func.sum(stores.c.uplink_bytes), sa.func.sum(stores.c.source_bytes))
    with study.store.reading() as db:
        uplink, source = (None if total is None else int(total) for total in db.execute(carried).one())
        return db.execute(query).one()._asdict() | {"uplink_bytes": uplink, "source_bytes": source}


def list_cohort(
    study: Study, *, search: str, group: str, order: str, page: int, until: dt.date | None, aligned: bool
) -> Listing:
    """`aligned` gives everybody the same dates. Otherwise each person's end with their own last day."""
    chosen = [GROUPS.get(group, GROUPS[""])[1], participants.c.study_id.icontains(search, autoescape=True)]
    keys = {
        "adherence": (summaries.c.adherent_periods / sa.func.nullif(summaries.c.periods, 0)).nulls_last(),
        "heard": sa.func.coalesce(devices.c.heard_at, devices.c.enrolled_at).nulls_last(),
        "link": _link_bytes(participants.c.id).desc().nulls_last(),
    }
    query = sa.select(*PERSON_COLUMNS).select_from(PEOPLE).where(*chosen)
    query = query.order_by(*([keys[order]] if order in keys else []), participants.c.study_id)
    measure = shown_measure(study)
    with study.store.reading() as db:
        total = db.scalar(
            sa.select(sa.func.count()).select_from(participants.outerjoin(summaries)).where(*chosen)
        )
        paging, newest = Paging(total or 0, PAGE_SIZE, page), _newest_date(db, *chosen)
        last = max(min(until or newest, newest), _EARLIEST)
        people = db.execute(query.limit(PAGE_SIZE).offset(paging.offset)).all()
        members = [_member(db, person, measure, last if aligned else None, newest) for person in people]
    return Listing(members, paging, measure, last, newest)


def members_named(study: Study, names: Collection[str]) -> dict[str, Member]:
    query = sa.select(*PERSON_COLUMNS).select_from(PEOPLE).where(participants.c.study_id.in_(names))
    with study.store.reading() as db:
        measure, newest = shown_measure(study), _newest_date(db)
        return {row.study_id: _member(db, row, measure, None, newest) for row in db.execute(query).all()}


def shown_measure(study: Study) -> str:
    return next(iter(study.settings.trends.measures), "steps")


def _newest_date(db: sa.Connection, *chosen: sa.ColumnElement[bool]) -> dt.date:
    """Yesterday, unless these people's days all lie further back than the page reaches."""
    yesterday = dt.date.today() - dt.timedelta(days=1)
    query = sa.select(sa.func.max(summaries.c.last_date)).join(participants).where(*chosen)
    latest: dt.date = db.scalar(query) or yesterday
    return latest if (yesterday - latest).days >= SHOWN_DAYS else max(latest, yesterday)


def _member(db: sa.Connection, person: Row, measure: str, last: dt.date | None, newest: dt.date) -> Member:
    expected = expected_dates(person, person.first_date, person.last_date)
    last = last or (max(min(expected[1], newest), _EARLIEST) if person.last_date else newest)
    span = last - dt.timedelta(days=SHOWN_DAYS - 1), last
    carried = db.scalar(sa.select(_link_bytes(person.id)))
    return Member(person, read_days(db, person.id, measure, span, expected), carried and int(carried))


def _link_bytes(person_id: sa.Column[int] | int) -> sa.ScalarSelect[int]:
    recent = link_use.c.date > dt.date.today() - dt.timedelta(days=LINK_DAYS)
    total = sa.func.sum(link_use.c.uplink_bytes + link_use.c.source_bytes)
    return sa.select(total).where(link_use.c.participant_id == person_id, recent).scalar_subquery()


def has_days(study: Study) -> bool:
    with study.store.reading() as db:
        return db.scalar(sa.select(days.c.participant_id).limit(1)) is not None
