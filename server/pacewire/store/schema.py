"""What every module of tables shares."""

import datetime as dt
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

# SQLite alters a table by rebuilding it, and a migration can only drop a constraint that has a name.
metadata = sa.MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_N_name)s",
        "ix": "ix_%(table_name)s_%(column_0_N_name)s",
    }
)


class UtcTime(sa.TypeDecorator[dt.datetime]):
    """An aware moment, stored as UTC. A migration declares it as `sa.DateTime()`."""

    impl = sa.DateTime
    cache_ok = True

    def process_bind_param(self, value: dt.datetime | None, dialect: sa.Dialect) -> dt.datetime | None:
        return value and value.astimezone(dt.UTC).replace(tzinfo=None)

    def process_result_value(self, value: dt.datetime | None, dialect: sa.Dialect) -> dt.datetime | None:
        return value and value.replace(tzinfo=dt.UTC)


def utc_now() -> dt.datetime:
    return dt.datetime.now(dt.UTC).replace(microsecond=0)


def owner(name: str = "participant_id", **options: Any) -> sa.Column[int]:
    """The column that makes a row one person's, so that erasing them removes it."""
    parent = sa.ForeignKey("participants.id", ondelete="CASCADE")
    return sa.Column(name, sa.Integer, parent, nullable=False, **options)


def upsert(db: sa.Connection, table: sa.Table, rows: Sequence[Mapping[str, Any]]) -> None:
    """Insert the rows, or overwrite the given columns of those whose primary key is taken."""
    if rows:
        db.execute(_upsert_statement(db.dialect.name, table, tuple(rows[0])), rows)


@cache
def _upsert_statement(dialect: str, table: sa.Table, names: tuple[str, ...]) -> sa.Insert:
    insert = sqlite.insert(table) if dialect == "sqlite" else postgresql.insert(table)
    changes = {name: insert.excluded[name] for name in names if not table.c[name].primary_key}
    if not changes:
        return insert.on_conflict_do_nothing()
    return insert.on_conflict_do_update(index_elements=list(table.primary_key), set_=changes)
