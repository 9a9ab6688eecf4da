"""`pacewire-agent status` and `doctor`."""

from pathlib import Path

import click

from pacewire_agent.commands.options import config_option, state_option
from pacewire_agent.console import format_option
from pacewire_agent.console.output import write_rows


@click.command()
@config_option
@state_option
@format_option
def status(config_path: Path | None, state_dir: Path, style: str) -> None:
    """Show what is held, what awaits a receipt, and why data is missing. Uses no network."""
    from pacewire_agent.agent.overview import STATUS_COLUMNS, status_row
    from pacewire_agent.store.folder import StateFolder

    folder = StateFolder(state_dir)
    row = status_row(folder, folder.enrolment(config_path).participant)
    if style == "table":
        write_rows(({"item": name, "value": value} for name, value in row.items()), ("item", "value"), style)
    else:
        write_rows([row], STATUS_COLUMNS, style)


@click.command()
@config_option
@state_option
@format_option
def doctor(config_path: Path | None, state_dir: Path, style: str) -> None:
    """Check each link from the wearable to the server, and say how to mend it. Exits 1 if any fails."""
    from pacewire_agent.agent.doctor import examine
    from pacewire_agent.store.folder import StateFolder

    checks = list(examine(StateFolder(state_dir), config_path))
    rows = ({"check": c.name, "ok": c.ok, "finding": c.finding, "fix": c.fix or None} for c in checks)
    write_rows(rows, ("check", "ok", "finding", "fix"), style)
    if not all(check.ok for check in checks):
        raise click.exceptions.Exit(1)


COMMANDS = [status, doctor]
