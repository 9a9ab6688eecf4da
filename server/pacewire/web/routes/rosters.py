"""A table of people: its preview, with a picker for the columns, and saving it."""

from collections import Counter
from typing import TYPE_CHECKING, Any

from fastapi import APIRouter, Response

from pacewire.participants import roster
from pacewire.store.sight import Blinded, names_an_arm
from pacewire.web.routes.enrolment import enrol_page
from pacewire.web.visits import Coordinator, Visit
from pacewire_agent.errors import InputError, PacewireError

if TYPE_CHECKING:
    from pacewire_agent.tables import Table

SHOWN_PEOPLE = 100
_EXAMPLES = 3

router = APIRouter()


@router.post("/enrol/preview")
def preview(visit: Coordinator) -> Response:
    """Of a new file, or of the one before with other choices."""
    visit.if_refused(enrol_page)
    key = visit.text("key") or visit.staging.add(visit.actor, visit.form.getlist("file")[:1]).key
    return _preview_page(visit, key)


@router.post("/enrol/confirm")
def confirm(visit: Coordinator) -> Response:
    visit.if_refused(enrol_page)
    table = _staged_table(visit, key := visit.text("key"))
    visit.if_refused(_preview_page, key)
    if visit.text("previewed") != _choices(visit, table):
        raise InputError(
            "Nothing is saved yet, as you changed how to read it.", "Check it below, and save again."
        )
    response = _save(visit, table, _roles(visit, table), equip_imported=False)
    visit.staging.drop(key)
    return response


@router.post("/enrol/table")
def enrol_table(visit: Coordinator) -> Response:
    """At once, with no preview, and with only the columns whose headings are known."""
    visit.if_refused(enrol_page)
    table = visit.table()
    return _save(visit, table, roster.guess_roles(table, fields=()), equip_imported=True)


def _staged_table(visit: Visit, key: str) -> "Table":
    from pacewire_agent.tables import parse_table

    path = visit.staging.find(visit.actor, key).files[0]
    return parse_table(path.read_bytes(), path.name, visit.read_options())


def _roles(visit: Visit, table: "Table") -> dict[str, str]:
    """As picked, or else as guessed. A blinded user is not shown a column of arms, even in their own file."""
    blinded, roles = visit.study.sight.blinded, {}
    for column, guess in roster.guess_roles(table).items():
        if not (blinded and (guess == "arm" or names_an_arm(column))):
            role = visit.text(f"column:{column}") if f"column:{column}" in visit.form else guess
            roles[column] = role if role in roster.ROLES else ""
    if blinded and "arm" in roles.values():
        raise Blinded
    return roles


def _choices(visit: Visit, table: "Table") -> str:
    reading = (visit.text(name) for name in ("date_order", "decimal", "sheet"))
    return " ".join([*reading, *(role or "-" for role in _roles(visit, table).values())]).strip()


def _preview_page(visit: Visit, key: str) -> Response:
    table = _staged_table(visit, key)
    roles, people, problem = _roles(visit, table), {}, None
    try:
        if "participant" not in roles.values():
            raise InputError("No column is taken for the study ID.", "Choose it below.")
        people = roster.read_roster(table, roles)
    except PacewireError as error:
        problem = error
    changes = roster.foreseen(visit.study, people)
    return visit.page(
        "roster.html",
        key=key,
        table=table,
        roles=roles,
        previewed=_choices(visit, table),
        choices={k: v for k, v in roster.ROLES.items() if k != "arm" or not visit.study.sight.blinded},
        examples={column: _examples(table, column) for column in roles},
        problem=problem,
        changes=changes,
        arms=_tally(each.groups.arm for each in people.values()),
        sites=_tally(each.groups.site for each in people.values()),
        # Those who would change come first, as they are the ones to check.
        people=sorted(people.items(), key=lambda item: not changes[item[0]])[:SHOWN_PEOPLE],
    )


def _examples(table: "Table", column: str) -> list[str]:
    try:
        return [cell[:30] for cell in dict.fromkeys(table.text(column)) if cell][:_EXAMPLES]
    except InputError:  # it is told if the column is used
        return []


def _tally(names: Any) -> list[tuple[str, int]]:
    spellings: dict[str, str] = {}
    return Counter(spellings.setdefault(name.casefold(), name) for name in names if name).most_common(20)


def _save(visit: Visit, table: "Table", roles: dict[str, str], *, equip_imported: bool) -> Response:
    people, collector = roster.read_roster(table, roles), visit.text("collector") or "pi"
    saved = roster.save_roster(
        visit.study, people, collector, actor=visit.actor, equip_imported=equip_imported
    )
    visit.request.app.state.analyses.forget()
    unused = [column for column, role in roles.items() if not role]
    return visit.page(
        "enrolled.html",
        saved=saved,
        listed=len(people),
        collector=collector,
        people=list(people.items())[:SHOWN_PEOPLE],
        remarks=[*table.remarks, *[f"Not used: {', '.join(unused)}."] * bool(unused)],
    )
