"""`backup`, `restore` and `readmit`."""

from pathlib import Path
from typing import Any

import click

from pacewire.commands.options import opened, participant_argument, person_options, study_argument
from pacewire_agent.console import say


@click.command()
@study_argument
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    required=True,
    help="The file to write, or a folder in which to write one named by the time.",
)
@click.option(
    "--keep", type=click.IntRange(1), metavar="N", help="Then delete all but that folder's newest N."
)
@click.option(
    "--encrypt-to",
    metavar="KEY",
    multiple=True,
    help="Encrypt it to this age or SSH public key. By default, to the study's `backup_keys`.",
)
@click.option("--plain", is_flag=True, help="Do not encrypt this one to the study's `backup_keys`.")
def backup(folder: Path, out: Path, keep: int | None, encrypt_to: tuple[str, ...], plain: bool) -> None:
    """Write the whole study to one file, and print its path. The server may be running.

    The file holds the study's keys and everybody's data. With no public key it is not encrypted.
    """
    from pacewire.backups import back_up

    with opened(folder) as (study, actor):
        keys = encrypt_to or (() if plain else study.settings.backup_keys)
        click.echo(back_up(study, out, keep=keep, actor=actor, encrypt_to=keys))


@click.command()
@study_argument
@click.argument("path", metavar="FILE", type=click.Path(dir_okay=False, path_type=Path))
@click.option(
    "--replace", is_flag=True, help="Put it in place of the same study. What was there is kept aside."
)
@click.option(
    "--database",
    metavar="URL",
    envvar="PACEWIRE_DATABASE",
    show_envvar=True,
    help="Restore into this database: a postgresql:// URL, or sqlite:///study.db.",
)
@click.option(
    "--identity",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="For an encrypted backup, the file of its secret key.",
)
def restore(folder: Path, path: Path, replace: bool, database: str | None, identity: Path | None) -> None:
    """Put a backup back, in a new folder or in place of its study. Stop the server first.

    Later erasures, withdrawals and changes of Pi are made again, so far as they are known. The Pis then
    notice what the server lacks, and send it again.
    """
    from pacewire import backups
    from pacewire.study.audit import command_line_actor

    for remark in backups.restore(
        folder, path, replace=replace, database=database, actor=command_line_actor(), identity=identity
    ):
        say(remark)


@click.command()
@study_argument
@participant_argument
@person_options
def readmit(folder: Path, participant: str, **facts: Any) -> None:
    """After a restore, take back someone enrolled since the backup. Their Pi carries on as it is.

    Give their age, zone and dates again: the Pi takes up what is given here.
    """
    from pacewire import backups
    from pacewire.participants.enrolment import checked_person

    with opened(folder) as (study, actor):
        backups.readmit(study, participant, checked_person(participant, facts), actor=actor)
    say(f"{participant} is back. Their Pi sends its days again at its next contact.")


COMMANDS = [backup, restore, readmit]
