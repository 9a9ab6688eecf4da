"""Options that several commands take."""

import os
from pathlib import Path

import click


def _default_state_dir() -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state") / "pacewire-agent"


state_option = click.option(
    "--state",
    "state_dir",
    type=click.Path(file_okay=False, path_type=Path),
    envvar="PACEWIRE_STATE",
    default=_default_state_dir,
    show_default="$PACEWIRE_STATE, or ~/.local/state/pacewire-agent",
    metavar="DIR",
    help="The agent's own folder: its database, tokens and chosen devices.",
)

config_option = click.option(
    "--config",
    "config_path",
    type=click.Path(dir_okay=False, path_type=Path),
    envvar="PACEWIRE_CONFIG",
    metavar="FILE",
    help="The enrolment file. By default, the one that `run` last used with this state folder.",
)

redirect_port_option = click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=0,
    show_default="any free one",
    metavar="N",
    help="The loopback port that the browser comes back to.",
)
