"""The `pacewire-agent` command."""

import click

from pacewire_agent import __version__
from pacewire_agent.commands import carry, installing, link, run, scan, status, summarize
from pacewire_agent.console import Program


@click.group(cls=Program)
@click.version_option(__version__)
def main() -> None:
    """Collect a wearable's minutes, measure each day, and send the records to the study."""


COMMAND_MODULES = (
    carry,
    installing,
    link,
    run,
    scan,
    status,
    summarize,
)
main.add_modules(COMMAND_MODULES)
