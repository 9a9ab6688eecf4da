"""`pacewire-agent carry`."""

from pathlib import Path

import click

from pacewire_agent.commands.options import config_option, state_option
from pacewire_agent.console import say, start_logging


@click.command()
@click.argument("stick", metavar="FOLDER", type=click.Path(exists=True, file_okay=False, path_type=Path))
@config_option
@state_option
def carry(stick: Path, config_path: Path | None, state_dir: Path) -> None:
    """With no network: take the study's receipts from a USB stick's FOLDER, and leave the records there.

    The agent may be running. An installed Pi does this by itself for a stick with a folder named pacewire.
    """
    from pacewire_agent.agent.stick import carry
    from pacewire_agent.store.folder import StateFolder

    start_logging()
    folder = StateFolder(state_dir)
    say(carry(folder, folder.enrolment(config_path), stick))


COMMANDS = [carry]
