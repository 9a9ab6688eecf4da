"""The `pacewire` command."""

from typing import Any

import click

from pacewire import __version__, commands
from pacewire_agent.console import Program


class ServerProgram(Program):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except ModuleNotFoundError as error:
            raise click.ClickException(
                f"This command needs {error.name}, which is not installed. "
                "Install Pacewire with its server extra: pip install '.[server]' in its folder."
            ) from None


@click.group(cls=ServerProgram)
@click.version_option(__version__)
def main() -> None:
    """Run a remote physical-activity study, or analyse data you already have."""


main.add_package(commands)
