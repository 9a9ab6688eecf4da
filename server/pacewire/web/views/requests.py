"""How far the Pis are with what they were asked."""

import sqlalchemy as sa

from pacewire.store.people import Row
from pacewire.store.tables import commands
from pacewire.study import Study

SHOWN_REQUESTS = 20


def request_progress(study: Study) -> list[Row]:
    """The latest requests, each with how many Pis were `asked` and how many are `done`."""
    request = (
        commands.c.action,
        commands.c.first_date,
        commands.c.last_date,
        sa.func.date(commands.c.queued_at),
    )
    query = sa.select(
        *request[:3],
        sa.func.max(commands.c.queued_at).label("queued_at"),
        sa.func.count().label("asked"),
        sa.func.count(commands.c.done_at).label("done"),
    )
    query = query.group_by(*request).order_by(sa.func.max(commands.c.id).desc()).limit(SHOWN_REQUESTS)
    with study.store.reading() as db:
        return list(db.execute(query))
