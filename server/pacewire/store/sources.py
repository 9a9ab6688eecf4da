"""Where each day came from, and which days are in doubt because two Pis share one enrolment file."""

import datetime as dt
from collections import defaultdict
from enum import StrEnum

import sqlalchemy as sa

from pacewire.store.hosted import IS_HOSTED
from pacewire.store.people import mark_changed
from pacewire.store.schema import utc_now
from pacewire.store.tables import IMPORTED_RANK, days, devices, marks, outranked, stores
from pacewire_agent.protocol.messages import Kind

# The reason of the marks that keep such days out of tests, and the alert's cause.
TWO_PIS = "two-pis"
_AUTHOR = "Pacewire"


class Verdict(StrEnum):
    """Whose a store's days are."""

    OWN = "own"
    OTHER = "other"
    NOBODY = "nobody"


def pi_source(rank: int) -> str:
    return f"pi-{rank}"


def source_of(table: sa.Table) -> sa.ColumnElement[str]:
    """import, pi-N or hosted-N, where N numbers the agents' databases in the order they were first heard."""
    rank = table.c.store_rank
    hosted = sa.exists().where(stores.c.rank == rank, stores.c.device_id == devices.c.id, IS_HOSTED)
    numbered = sa.case((hosted, "hosted-"), else_="pi-").concat(sa.cast(rank, sa.Text))
    return sa.case((rank == IMPORTED_RANK, "import"), else_=numbered).label("source")


def accounts(db: sa.Connection, person: int) -> dict[int, dict[dt.date, bytes]]:
    """Every day record held for a person, whether or not it stands, by store rank."""
    standing, others = (
        sa.select(table.c.store_rank, table.c.date, table.c.body).where(table.c.participant_id == person)
        for table in (days, outranked)
    )
    found: dict[int, dict[dt.date, bytes]] = defaultdict(dict)
    for rank, date, body in db.execute(standing.union_all(others.where(outranked.c.kind == Kind.DAYS.value))):
        found[rank][date] = body
    return found


def doubtful_dates(sent: dict[int, dict[dt.date, bytes]], undecided: set[int]) -> set[dt.date]:
    """Of the clashing stores' days: all since a second Pi began, but those on which they agree.

    Before that there was one Pi, so nothing is mixed.
    """
    newcomers = undecided - {min(sent)} or undecided
    start = min((date for rank in newcomers for date in sent[rank]), default=dt.date.max)
    bodies = defaultdict(list)
    for by_date in sent.values():
        for date, body in by_date.items():
            bodies[date].append(body)
    return {date for date, held in bodies.items() if date >= start and (len(held) == 1 or len(set(held)) > 1)}


def mark_doubtful_days(db: sa.Connection, person: int) -> None:
    """Bring the person's two-pis marks up to date. A day that staff have marked is out of tests already."""
    clashing = db.execute(sa.select(stores).filter_by(participant_id=person, clashed=True)).all()
    wanted: set[dt.date] = set()
    if undecided := {store.rank for store in clashing if store.verdict is None}:
        held = accounts(db, person)
        wanted = doubtful_dates({store.rank: held[store.rank] for store in clashing}, undecided)
    reasons = {row.date: row.reason for row in db.execute(sa.select(marks).filter_by(participant_id=person))}
    cleared = [date for date, reason in reasons.items() if reason == TWO_PIS and date not in wanted]
    common = {"participant_id": person, "reason": TWO_PIS, "author": _AUTHOR, "written_at": utc_now()}
    added = [common | {"date": date} for date in wanted - reasons.keys()]
    if cleared:
        db.execute(sa.delete(marks).where(marks.c.participant_id == person, marks.c.date.in_(cleared)))
    if added:
        db.execute(sa.insert(marks), added)
    if cleared or added:
        mark_changed(db, [person])
