"""Enrolling people and giving them Pis."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pacewire.commands.options import (
    group_options,
    opened,
    participant_argument,
    person_options,
    study_argument,
)
from pacewire_agent.commands.reading import table_options
from pacewire_agent.console import say

if TYPE_CHECKING:
    from pacewire.participants.groups import Groups
    from pacewire_agent.tables import ReadOptions

_out_option = click.option(
    "--out",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE",
    help="Where to write the Pi's file. It holds a secret.",
)
_hosted_option = click.option(
    "--hosted", is_flag=True, help="No Pi and no file: the server reads their Fitbit data from Google itself."
)


def _check_place(out: Path | None, hosted: bool | None = None) -> None:
    if hosted and out:
        raise click.UsageError("A hosted person has no file, so leave out --out.")
    if not (hosted or out):
        raise click.UsageError(
            f"Missing option '--out'.{'' if hosted is None else ' With no Pi, give --hosted.'}"
        )


@click.command()
@study_argument
@participant_argument
@person_options
@_out_option
@_hosted_option
@group_options
def enroll(
    folder: Path, participant: str, out: Path | None, hosted: bool, groups: "Groups | None", **facts: Any
) -> None:
    """Enrol a person, and write the one file their Pi needs.

    A running server lets the Pi in at once. With --hosted they need no Pi, only the link from `invite`.
    """
    from pacewire.participants import enrolment

    _check_place(out, hosted)
    with opened(folder) as (study, actor):
        person = enrolment.checked_person(participant, facts)
        enrolment.enroll(study, participant, person, actor=actor, out=out, hosted=hosted, groups=groups)
    if out:
        say(f"Enrolled {participant}. On their Pi: pacewire-agent run --config {out.name}")
    else:
        say(f"Enrolled {participant}. For their link: pacewire invite {folder} {participant}")
    if person.age is None and not hosted:
        say("With no age there is no heart-rate zone. `pacewire update` can add one later.")


@click.command("enroll-table")
@study_argument
@click.argument("table", type=click.Path(allow_dash=True, path_type=Path))
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="FOLDER",
    help="Where to write a file for each Pi.",
)
@_hosted_option
@click.option("--no-pi", is_flag=True, help="No Pi and no file: their days will be imported.")
@click.option(
    "--field",
    "fields",
    metavar="COLUMN",
    multiple=True,
    help="Keep this column as a field of the study's own.",
)
@table_options
def enroll_table(
    folder: Path,
    table: Path,
    out: Path | None,
    hosted: bool,
    no_pi: bool,
    fields: tuple[str, ...],
    reading: "ReadOptions",
) -> None:
    """Enrol everybody in a table and update those already enrolled, or nobody if a row is wrong.

    TABLE has a participant column, and any of arm, site, age, timezone, resting_hr, start_date and
    end_date. A blank cell changes nothing.
    """
    from pacewire.participants import roster
    from pacewire_agent.tables import read_table

    if no_pi and (out or hosted):
        raise click.UsageError("--no-pi goes with neither --out nor --hosted.")
    if not no_pi:
        _check_place(out, hosted)
    with opened(folder) as (study, actor):
        roles = roster.guess_roles(rows := read_table(table, reading), fields)
        people, collector = (
            roster.read_roster(rows, roles),
            "files" if no_pi else "hosted" if hosted else "pi",
        )
        saved = roster.save_roster(study, people, collector, actor=actor, folder=out, equip_imported=True)
    for remark in rows.remarks:
        say(remark)
    if unused := [column for column, role in roles.items() if not role]:
        say(f"Not used: {', '.join(unused)}. --field keeps a column, and --column says what it holds.")
    next_step = (
        f" Their Pis' files are in {out}." if out else " `pacewire invite --all` gives their links." * hosted
    )
    say(f"Enrolled {len(saved.enrolled)}.{next_step if saved.enrolled else ''}")
    if known := len(people) - len(saved.enrolled):
        say(f"Updated {len(saved.updated)} of the {known} who were enrolled already.")


@click.command("pi-file")
@study_argument
@participant_argument
@_out_option
def pi_file(folder: Path, participant: str, out: Path | None) -> None:
    """Write a person's Pi file again, with the same credential."""
    from pacewire.participants.enrolment import enrolment_text

    _check_place(out)
    with opened(folder) as (study, actor):
        enrolment_text(study, participant, actor=actor, out=out)
    say(f"Wrote {out}.")


@click.command("replace-pi")
@study_argument
@participant_argument
@_out_option
@_hosted_option
def replace_pi(folder: Path, participant: str, out: Path | None, hosted: bool) -> None:
    """Shut out a lost or broken Pi at once, and write the file for a new one.

    This also moves a hosted person to a Pi, and with --hosted a person from their Pi to the server. Their
    days stay. Where the new agent sends a day that the old one sent, the new one's wins.
    """
    from pacewire.participants import enrolment

    _check_place(out, hosted)
    with opened(folder) as (study, actor):
        enrolment.replace_pi(study, participant, actor=actor, out=out, hosted=hosted)
    next_step = (
        f"The new Pi's file is {out}." if out else "`pacewire invite` gives the link that they now need."
    )
    say(f"What collected for {participant} until now is shut out. {next_step}")


COMMANDS = [enroll, enroll_table, pi_file, replace_pi]
