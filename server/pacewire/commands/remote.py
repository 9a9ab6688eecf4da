"""Changing what the Pis do, without visiting them."""

import datetime as dt
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import click

from pacewire.commands.options import Command, IsoDate, opened, study_argument
from pacewire_agent.console import say


def _span_options(command: Command) -> Command:
    options = [
        study_argument,
        click.argument("participant", metavar="[ID]", required=False),
        click.option("--all", "everybody", is_flag=True, help="Every Pi in the study, in place of an ID."),
        click.option(
            "--from", "first", type=IsoDate(), help="The first day. By default, the first it holds."
        ),
        click.option("--to", "last", type=IsoDate(), help="The last day. By default, the last it holds."),
    ]
    for option in reversed(options):
        command = option(command)
    return command


def _check_whom(participant: str | None, everybody: bool) -> None:
    if everybody == (participant is not None):
        raise click.UsageError("Give either an ID or --all.")


def _say_asked(count: int) -> None:
    say(f"Asked {count} agent{'' if count == 1 else 's'}. `pacewire export --table commands` shows progress.")


@click.command("set")
@study_argument
@click.argument("assignments", metavar="NAME=VALUE...", nargs=-1, required=True)
@click.option("--participant", metavar="ID", help="For this person alone; [measures] and [link] only.")
def set_settings(folder: Path, assignments: tuple[str, ...], participant: str | None) -> None:
    """Change settings, such as link.contacts_per_day=1. An empty VALUE puts a setting back.

    Each agent hears of it at its next contact. study.toml is written afresh, without comments of your own.
    """
    from pacewire.participants.remote import change_settings
    from pacewire.study.addresses import main_address, move_warnings

    with opened(folder) as (study, actor):
        before = main_address(study.settings)
        change_settings(study, _changes(assignments), participant, actor=actor)
        if (after := main_address(study.settings)) != before:
            say(f"Restart the server. Each Pi then moves to {after} once that has worked for it.")
            for warning in move_warnings(study):
                say(warning)
    say("Changed. Days computed earlier keep their settings until `pacewire recompute`.")


def _changes(assignments: Iterable[str]) -> dict[str, Any]:
    changes: dict[str, Any] = {}
    for assignment in assignments:
        name, equals, text = assignment.partition("=")
        section, _, key = name.strip().rpartition(".")
        target = changes.setdefault(section, {}) if section else changes
        if not equals or not key or not isinstance(target, dict):
            raise click.UsageError(f"{name!r} is not a change. Write it like link.contacts_per_day=1.")
        target[key] = _value(text.strip())
    return changes


def _value(text: str) -> Any:
    """Lists are TOML. Anything else stays text, which the settings' own checks read."""
    if not text.startswith("["):
        return text or None
    try:
        return tomllib.loads(f"v = {text}")["v"]
    except tomllib.TOMLDecodeError:
        return [member.strip() for member in text.strip("[]").split(",")]


@click.command()
@_span_options
def recompute(
    folder: Path, participant: str | None, everybody: bool, first: dt.date | None, last: dt.date | None
) -> None:
    """Have Pis work out the days they still hold again, under the current settings."""
    from pacewire.participants import remote

    _check_whom(participant, everybody)
    with opened(folder) as (study, actor):
        _say_asked(remote.recompute(study, participant, first, last, actor=actor))


@click.command("request-minutes")
@_span_options
def request_minutes(
    folder: Path, participant: str | None, everybody: bool, first: dt.date | None, last: dt.date | None
) -> None:
    """Have Pis send the raw minutes they hold, at about 2 kB a day.

    For every day from now on too, set link.send_minutes=true.
    """
    from pacewire.participants import remote

    _check_whom(participant, everybody)
    with opened(folder) as (study, actor):
        _say_asked(remote.request_minutes(study, participant, first, last, actor=actor))


@click.command("read-again")
@_span_options
def read_again(
    folder: Path, participant: str | None, everybody: bool, first: dt.date | None, last: dt.date | None
) -> None:
    """Have agents read these days from Google again, such as for data that was changed long afterwards."""
    from pacewire.participants import remote

    _check_whom(participant, everybody)
    with opened(folder) as (study, actor):
        _say_asked(remote.read_again(study, participant, first, last, actor=actor))


@click.command("publish-calibration")
@study_argument
@click.argument("model", metavar="FILE")
def publish_calibration(folder: Path, model: str) -> None:
    """Give every Pi a calibration model.

    FILE is what `pacewire calibrate` wrote, a preset's name, or `none` to take the model back.
    """
    from pacewire.participants.remote import publish_model
    from pacewire_agent.presets.calibration_files import load_calibration

    with opened(folder) as (study, actor):
        content = None if model == "none" else load_calibration(model)
        version = publish_model(study, "calibration", content, actor=actor)
    say(f"Published as version {version}." if content else "The Pis will stop using a calibration.")


COMMANDS = [set_settings, recompute, request_minutes, read_again, publish_calibration]
