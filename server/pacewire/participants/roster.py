"""A table of people: which column is which, what it would change, and enrolling or updating all in it."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import msgspec
import sqlalchemy as sa

from pacewire.participants.enrolment import enrolling, person_columns, read_people
from pacewire.participants.groups import Groups, GroupWriter, shown
from pacewire.participants.lifecycle import change_facts
from pacewire.store.cohort_tables import characteristics
from pacewire.store.people import Row, all_participants, current_device, find_participant, look_up
from pacewire.store.sight import ARM_NAMES, names_an_arm
from pacewire.store.trial_tables import allocations
from pacewire.study import Study
from pacewire_agent.errors import InputError
from pacewire_agent.protocol.settings import Person

if TYPE_CHECKING:
    from pacewire_agent.tables import Table

FIELD = "field"
ROLES = {
    "participant": "Study ID",
    "arm": "Arm",
    "site": "Site",
    "start_date": "First day",
    "end_date": "Last day",
    "age": "Age",
    "timezone": "Time zone",
    "resting_hr": "Resting heart rate",
    FIELD: "Keep as a field",
}
_SITE_HEADINGS = (
    "centre",
    "center",
    "study_site",
    "site_id",
    "site_name",
    "clinic",
    "redcap_data_access_group",
)
# The study is to hold nothing that says who someone is.
_PERSONAL = re.compile(
    r"name|phone|mobile|\btel\b|mail|address|street|post ?code|zip|birth|\bdob\b|initials|nhs|mrn|ssn"
    r"|note|comment",
    re.IGNORECASE,
)


class Listed(NamedTuple):
    person: Person
    groups: Groups

    @property
    def facts(self) -> dict[str, Any]:
        """Those that the table gives. A blank cell changes nothing."""
        return {
            name: value for name, value in msgspec.structs.asdict(self.person).items() if value is not None
        }


@dataclass(frozen=True)
class Saved:
    enrolled: list[str]
    updated: list[str]


def guess_roles(table: "Table", fields: Collection[str] | None = None) -> dict[str, str]:
    """Each column's role, or "" to leave it out. With `fields` None, any that looks harmless is one."""
    known = person_columns(table) | {
        "arm": table.find(*ARM_NAMES),
        "site": table.find("site", *_SITE_HEADINGS),
    }
    roles = {column: role for role, column in known.items() if column}
    if fields is None:
        fields = [name for name in table.columns if not (_PERSONAL.search(name) or names_an_arm(name))]
    else:
        fields = [table.need(name) for name in fields]
    return {name: roles.get(name) or FIELD * (name in fields) for name in table.columns if name}


def read_roster(table: "Table", roles: Mapping[str, str]) -> dict[str, Listed]:
    columns: dict[str, str] = {}
    for column, role in roles.items():
        if role not in ("", FIELD) and columns.setdefault(role, column) != column:
            problem = f"both {columns[role]} and {column} are taken for “{ROLES[role]}”."
            raise InputError.at(table.name, None, problem, "Choose one.")
    people = read_people(table, columns)
    arms, sites = (
        table.text(columns[role]) if role in columns else [None] * len(table) for role in ("arm", "site")
    )
    fields = {column: _values(table, column) for column, role in roles.items() if role == FIELD}
    return {
        name: Listed(
            person, Groups(arms[row], sites[row], {f: v[row] for f, v in fields.items() if v[row] != ""})
        )
        for row, (name, person) in enumerate(people.items())
    }


def _values(table: "Table", column: str) -> list[float | str]:
    from pacewire_agent.tables.names import means_no_value

    if table.is_numeric(column):
        return [value if value == value else "" for value in table.numbers(column).tolist()]
    return ["" if cell is None or means_no_value(cell) else cell for cell in table.text(column)]


def foreseen(study: Study, roster: Mapping[str, Listed]) -> dict[str, list[str] | None]:
    """What would change for each person, in words. None for someone new."""
    fields: defaultdict[int, dict[str, Any]] = defaultdict(dict)
    with study.store.reading() as db:
        people = {row.study_id: row for row in all_participants(db)}
        arms = {row.participant_id: row.arm for row in db.execute(sa.select(allocations))}
        for row in db.execute(sa.select(characteristics)):
            fields[row.participant_id][row.name.casefold()] = (
                row.category if row.number is None else row.number
            )

    def changes(person: Row, listed: Listed) -> Iterator[str]:
        pairs: list[Any] = [
            ("Arm", arms.get(person.id), listed.groups.arm),
            ("Site", person.site, listed.groups.site),
        ]
        pairs += [(ROLES[name], getattr(person, name), new) for name, new in _facts(person, listed).items()]
        pairs += [
            (name, fields[person.id].get(name.casefold()), new) for name, new in listed.groups.fields.items()
        ]
        for name, *values in pairs:
            old, new = (
                shown(value) if value is None or isinstance(value, float) else str(value) for value in values
            )
            if new and old.casefold().split() != new.casefold().split():
                yield f"{name}: {old or 'none'} to {new}"

    return {
        name: list(changes(people[name], each)) if name in people else None for name, each in roster.items()
    }


def _facts(person: Row, listed: Listed) -> dict[str, Any]:
    """A sheet goes on giving the planned end of someone who withdrew, and that does not take them back."""
    facts = listed.facts
    if person.withdrawn_at and "end_date" in facts:
        del facts["end_date"]
    return facts


def save_roster(
    study: Study,
    roster: Mapping[str, Listed],
    collector: str,
    *,
    actor: str,
    folder: Path | None = None,
    equip_imported: bool = False,
) -> Saved:
    """All of it or nothing. With `equip_imported`, those known from files alone get the collector too."""
    saved = Saved([], [])
    with enrolling(study, roster, actor=actor, folder=folder) as (db, enrol):
        writer = GroupWriter(db, actor)
        worded = {
            f for each in roster.values() for f, value in each.groups.fields.items() if isinstance(value, str)
        }
        for name in worded:
            writer.expect_categories(name)
        for name, listed in roster.items():
            held = look_up(db, name, lock=True)
            unequipped = held and equip_imported and not (held.withdrawn_at or current_device(db, held.id))
            if held is None or (unequipped and collector != "files"):
                enrol(name, listed.person, collector)
                writer.write(find_participant(db, name), listed.groups)
                saved.enrolled.append(name)
            elif any(
                [change_facts(db, held, _facts(held, listed), actor), writer.write(held, listed.groups)]
            ):
                saved.updated.append(name)
    return saved
