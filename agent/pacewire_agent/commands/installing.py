"""`compile` and `adopt`: what installing a Pi needs."""

import os
from pathlib import Path

import click

from pacewire_agent.commands.options import state_option
from pacewire_agent.console import say
from pacewire_agent.errors import InputError


@click.command("compile")
def compile_kernels() -> None:
    """Compile the kernels now, so that the first day is not kept waiting.

    They are kept in $NUMBA_CACHE_DIR, or else beside the program.
    """
    if cache := os.environ.get("NUMBA_CACHE_DIR"):
        Path(cache).mkdir(parents=True, exist_ok=True)
        if not os.access(cache, os.W_OK):
            raise InputError.at(cache, None, "it cannot be written.", "Run this as the agent's user.")
    from pacewire_agent.worker.warm_up import run_every_kernel

    run_every_kernel()
    say("The kernels are compiled.")


@click.command()
@click.argument("path", metavar="FILE", type=click.Path(dir_okay=False, path_type=Path))
@state_option
def adopt(path: Path, state_dir: Path) -> None:
    """Check an enrolment file and keep a copy, so that no other command needs --config.

    FILE can then be deleted. A running agent takes it up when it is restarted.
    """
    from pacewire_agent.store.folder import StateFolder
    from pacewire_agent.uplink import Uplink

    folder = StateFolder(state_dir)
    enrolment = folder.enrolment(path)
    Uplink(enrolment.broker)  # checks the certificate, and connects to nothing
    state_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
    folder.adopt(enrolment)
    if folder.wiped:
        raise InputError.at(path, None, "this participant has been erased.", "Use a new enrolment file.")
    say(f"This Pi is enrolled as {enrolment.participant}.")


COMMANDS = [compile_kernels, adopt]
