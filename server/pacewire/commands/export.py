"""`export`."""

import datetime as dt
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from pacewire.commands.options import filter_options, opened, span_options, study_argument
from pacewire_agent.console import say
from pacewire_agent.console.output import FORMATS, write_rows

_FILE_FORMATS = ("parquet", "fhir", "fhir-ndjson", "redcap", "redcap-dictionary")


@click.command()
@study_argument
@click.option(
    "--table",
    "name",
    metavar="NAME",
    help="days (the default), expected-days, periods-by-visit, bouts, alerts, participants, or another that "
    "`pacewire dictionary` lists. FHIR and REDCap hold both days and bouts unless one is named.",
)
@click.option("--participant", metavar="ID", help="This person's rows alone.")
@click.option(
    "--format",
    "style",
    type=click.Choice([*FORMATS, *_FILE_FORMATS]),
    help="table is the default. fhir is one bundle, and fhir-ndjson one for each person. "
    "redcap-dictionary gives the rows to append to a project's data dictionary.",
)
@click.option(
    "--out",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE",
    help="Write to a file, which appears only when whole. "
    "A name ending in .csv, .jsonl or .parquet sets the format.",
)
@click.option("--record-field", metavar="NAME", help="The REDCap project's first field, if not record_id.")
@click.option("--event", metavar="NAME", help="The unique event name, in a longitudinal REDCap project.")
@span_options
@filter_options
def export(
    folder: Path,
    name: str | None,
    participant: str | None,
    style: str | None,
    out: Path | None,
    record_field: str | None,
    event: str | None,
    first: dt.date | None,
    last: dt.date | None,
    only: dict[str, Any],
) -> None:
    """Write one of the study's tables. It is safe to do while the server runs."""
    from pacewire.exports import exported_rows, find_table
    from pacewire.exports.downloads import TABLE_FORMATS, download

    suffix = out.suffix.lower()[1:] if out else ""
    style = style or (suffix if suffix in TABLE_FORMATS else "table")
    if (record_field or event) and not style.startswith("redcap"):
        raise click.UsageError("--record-field and --event go with --format redcap.")
    if style == "parquet" and out is None and sys.stdout.isatty():
        raise click.UsageError("Parquet is not text. Name a file with --out.")
    table = find_table(name or "days")
    with opened(folder) as (whole, actor), _destination(out, binary=style in _FILE_FORMATS) as file:
        study = whole.only(**only)
        asked: dict[str, Any] = {"actor": actor, "first": first, "last": last}
        if style in _FILE_FORMATS:
            field = record_field or "record_id"
            made = download(study, style, name, participant, record_field=field, event=event, **asked)
            file.writelines(made.chunks)
        else:
            write_rows(exported_rows(study, table, participant, **asked), table.columns, style, file)
        if name == "trends":
            from pacewire.trends.notes import method_warning

            if warning := method_warning(study.settings.trends.method):
                say(warning)
    if out:
        say(f"Wrote {out}.")


@contextmanager
def _destination(out: Path | None, *, binary: bool) -> Iterator[Any]:
    if out is None:
        yield sys.stdout.buffer if binary else sys.stdout
        return
    # A pipe or a device cannot be replaced, only written to.
    scratch = out if out.exists() and not out.is_file() else out.with_name(f".{out.name}.{os.getpid()}")
    try:
        file = scratch.open("wb") if binary else scratch.open("w", encoding="utf-8", newline="")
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
