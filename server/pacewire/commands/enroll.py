"""Enrolling people and giving them Pis."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pacewire.commands.options import opened, participant_argument, person_options, study_argument
from pacewire_agent.commands.reading import table_options
from pacewire_agent.console import say

if TYPE_CHECKING:
    from pacewire_agent.tables import ReadOptions

_out_option = click.option(
    "--out",
    type=click.Path(dir_okay=False, path_type=Path),
    required=True,
    metavar="FILE",
    help="Where to write the Pi's file. It holds a secret.",
)


@click.command()
@study_argument
@participant_argument
@person_options
@_out_option
def enroll(folder: Path, participant: str, out: Path, **facts: Any) -> None:
    """Enrol a person, and write the one file their Pi needs.

    A running server lets the Pi in at once.
    """
    from pacewire.participants import enrolment

    with opened(folder) as (study, actor):
        person = enrolment.checked_person(participant, facts)
        enrolment.enroll(study, participant, person, actor=actor, out=out)
    say(f"Enrolled {participant}. On their Pi: pacewire-agent run --config {out.name}")
    if person.age is None:
        say("With no age there is no heart-rate zone. `pacewire update` can add one later.")


@click.command("enroll-table")
@study_argument
@click.argument("table", type=click.Path(allow_dash=True, path_type=Path))
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    required=True,
    metavar="FOLDER",
    help="Where to write a file for each Pi.",
)
@table_options
def enroll_table(folder: Path, table: Path, out: Path, reading: "ReadOptions") -> None:
    """Enrol everybody in a table, or nobody if a row is wrong.

    TABLE has a participant column, and any of age, timezone, resting_hr, start_date and end_date.
    """
    from pacewire.participants import enrolment
    from pacewire_agent.tables import read_table

    with opened(folder) as (study, actor):
        people = enrolment.read_people(rows := read_table(table, reading))
        enrolment.enroll_many(study, people, actor=actor, folder=out)
    for remark in rows.remarks:
        say(remark)
    say(f"Enrolled {len(people)}. Their Pis' files are in {out}.")


@click.command("pi-file")
@study_argument
@participant_argument
@_out_option
def pi_file(folder: Path, participant: str, out: Path) -> None:
    """Write a person's Pi file again, with the same credential."""
    from pacewire.participants.enrolment import enrolment_text

    with opened(folder) as (study, actor):
        enrolment_text(study, participant, actor=actor, out=out)
    say(f"Wrote {out}.")


@click.command("replace-pi")
@study_argument
@participant_argument
@_out_option
def replace_pi(folder: Path, participant: str, out: Path) -> None:
    """Shut out a lost or broken Pi at once, and write the file for a new one.

    The person's days stay. Where the new Pi sends a day that the old one sent, the new one's wins.
    """
    from pacewire.participants import enrolment

    with opened(folder) as (study, actor):
        enrolment.replace_pi(study, participant, actor=actor, out=out)
    say(f"{participant}'s old Pi is shut out. The new one's file is {out}.")


COMMANDS = [enroll, enroll_table, pi_file, replace_pi]
