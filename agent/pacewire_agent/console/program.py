"""What both command lines share: the format option, progress, and errors as one line."""

import io
import logging
import os
import sys
from collections.abc import Iterable
from types import ModuleType
from typing import Any

import click

from pacewire_agent.console.output import FORMATS, printable
from pacewire_agent.protocol.errors import PacewireError

format_option = click.option(
    "--format", "style", type=click.Choice(FORMATS), default="table", show_default=True, help="How to print."
)


def say(text: str) -> None:
    """Progress and remarks go to standard error, so that results can be piped."""
    click.echo(printable(text), err=True)


def start_logging() -> None:
    """For commands that keep running. Libraries speak only when something is wrong."""
    logging.basicConfig(level=logging.WARNING, format="%(asctime)s %(levelname)s %(message)s")
    for ours in ("pacewire", "pacewire_agent"):
        logging.getLogger(ours).setLevel(logging.INFO)


class Program(click.Group):
    """A command line. Its commands are all imported for `--help`, so they import heavy things when run."""

    def add_modules(self, modules: Iterable[ModuleType]) -> None:
        for module in modules:
            for command in module.COMMANDS:
                self.add_command(command)

    def invoke(self, ctx: click.Context) -> Any:
        # Results are UTF-8 whatever the locale, which under a service manager may be plain ASCII.
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
        try:
            return super().invoke(ctx)
        except PacewireError as error:
            raise click.ClickException(printable(str(error))) from None
        except BrokenPipeError:
            # The reader, such as `head`, has seen enough. Python would complain again when it flushes.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            raise click.exceptions.Exit(1) from None
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            fix = "Check the path, its permissions and the free space."
            raise click.ClickException(printable(f"{place}{error.strerror or error}. {fix}")) from None
