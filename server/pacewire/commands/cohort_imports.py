"""Importing characteristics, surveys and contacts."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pacewire.commands.options import study_argument
from pacewire_agent.commands.reading import table_options
from pacewire_agent.console import format_option, say
from pacewire_agent.console.output import write_rows

if TYPE_CHECKING:
    from pacewire.study import Study
    from pacewire_agent.tables import ReadOptions, Table

_ignore_option = click.option(
    "--ignore", metavar="COLUMN", multiple=True, help="Leave out this column. Can be repeated."
)


def _import_options(command: Callable[..., Any]) -> Callable[..., Any]:
    for option in (
        format_option,
        table_options,
        click.option(
            "--replace", is_flag=True, help="Forget what was imported before, instead of adding to it."
        ),
        click.option("--skip-unknown", is_flag=True, help="Leave out rows whose ID is not in the study."),
        click.argument("path", metavar="FILE", type=click.Path(path_type=Path, allow_dash=True)),
        study_argument,
    ):
        command = option(command)
    return command


@contextmanager
def _opened(
    folder: Path, path: Path, reading: "ReadOptions", expect: Iterable[str] = ()
) -> Iterator[tuple["Study", "Table"]]:
    from pacewire.study import Study
    from pacewire_agent.tables import read_table

    with Study.open(folder) as study:
        table = read_table(path, reading, expect=expect)
        yield study, table
    for remark in table.remarks:
        say(remark)


@click.command("import-characteristics")
@_import_options
@click.option(
    "--categorical", metavar="COLUMN", multiple=True, help="Its numbers are codes. Can be repeated."
)
@_ignore_option
def import_characteristics(
    folder: Path, path: Path, reading: "ReadOptions", replace: bool, style: str, **choices: Any
) -> None:
    """Import participants' characteristics, for `associations`.

    FILE has a row for each person: a participant column, and a column for each characteristic. Numbers are
    taken as amounts and words as categories. Leave out names and anything else that identifies a person.
    """
    from pacewire.analyses import importing, inputs
    from pacewire.study.audit import command_line_actor

    with _opened(folder, path, reading) as (study, table):
        found = importing.read_characteristics(table, inputs.study_ids(study), **choices)
        inputs.save_characteristics(study, found, actor=command_line_actor(), replace=replace)
    rows = [
        {"characteristic": name, "people": len(values)} | _described(values.values())
        for name, values in found.items()
    ]
    write_rows(rows, ("characteristic", "people", "kind", "values"), style)


def _described(values: Iterable[float | str]) -> dict[str, str]:
    from pacewire_agent.tables.names import listed

    distinct = sorted(set(values))
    if isinstance(distinct[0], str):
        return {"kind": "category", "values": listed([str(value) for value in distinct], 8)}
    return {"kind": "number", "values": f"{distinct[0]:g} to {distinct[-1]:g}"}


@click.command("import-surveys")
@_import_options
@click.option("--wave", metavar="NAME", help="The wave that the whole file belongs to.")
@click.option(
    "--waves", metavar="A,B,...", help="Every wave, earliest first, where their names do not show it."
)
@_ignore_option
def import_surveys(
    folder: Path,
    path: Path,
    reading: "ReadOptions",
    replace: bool,
    waves: str | None,
    style: str,
    **choices: Any,
) -> None:
    """Import survey waves, for `outcomes`.

    FILE has a participant column and a wave column, then either a column of numbers for each question, or
    the columns question and value. Leave a missing answer empty.
    """
    from pacewire.analyses import importing, inputs
    from pacewire.study.audit import command_line_actor

    order = [name.strip() for name in (waves or "").split(",") if name.strip()]
    with _opened(folder, path, reading, importing.WAVE_NAMES) as (study, table):
        answers = importing.read_surveys(table, inputs.study_ids(study), **choices)
        ordered = inputs.save_surveys(
            study, answers, actor=command_line_actor(), order=order, replace=replace
        )
    say(f"The waves, earliest first: {', '.join(ordered)}.")
    given: dict[tuple[str, int], list[float]] = {}
    for answer in answers:
        given.setdefault((answer.question, ordered.index(answer.wave)), []).append(answer.value)
    rows = [
        {"question": question, "wave": ordered[wave], "people": len(values)}
        | {"lowest": min(values), "highest": max(values)}
        for (question, wave), values in sorted(given.items())
    ]
    write_rows(rows, ("question", "wave", "people", "lowest", "highest"), style)


@click.command("import-contacts")
@_import_options
def import_contacts(
    folder: Path, path: Path, reading: "ReadOptions", replace: bool, skip_unknown: bool, style: str
) -> None:
    """Import a message log or a contact list, for `ties` and `outcomes --by-ties`.

    FILE has the columns participant and contact (or sender and recipient), both study IDs. A log also has a
    date for each message; a list may have days, the days in contact. Only the pairs and their days are kept.
    """
    from pacewire.analyses import importing, inputs
    from pacewire.study.audit import command_line_actor

    with _opened(folder, path, reading, importing.CONTACT_NAMES) as (study, table):
        contacts = importing.read_contacts(table, inputs.study_ids(study), skip_unknown=skip_unknown)
        pairs = inputs.save_contacts(study, contacts, actor=command_line_actor(), replace=replace)
    people = len({person for contact in contacts for person in (contact.participant, contact.contact)})
    write_rows(
        [{"rows": len(contacts), "people": people, "pairs": pairs}], ("rows", "people", "pairs"), style
    )


COMMANDS = [import_characteristics, import_surveys, import_contacts]
