"""What somebody may see of a study. It is enforced here, under every query, and nowhere else.

A narrowed store rewrites each statement before it runs. Every table of people's rows becomes the part of
it that is in sight, so a page, export or analysis needs no check of its own, and a new table is covered by
its foreign key. Somebody out of sight is simply not in the study.
"""

import copy
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import sqlalchemy as sa
from sqlalchemy.sql import visitors

from pacewire.store.cohort_tables import characteristics
from pacewire.store.database import Store
from pacewire.store.tables import participants
from pacewire.store.trial_tables import allocations
from pacewire_agent.errors import InputError

# What a column of arms is called. One that was imported as a characteristic or a result is hidden too.
ARM_NAMES = (
    *("arm", "study_arm", "trial_arm", "treatment_arm", "allocation", "treatment_group", "study_group"),
    *("randomisation_group", "randomization_group", "randomisation", "randomization", "treatment", "group"),
    *("arm_name", "allocated_arm", "assigned_arm", "randomised_arm", "randomized_arm", "trial_group", "trt"),
    *("randomised_to", "randomized_to", "intervention", "intervention_group", "treatment_allocation"),
)
HIDDEN_TEXT = "(Hidden from blinded users, as it names an arm.)"
_NAMED_BY = {"characteristics": "name", "clinical_results": "name", "survey_answers": "question"}
_FREE_TEXT = {
    "participants": ("withdrawal_reason",),
    "notes": ("text",),
    "calls": ("text",),
    "marks": ("note",),
    "alerts": ("note",),
    "characteristics": ("category",),
    "clinical_results": ("category",),
}
# An arm called A or 1 is named only as "arm A" or "group 1".
_SHORTEST_NAME = 3
_GAP = r"(\W|_)"


class Blinded(InputError):
    def __init__(self) -> None:
        super().__init__("You are blinded, so arms are closed to you.", "Ask somebody who is not.")


@dataclass(frozen=True)
class Sight:
    """A user's limits, with any filter that they chose. Names match whatever their capitals."""

    site: str | None = None
    blinded: bool = False
    arm: str | None = None
    fields: tuple[tuple[str, str], ...] = ()  # each of the study's own fields with its wanted value

    def within(
        self, *, arm: str | None = None, site: str | None = None, fields: Mapping[str, str] | None = None
    ) -> "Sight":
        """A filter can only narrow it."""
        if arm and self.blinded:
            raise Blinded
        if site and self.site and site.casefold() != self.site.casefold():
            raise InputError(f"You can see the site {self.site} alone.", "Ask an administrator.")
        wanted = (*self.fields, *(fields or {}).items())
        return replace(self, site=self.site or site or None, arm=self.arm or arm or None, fields=wanted)

    @property
    def filters_people(self) -> bool:
        return bool(self.site or self.arm or self.fields)

    @property
    def words(self) -> str:
        """Such as "arm Walking, site North". Empty for everybody."""
        parts = (("arm", self.arm), ("site", self.site), *self.fields)
        return ", ".join(f"{name} {value}" for name, value in parts if value)


EVERYTHING = Sight()


def sight_of(db: sa.Connection) -> Sight:
    sight: Sight = db.get_execution_options().get("sight", EVERYTHING)
    return sight


def names_an_arm(column: str) -> bool:
    return re.sub(r"[ -]", "_", column.strip().lower()) in ARM_NAMES


def narrowed(store: Store, sight: Sight) -> Store:
    """The same database and connections. A statement with the option `everybody` is left as it is."""
    seen = copy.copy(store)
    seen.engine = store.engine.execution_options(sight=sight)
    sa.event.listen(seen.engine, "before_execute", _Narrower(store, sight).rewrite, retval=True)
    return seen


class _Narrower:
    def __init__(self, whole: Store, sight: Sight) -> None:
        self._whole, self._sight = whole, sight
        self._parts: dict[sa.Table, sa.Subquery | None] = {}
        self._rewritten: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()

    def rewrite(self, _: sa.Connection, statement: Any, many: Any, one: Any, options: Any) -> Any:
        if isinstance(statement, sa.Update | sa.Delete) and isinstance(statement.table, sa.Table):
            statement = statement.where(*self._conditions(statement.table))
        elif getattr(statement, "is_select", False) and not options.get("everybody"):
            if statement not in self._rewritten:  # an export runs one statement for person after person
                self._rewritten[statement] = visitors.replacement_traverse(statement, {}, self._replacement)
            statement = self._rewritten[statement]
        return statement, many, one

    def _replacement(self, element: Any, **_: Any) -> Any:
        if isinstance(element, sa.Table):
            return self._part(element)
        if isinstance(element, sa.Column) and isinstance(element.table, sa.Table):
            return None if (part := self._part(element.table)) is None else part.c[element.name]
        return None

    def _part(self, table: sa.Table) -> sa.Subquery | None:
        """None where all of it is in sight."""
        if table not in self._parts:
            conditions = self._conditions(table)
            masked = _FREE_TEXT.get(table.name, ()) if self._sight.blinded else ()
            columns = [self._masked(column) if column.name in masked else column for column in table.c]
            part = sa.select(*columns).where(*conditions).subquery(table.name)
            self._parts[table] = part if conditions or masked else None
        return self._parts[table]

    def _conditions(self, table: sa.Table) -> list[sa.ColumnElement[bool]]:
        if table is participants:
            return self._in_sight(participants)
        conditions: list[sa.ColumnElement[bool]] = []
        for column in table.c if self._sight.filters_people else ():
            if column.references(participants.c.id):
                person = participants.alias()
                conditions.append(sa.exists().where(person.c.id == column, *self._in_sight(person)))
        if self._sight.blinded and table is allocations:
            conditions.append(table.c.participant_id < 0)  # a plain `false` lets SQLite drop an outer join
        if self._sight.blinded and table.name in _NAMED_BY:
            name = sa.func.lower(table.c[_NAMED_BY[table.name]])
            conditions.append(sa.func.replace(sa.func.replace(name, " ", "_"), "-", "_").not_in(ARM_NAMES))
        return conditions

    def _in_sight(self, person: sa.FromClause) -> list[sa.ColumnElement[bool]]:
        sight = self._sight
        conditions = [_same(person.c.site, sight.site)] if sight.site else []
        if sight.arm:
            arms = allocations.alias()
            theirs = arms.c.participant_id == person.c.id
            conditions.append(sa.exists().where(theirs, _same(arms.c.arm, sight.arm)))
        for name, value in sight.fields:
            if sight.blinded and (names_an_arm(name) or re.search(self._arm_pattern, value)):
                raise Blinded
            held = characteristics.alias()
            wanted = _same(held.c.category, value)
            if re.fullmatch(r"-?\d+(\.\d+)?", value):
                wanted |= held.c.number == float(value)
            theirs = held.c.participant_id == person.c.id
            conditions.append(sa.exists().where(theirs, _same(held.c.name, name), wanted))
        return conditions

    def _masked(self, column: sa.Column[Any]) -> sa.Label[Any]:
        return sa.case((column.regexp_match(self._arm_pattern), HIDDEN_TEXT), else_=column).label(column.name)

    @cached_property
    def _arm_pattern(self) -> str:
        with self._whole.reading() as db:
            return _naming(db.scalars(sa.select(allocations.c.arm).distinct()))


def _same(column: sa.ColumnElement[Any], text: str) -> sa.ColumnElement[bool]:
    return sa.func.lower(column) == sa.func.lower(text)


def _naming(arms: Iterable[str]) -> str:
    """A pattern that Python and PostgreSQL read alike. With no arms, nothing matches it."""
    names = [
        _spellings(arm if len(arm) >= _SHORTEST_NAME else f"{kind} {arm}")
        for arm in arms
        for kind in ("arm", "group")
    ]
    return rf"(?i)(^|{_GAP})({'|'.join(dict.fromkeys(names))})({_GAP}|$)" if names else "$.^"


def _spellings(name: str) -> str:
    """Usual care is also usual-care, a form's usual_care, and the same across two lines."""
    return f"{_GAP}*".join(map(re.escape, re.findall(r"[^\s_-]+", name) or [name]))
