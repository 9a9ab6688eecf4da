"""The Pis' software: getting it for new cards, and updating those in the field."""

from pathlib import Path

import click

from pacewire import __version__
from pacewire.commands.options import opened, study_argument
from pacewire_agent.console import format_option, say
from pacewire_agent.console.output import write_rows

_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
_FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)
_targets_option = click.option(
    "--target",
    "targets",
    multiple=True,
    metavar="PYTHON-PROCESSOR",
    help="A kind of Pi: 3.13-aarch64 (the default) for trixie, 3.11-aarch64 for bookworm. May be repeated.",
)
_wheels_option = click.option(
    "--wheels", type=_FOLDER, help="Take the dependencies from this folder, in place of the package index."
)


@click.group()
def release() -> None:
    """Get the Pis' software, and update them without a visit."""


@release.command("fetch")
@study_argument
@click.option("--key", type=_FILE, help="The public key (.pub) whose updates new Pis will take.")
@_targets_option
@_wheels_option
def fetch(folder: Path, key: Path | None, targets: tuple[str, ...], wheels: Path | None) -> None:
    """Get the wheels that the pages put in each new Pi's bundle, about 85 MB."""
    from pacewire.releases.building import fetch_release
    from pacewire.releases.keys import read_public_key
    from pacewire.releases.shelf import release_key

    with opened(folder) as (study, actor):
        fetched = fetch_release(study, targets, read_public_key(key) if key else None, wheels, actor=actor)
        say(f"The pages now give bundles with release {fetched.version}.")
        with study.store.reading() as db:
            if not release_key(db):
                say("Without --key, those Pis can never be updated from here: see `pacewire release key`.")


@release.command("key")
@click.argument("path", metavar="FILE", type=click.Path(dir_okay=False, path_type=Path))
def make_key(path: Path) -> None:
    """Make the key that signs releases, as FILE and FILE.pub. Do this on your own computer.

    Only FILE.pub goes to the server. If FILE is lost, every Pi needs a visit before its next update.
    """
    from pacewire.releases import keys

    say(f"Keep {path} off the server, with a spare copy. The server needs {keys.make_key(path)}.")


@release.command("build")
@click.argument("out", metavar="FOLDER", type=click.Path(file_okay=False, path_type=Path))
@click.option("--key", type=_FILE, required=True, help="The secret key that signs it.")
@click.option("--project", type=_FOLDER, help="Build from this copy of Pacewire, not from the installed one.")
@_targets_option
@_wheels_option
def build(out: Path, key: Path, project: Path | None, targets: tuple[str, ...], wheels: Path | None) -> None:
    """Build and sign a release in a new FOLDER, on the computer that has the key."""
    from pacewire.releases.building import Sources, build_release
    from pacewire.releases.keys import read_secret_key

    built = build_release(out, Sources.of(project), targets, read_secret_key(key), wheels)
    say(f"{out} holds release {built.version}. Copy it to the server for `pacewire release add`.")


@release.command("add")
@study_argument
@click.argument("built", metavar="FOLDER", type=_FOLDER)
@click.option("--new-key", is_flag=True, help="Accept another key. Pis that pinned the old one refuse it.")
def add(folder: Path, built: Path, new_key: bool) -> None:
    """Check a release that was built, and keep it. No Pi gets it until it is offered."""
    from pacewire.releases.shelf import add_release

    with opened(folder) as (study, actor):
        say(f"The study holds release {add_release(study, built, new_key=new_key, actor=actor).version}.")


@release.command("offer")
@study_argument
@click.argument("version")
@click.argument("people", metavar="[ID]...", nargs=-1)
@click.option("--all", "everybody", is_flag=True, help="Every Pi, now and later, in place of IDs.")
def offer(folder: Path, version: str, people: tuple[str, ...], everybody: bool) -> None:
    """Offer a release to some Pis, or to all. The VERSION `none` takes offers back.

    A Pi tries each offer once. Offer the release again to have it try again.
    """
    from pacewire.releases.offers import offer_release
    from pacewire_agent.protocol.releases import version_numbers

    if everybody == bool(people):
        raise click.UsageError("Give either IDs or --all.")
    with opened(folder) as (study, actor):
        offer_release(study, None if version == "none" else version, people or None, actor=actor)
    if version_numbers(version) > version_numbers(__version__):
        say(f"Note: this server is still {__version__}, and may not read all that {version} sends.")
    say("Each Pi hears of it at its next contact. `pacewire release pis` shows progress.")


@release.command("pis")
@study_argument
@format_option
def list_pis(folder: Path, style: str) -> None:
    """List each Pi's version, and how its update is going."""
    from pacewire.releases.offers import PI_COLUMNS, pi_versions

    with opened(folder) as (study, _):
        write_rows(pi_versions(study), PI_COLUMNS, style)


COMMANDS = [release]
