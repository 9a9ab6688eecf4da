"""The names that people are grouped by: arms, sites, and the values of the study's own fields."""

from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from pacewire.store.cohort_tables import characteristics
from pacewire.store.sight import HIDDEN_TEXT
from pacewire.store.tables import participants
from pacewire.store.trial_tables import allocations
from pacewire_agent.errors import InputError

LONGEST_LABEL = 100
# A field with more values than this describes people one by one, and makes no groups.
MOST_VALUES = 20


@dataclass(frozen=True)
class Labels:
    arms: list[str]
    sites: list[str]
    fields: dict[str, list[str]]  # those that make groups, with their values
    field_names: list[str]  # of all


def labels_in(db: sa.Connection, column: sa.Column[Any]) -> list[str]:
    return sorted(db.scalars(sa.select(column).where(column.is_not(None)).distinct()), key=str.casefold)


def read_labels(db: sa.Connection) -> Labels:
    pairs = db.execute(sa.select(characteristics.c.name, characteristics.c.category).distinct()).all()
    fields: dict[str, list[str]] = {}
    for name, value in sorted(pair for pair in pairs if pair.category not in (None, HIDDEN_TEXT)):
        fields.setdefault(name, []).append(value)
    grouping = {name: values for name, values in fields.items() if len(values) <= MOST_VALUES}
    names = sorted({name for name, _ in pairs}, key=str.casefold)
    return Labels(labels_in(db, allocations.c.arm), labels_in(db, participants.c.site), grouping, names)


def checked_label(text: str | None) -> str | None:
    label = " ".join((text or "").split())
    if len(label) > LONGEST_LABEL or not label.isprintable():
        raise InputError(
            f"{label[:40]!r} cannot be used as a name.", f"Use up to {LONGEST_LABEL} characters."
        )
    return label or None


def spelled_label(db: sa.Connection, column: sa.Column[Any], text: str | None) -> str | None:
    """As it was first written, so that "north" and "North" are not two sites."""
    if (label := checked_label(text)) is None:
        return None
    return next((held for held in labels_in(db, column) if held.casefold() == label.casefold()), label)
