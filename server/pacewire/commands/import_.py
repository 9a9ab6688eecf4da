"""`import`: days from the files that a study already has."""

from pathlib import Path

import click

from pacewire.commands.options import opened, study_argument
from pacewire_agent.commands.reading import recording_options
from pacewire_agent.console import format_option, say
from pacewire_agent.console.output import write_rows
from pacewire_agent.tables import ReadOptions

_COLUMNS = ("participant", "created", "stored", "unchanged", "kept", "outside", "erased")


@click.command("import")
@study_argument
@click.argument("paths", metavar="PATH...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option("--age", type=click.IntRange(1, 120), help="For people whose age the study does not have.")
@click.option(
    "--resting-hr",
    type=click.IntRange(25, 150),
    help="For people whose resting rate the study does not have.",
)
@click.option("--segments", is_flag=True, help="Also segment each valid day, for function profiles. Slower.")
@click.option("--minutes/--no-minutes", default=True, show_default=True, help="Keep the raw minutes too.")
@recording_options
@format_option
def import_(
    folder: Path,
    paths: tuple[Path, ...],
    age: int | None,
    resting_hr: int | None,
    segments: bool,
    minutes: bool,
    reading: ReadOptions,
    style: str,
) -> None:
    """Add the days in Fitabase, Takeout, ActiGraph or other minute files to a study.

    A PATH is a file, a folder or an archive. Everything is stored or nothing is, and importing it again
    changes nothing. New IDs become participants. Each row counts one person's days: stored, unchanged,
    kept because their Pi had sent them or the study holds more of them, and outside their dates.
    """
    from dataclasses import asdict

    from pacewire.ingest.files import FileImport
    from pacewire_agent.protocol.settings import Person

    with opened(folder) as (study, actor):
        job = FileImport(
            study, Person(age=age, resting_hr=resting_hr), segments=segments, keep_minutes=minutes
        )
        results = job.run(paths, reading, actor=actor, say=say)
    write_rows(map(asdict, results), _COLUMNS, style)


COMMANDS = [import_]
