"""The audit log and the messages set aside, newest first."""

from dataclasses import dataclass

import sqlalchemy as sa

from pacewire.store.people import Row
from pacewire.store.tables import audit, participants, rejected
from pacewire.study import Study

PAGE_SIZE = 50


@dataclass(frozen=True)
class LogPage:
    """A log is paged by its entries' numbers, which stay put as it grows and cost nothing to find."""

    entries: list[Row]
    older: int | None  # the `before` of the next page


def audit_page(study: Study, search: str, before: int | None) -> LogPage:
    named = sa.select(participants.c.id).where(
        sa.func.lower(participants.c.study_id) == sa.func.lower(search)
    )
    found = sa.or_(
        audit.c.participant_id.in_(named),
        audit.c.actor.icontains(search, autoescape=True),
        audit.c.action.icontains(search.replace(" ", "-").lower().replace("enrol", "enro"), autoescape=True),
    )
    return _page(study, audit, found if search else sa.true(), before)


def rejected_page(study: Study, before: int | None) -> LogPage:
    return _page(study, rejected, sa.true(), before)


def _page(study: Study, table: sa.Table, chosen: sa.ColumnElement[bool], before: int | None) -> LogPage:
    query = sa.select(table, participants.c.study_id).outerjoin(participants).where(chosen)
    query = query.where(table.c.id < before) if before else query
    with study.store.reading() as db:
        rows = db.execute(query.order_by(table.c.id.desc()).limit(PAGE_SIZE + 1)).all()
    return LogPage(list(rows[:PAGE_SIZE]), rows[PAGE_SIZE - 1].id if len(rows) > PAGE_SIZE else None)
