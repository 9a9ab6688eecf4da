"""Listing participants, and what happens to them after enrolment."""

import datetime as dt
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pacewire.commands.options import (
    IsoDate,
    filter_options,
    group_options,
    opened,
    participant_argument,
    person_options,
    study_argument,
)
from pacewire_agent.console import format_option, say
from pacewire_agent.console.output import write_rows

if TYPE_CHECKING:
    from pacewire.participants.groups import Groups

_AT_A_GLANCE = (
    *("participant", "state", "age", "days", "valid_days", "adherence", "last_date"),
    *("direction", "alarm_date", "heard_at", "causes"),
)
_CLEARABLE = {
    "age": "age",
    "timezone": "timezone",
    "resting-hr": "resting_hr",
    "start": "start_date",
    "end": "end_date",
}


@click.command()
@study_argument
@filter_options
@format_option
def participants(folder: Path, only: dict[str, Any], style: str) -> None:
    """List the participants, their days and their Pis. CSV and JSON lines have every column."""
    from pacewire.cohort.validity import valid_day_words
    from pacewire.exports import find_table

    table = find_table("participants")
    with opened(folder) as (study, _):
        write_rows(
            table.rows(study.only(**only), None), _AT_A_GLANCE if style == "table" else table.columns, style
        )
        say(valid_day_words(study.settings.measures))


@click.command()
@study_argument
@participant_argument
@person_options
@click.option("--clear", type=click.Choice(list(_CLEARABLE)), multiple=True, help="Remove that fact.")
@click.option(
    "--from",
    "zone_from",
    type=IsoDate(),
    help="The date from which --timezone holds. By default today, once their Pi has sent days.",
)
@click.option(
    "--every-day", is_flag=True, help="The zone was wrong all along: recompute every day in --timezone."
)
@group_options
@click.option(
    "--visit",
    nargs=3,
    type=(str, IsoDate(), IsoDate()),
    metavar="NAME FIRST LAST",
    help="Move this person's window for a visit to these dates.",
)
@click.option("--planned-visit", metavar="NAME", help="Put a visit that was moved back as planned.")
def update(
    folder: Path,
    participant: str,
    clear: tuple[str, ...],
    groups: "Groups | None",
    visit: tuple[str, dt.date, dt.date] | None,
    planned_visit: str | None,
    zone_from: dt.date | None,
    every_day: bool,
    **facts: Any,
) -> None:
    """Change a person's age, time zone, resting heart rate, dates, arm, site, fields or visits.

    Their Pi hears of it at its next contact, and recomputes its days. A new zone leaves earlier days alone.
    """
    from pacewire.participants.lifecycle import update_person
    from pacewire.participants.schedules import move_visit
    from pacewire.participants.zones import EVERY_DAY

    changes = {name: value for name, value in facts.items() if value is not None}
    changes |= dict.fromkeys(_CLEARABLE[name] for name in clear)
    if not (changes or groups or visit or planned_visit):
        raise click.UsageError("Say what to change, such as --age 54.")
    if (zone_from or every_day) and (not facts["timezone"] or (zone_from and every_day)):
        raise click.UsageError("Give --timezone with either --from or --every-day.")
    first = EVERY_DAY if every_day else zone_from
    with opened(folder) as (study, actor):
        recomputed = update_person(study, participant, changes, actor=actor, groups=groups, zone_from=first)
        if planned_visit:
            move_visit(study, participant, planned_visit, None, None, actor=actor)
        if visit:
            move_visit(study, participant, *visit, actor=actor)
    say(f"Updated {participant}. {recomputed}".strip())


@click.command()
@study_argument
@participant_argument
@click.option("--last-day", type=IsoDate(), help="The last day that stays in the study. By default, today.")
@click.option("--undo", is_flag=True, help="Take the person back in, until their planned end.")
@click.option("--reason", default="", metavar="TEXT", help="Why, in a few words. The report counts each.")
def withdraw(folder: Path, participant: str, last_day: dt.date | None, undo: bool, reason: str) -> None:
    """Take no more of a person's data. What has arrived is kept."""
    from pacewire.participants import lifecycle

    with opened(folder) as (study, actor):
        if undo:
            lifecycle.reinstate(study, participant, actor=actor)
        else:
            lifecycle.withdraw(study, participant, actor=actor, last_date=last_day, reason=reason)
    say(
        f"{participant} is back in the study."
        if undo
        else f"{participant} has withdrawn. Their days are kept."
    )


@click.command()
@study_argument
@participant_argument
@click.option("--yes", is_flag=True, help="Do not ask.")
def erase(folder: Path, participant: str, yes: bool) -> None:
    """Remove a person and all their data, and tell their Pi to wipe itself. This cannot be undone."""
    from pacewire.participants import lifecycle
    from pacewire.store.hosted import is_hosted
    from pacewire.store.people import current_device, find_participant

    with opened(folder) as (study, actor):
        with study.store.reading() as db:
            device = current_device(db, find_participant(db, participant).id)
        if not yes:
            click.confirm(f"Erase {participant} and all their data for good?", abort=True, err=True)
        lifecycle.erase(study, participant, actor=actor)
    has_pi = device is not None and not is_hosted(device.login)
    say(f"Erased {participant}.{' `pacewire erasures` shows when their Pi has wiped itself.' * has_pi}")
    say("Backups and exports made before now still hold their data.")


@click.command()
@study_argument
@click.argument("participant", metavar="[ID]", required=False)
@format_option
def erasures(folder: Path, participant: str | None, style: str) -> None:
    """Show whether erased people's Pis have wiped themselves.

    The list holds no study IDs, but giving one finds its row.
    """
    from pacewire.participants import lifecycle

    with opened(folder) as (study, _):
        write_rows(lifecycle.erasures(study, participant), lifecycle.ERASURE_COLUMNS, style)


@click.command()
@study_argument
@participant_argument
@click.argument("reason", type=click.Choice(["ill", "holiday", "clear"]))
@click.argument("first", type=IsoDate())
@click.argument("last", type=IsoDate(), required=False)
@click.option("--note", default="", metavar="TEXT", help="What happened, such as a hospital stay.")
def mark(
    folder: Path, participant: str, reason: str, first: dt.date, last: dt.date | None, note: str
) -> None:
    """Excuse days of illness or holiday and keep them out of tests and models, or clear such a mark."""
    from pacewire.participants.lifecycle import mark_days

    with opened(folder) as (study, actor):
        mark_days(
            study,
            participant,
            first,
            last or first,
            None if reason == "clear" else reason,
            actor=actor,
            note=note,
        )
    say(f"{participant}, {first} to {last or first}: {reason}.")


@click.command()
@study_argument
@participant_argument
@click.argument("text")
def note(folder: Path, participant: str, text: str) -> None:
    """Add a note about a person. `pacewire export --table notes` lists them."""
    from pacewire.participants.lifecycle import add_note

    with opened(folder) as (study, actor):
        add_note(study, participant, text, actor=actor)
    say("Noted.")


COMMANDS = [participants, update, withdraw, erase, erasures, mark, note]
