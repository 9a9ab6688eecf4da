"""The `pacewire-agent` command."""

import click

from pacewire_agent import __version__, commands
from pacewire_agent.console import Program


@click.group(cls=Program)
@click.version_option(__version__)
def main() -> None:
    """Collect a wearable's minutes, measure each day, and send the records to the study."""


main.add_package(commands)
