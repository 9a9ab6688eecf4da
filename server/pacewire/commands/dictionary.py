"""`dictionary`."""

import click

from pacewire_agent.console import format_option
from pacewire_agent.console.output import write_rows


@click.command()
@click.option("--table", "name", metavar="NAME", help="This table's columns alone.")
@format_option
def dictionary(name: str | None, style: str) -> None:
    """List the type and meaning of every column that `export` writes."""
    from pacewire.exports.dictionary import DICTIONARY_COLUMNS, dictionary_rows

    write_rows(dictionary_rows(name), DICTIONARY_COLUMNS, style)


COMMANDS = [dictionary]
