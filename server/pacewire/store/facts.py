"""Small study-wide values by name. Nothing about one person belongs here, as erasing would miss it."""

from typing import Any

import sqlalchemy as sa

from pacewire.store.schema import upsert
from pacewire.store.tables import facts


def read_fact(db: sa.Connection, name: str) -> Any:
    return db.scalar(sa.select(facts.c.value).where(facts.c.name == name))


def write_fact(db: sa.Connection, name: str, value: Any) -> None:
    upsert(db, facts, [{"name": name, "value": value}])
