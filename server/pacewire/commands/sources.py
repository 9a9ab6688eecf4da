"""`sources`, `carry` and `addresses`: where records come from, and by which way."""

import datetime as dt
from pathlib import Path

import click

from pacewire.commands.options import IsoDate, opened, participant_argument, study_argument
from pacewire_agent.console import format_option, say
from pacewire_agent.console.output import write_rows


@click.command()
@study_argument
@participant_argument
@click.option(
    "--give", metavar="SOURCE=ID", multiple=True, help="That source's days are this participant's: pi-7=P02."
)
@click.option("--set-aside", metavar="SOURCE", multiple=True, help="That source's days are nobody's.")
@click.option(
    "--from",
    "first",
    type=IsoDate(),
    help="Earlier days stay with ID. By default, only those that a copied card began with do.",
)
@format_option
def sources(
    folder: Path,
    participant: str,
    give: tuple[str, ...],
    set_aside: tuple[str, ...],
    first: dt.date | None,
    style: str,
) -> None:
    """List the Pis that have sent a person's days, and after a two-pis alert say which is whose.

    That holds for the days still to come too. Nothing is deleted, so it can be changed again.
    """
    from pacewire.ingest.sources import SOURCE_COLUMNS, Whose, assign_sources, list_sources

    if not all("=" in each for each in give):
        raise click.UsageError("Write --give like pi-7=P02.")
    verdicts = {source: Whose(to, first) for source, _, to in (each.partition("=") for each in give)}
    verdicts |= dict.fromkeys(set_aside, Whose(None, first))
    with opened(folder) as (study, actor):
        if verdicts:
            assign_sources(study, participant, verdicts, actor=actor)
        write_rows(rows := list_sources(study, participant), SOURCE_COLUMNS, style)
    if undecided := [row["source"] for row in rows if row["whose"] == "undecided"]:
        say(f"Days stay out of tests until --give or --set-aside has settled {', '.join(undecided)}.")


@click.command()
@study_argument
@click.argument("stick", metavar="FOLDER", type=click.Path(exists=True, file_okay=False, path_type=Path))
@format_option
def carry(folder: Path, stick: Path, style: str) -> None:
    """Take the records that Pis with no network left in a USB stick's FOLDER, and leave their receipts."""
    from pacewire.ingest.parcels import PARCEL_COLUMNS, receipts_file, receipts_name, take_parcels
    from pacewire_agent.errors import InputError

    paths = [path for path in sorted(stick.glob("[!.]*.records")) if path.is_file()]
    if not paths:
        raise InputError.at(
            stick, None, "it has no .records file.", "Give the stick's folder named pacewire."
        )
    with opened(folder) as (study, actor):
        rows = take_parcels(study, {path.name: path.read_bytes() for path in paths}, actor=actor)
        write_rows(rows, PARCEL_COLUMNS, style)
        if receipts := receipts_file(study):
            (out := stick / receipts_name()).unlink(missing_ok=True)
            out.write_bytes(receipts)
            say(f"The receipts are in {out}. Take the stick along on the next visit.")
    if refused := sum((row["remark"] or "").startswith("Refused") for row in rows):
        raise InputError(f"{refused} file(s) were refused.", "Their Pis still hold those records.")


@click.command()
@study_argument
@click.option("--retire", metavar="ADDRESS", help="Stop serving this earlier address, from the next start.")
@click.option("--force", is_flag=True, help="Retire it although Pis may still use it.")
@format_option
def addresses(folder: Path, retire: str | None, force: bool, style: str) -> None:
    """List the addresses at which Pis reach the study, and how many use each."""
    from pacewire.study import addresses

    with opened(folder) as (study, actor):
        if retire:
            addresses.retire(study, retire, actor=actor, force=force)
        write_rows(addresses.address_use(study), addresses.ADDRESS_COLUMNS, style)


COMMANDS = [sources, carry, addresses]
