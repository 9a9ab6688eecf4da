"""A person's arm, site and own fields. The fields are the characteristics that the analyses use."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import sqlalchemy as sa

from pacewire.store.cohort_tables import characteristics
from pacewire.store.labels import checked_label, labels_in
from pacewire.store.people import Row
from pacewire.store.schema import upsert
from pacewire.store.sight import HIDDEN_TEXT, Blinded, names_an_arm, sight_of
from pacewire.store.tables import participants
from pacewire.store.trial_tables import allocations
from pacewire.study import audit
from pacewire_agent.errors import InputError
from pacewire_agent.tables.numerals import parse_number


@dataclass(frozen=True)
class Groups:
    """As a change, None leaves a thing as it is and "" clears it."""

    arm: str | None = None
    site: str | None = None
    fields: Mapping[str, float | str] = field(default_factory=dict)

    def given(self) -> "Groups":
        """Without what it would clear."""
        return Groups(self.arm or None, self.site or None, {k: v for k, v in self.fields.items() if v != ""})


def read_groups(db: sa.Connection, person: Row) -> Groups:
    arm = db.scalar(sa.select(allocations.c.arm).where(allocations.c.participant_id == person.id))
    rows = db.execute(sa.select(characteristics).where(characteristics.c.participant_id == person.id))
    return Groups(
        arm, person.site, {row.name: row.category if row.number is None else row.number for row in rows}
    )


class GroupWriter:
    """Within one transaction. It keeps each name as it was first written, so "north" joins "North"."""

    def __init__(self, db: sa.Connection, actor: str) -> None:
        self._db, self._actor, self._sight = db, actor, sight_of(db)
        self._spellings = {("arm", arm.casefold()): arm for arm in labels_in(db, allocations.c.arm)}
        self._spellings |= {("site", site.casefold()): site for site in labels_in(db, participants.c.site)}
        self._numeric: dict[str, bool] = {}
        for name, category in db.execute(
            sa.select(characteristics.c.name, characteristics.c.category).distinct()
        ):
            self._numeric[self._spelled("field", name)] = category is None
            self._spelled(f"of {name}", category)

    def write(self, person: Row, groups: Groups) -> list[str]:
        """Returns what changed, in words."""
        held = read_groups(self._db, person)
        changes = [*self._write_arm(person, held, groups.arm), *self._write_site(person, groups.site)]
        for name, value in groups.fields.items():
            changes += self._write_field(person, held, self._spelled("field", name), value)
        if changes:
            audit.record(self._db, self._actor, "change-groups", person.id, "; ".join(changes))
        return changes

    def _spelled(self, kind: str, text: str | None) -> str:
        label = checked_label(text) or ""
        return self._spellings.setdefault((kind, label.casefold()), label)

    def _write_arm(self, person: Row, held: Groups, wanted: str | None) -> list[str]:
        if wanted is not None and self._sight.blinded:
            raise Blinded
        if wanted is None or (arm := self._spelled("arm", wanted)) == (held.arm or ""):
            return []
        self._db.execute(sa.delete(allocations).where(allocations.c.participant_id == person.id))
        upsert(self._db, allocations, [{"participant_id": person.id, "arm": arm}] if arm else [])
        return [_changed("arm", held.arm, arm)]

    def _write_site(self, person: Row, wanted: str | None) -> list[str]:
        if wanted is None or (site := self._spelled("site", wanted)) == (person.site or ""):
            return []
        if self._sight.site:
            raise InputError(
                f"{person.study_id} would be at another site than yours, {self._sight.site}.",
                "Ask somebody who can see every site.",
            )
        self._db.execute(
            sa.update(participants).where(participants.c.id == person.id).values(site=site or None)
        )
        return [_changed("site", person.site, site)]

    def _write_field(self, person: Row, held: Groups, name: str, wanted: float | str) -> list[str]:
        if not name or "=" in name or names_an_arm(name):
            raise InputError(f"{name!r} cannot be the name of a field.", "Choose another, with no = in it.")
        value = self._typed(name, wanted) if wanted != "" else None
        if value == held.fields.get(name) or HIDDEN_TEXT in (wanted, held.fields.get(name)):
            return []
        key = {"participant_id": person.id, "name": name}
        self._db.execute(sa.delete(characteristics).filter_by(**key))
        if value is not None:
            cell = "category" if isinstance(value, str) else "number"
            self._db.execute(sa.insert(characteristics), key | {cell: value})
        return [_changed(name, held.fields.get(name), value)]

    def expect_categories(self, name: str) -> None:
        """For a new field whose first value looks like a number, although others do not."""
        self._numeric.setdefault(self._spelled("field", name), False)

    def _typed(self, name: str, value: float | str) -> float | str:
        """A field is an amount for everybody, or a category for everybody."""
        number = parse_number(value, ".") if isinstance(value, str) else value
        if not self._numeric.setdefault(name, number is not None):
            return self._spelled(f"of {name}", shown(value))
        if number is None:
            raise InputError(f"{name} is an amount, and {value!r} is not a number.", "Correct it.")
        return float(number)


def shown(value: float | str | None) -> str:
    return "" if value is None else value if isinstance(value, str) else f"{value:.15g}"


def _changed(name: str, before: float | str | None, after: float | str | None) -> str:
    return f"{name} {shown(before) or 'none'} to {shown(after) or 'none'}"
