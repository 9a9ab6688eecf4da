"""`export`."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

import click

from pacewire.commands.options import opened, study_argument
from pacewire_agent.console import format_option, say
from pacewire_agent.output import write_rows


@click.command()
@study_argument
@click.option(
    "--table",
    "name",
    default="days",
    show_default=True,
    metavar="NAME",
    help="days, bouts, trends, alarms, minutes, participants, events, notes, settings, commands, link-use, "
    "rejected or audit.",
)
@click.option("--participant", metavar="ID", help="This person's rows alone.")
@format_option
@click.option(
    "--out",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE",
    help="Write to a file, which appears only when whole. A name ending in .csv or .jsonl sets the format.",
)
@click.pass_context
def export(
    ctx: click.Context, folder: Path, name: str, participant: str | None, style: str, out: Path | None
) -> None:
    """Write one of the study's tables. It is safe to do while the server runs."""
    from pacewire.exports import exported_rows, find_table

    table = find_table(name)
    unchosen = ctx.get_parameter_source("style") is click.core.ParameterSource.DEFAULT
    if out and unchosen and out.suffix.lower() in (".csv", ".jsonl"):
        style = out.suffix.lower()[1:]
    with opened(folder) as (study, actor), _destination(out) as file:
        write_rows(exported_rows(study, table, participant, actor=actor), table.columns, style, file)
        if name == "trends":
            from pacewire.trends.notes import method_warning

            if warning := method_warning(study.settings.trends.method):
                say(warning)
    if out:
        say(f"Wrote {out}.")


@contextmanager
def _destination(out: Path | None) -> Iterator[TextIO | None]:
    if out is None:
        yield None
        return
    # A pipe or a device cannot be replaced, only written to.
    scratch = out if out.exists() and not out.is_file() else out.with_name(f".{out.name}.{os.getpid()}")
    try:
        file = scratch.open("w", encoding="utf-8", newline="")
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(out)) from None
    try:
        with file:
            yield file
        if scratch != out:
            scratch.replace(out.resolve())
    finally:
        if scratch != out:
            scratch.unlink(missing_ok=True)


COMMANDS = [export]
