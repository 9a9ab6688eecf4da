"""A Pi's answers about wearables. What it heard nearby may be a neighbour's, so that is held only briefly."""

import datetime as dt
from collections.abc import Iterable

import msgspec
import sqlalchemy as sa

from pacewire.store.tables import commands
from pacewire_agent.protocol.wearables import Answer, Task

HEARD_KEPT = dt.timedelta(hours=1)


def keep_answers(db: sa.Connection, device_id: int, answers: Iterable[Answer], now: dt.datetime) -> None:
    """An answer that nobody asked for, or that comes twice, is passed over."""
    awaited = (
        commands.c.device_id == device_id,
        commands.c.task.is_not(None),
        commands.c.answered_at.is_(None),
    )
    for answer in answers:
        asked = sa.update(commands).where(*awaited, commands.c.number == answer.number)
        db.execute(asked.values(answer=msgspec.msgpack.encode(answer), answered_at=now))


def drop_heard(db: sa.Connection, *which: sa.ColumnElement[bool]) -> None:
    held = commands.c.task == Task.LISTEN.value, commands.c.answer.is_not(None)
    db.execute(sa.update(commands).where(*held, *which).values(answer=None))
