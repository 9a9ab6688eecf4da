"""The call list, and the notices that tell of it."""

from pathlib import Path
from typing import Any

import click

from pacewire.alerts.causes import CAUSES
from pacewire.commands.options import filter_options, opened, study_argument
from pacewire_agent.console import format_option, say
from pacewire_agent.console.output import write_rows
from pacewire_agent.errors import PacewireError

_SHOWN = ("id", "participant", "urgency", "title", "since", "detail", "next_step")
_SHOWN_WITH_STATE = ("id", "participant", "state", "title", "since", "detail", "note")

alert_argument = click.argument("alert_id", metavar="NUMBER", type=int)
note_option = click.option("--note", default="", metavar="TEXT", help="What was said or agreed.")
outcome_option = click.option(
    "--outcome", metavar="WORD", help="For the call log: reached, no-answer, left-message, wrote or no-call."
)


@click.command()
@study_argument
@click.option(
    "--state",
    "states",
    multiple=True,
    default=["open"],
    show_default=True,
    type=click.Choice(["open", "acknowledged", "snoozed", "hidden", "closed", "all"]),
    help="Give it again for several.",
)
@click.option("--cause", type=click.Choice(list(CAUSES)), metavar="CAUSE", help=f"{', '.join(CAUSES)}.")
@click.option("--participant", metavar="ID", help="This person's alerts alone.")
@click.option("--limit", type=click.IntRange(1, 10**9), metavar="N", help="The first N alone.")
@filter_options
@format_option
def alerts(
    folder: Path,
    states: tuple[str, ...],
    cause: str | None,
    participant: str | None,
    limit: int | None,
    only: dict[str, Any],
    style: str,
) -> None:
    """List who needs a call and why, most urgent first."""
    from pacewire.alerts.call_list import ALERT_COLUMNS, STATES, read_alerts
    from pacewire.alerts.upkeep import update

    with opened(folder) as (study, _):
        update(study)
        chosen = STATES if "all" in states else states
        rows = read_alerts(
            study.only(**only), states=chosen, cause=cause, participant=participant, limit=limit
        )
    if style != "table":
        write_rows(rows, ALERT_COLUMNS, style)
    elif rows:
        write_rows(rows, _SHOWN if states == ("open",) else _SHOWN_WITH_STATE, style)
    else:
        say(
            "Nobody needs a call."
            if states == ("open",) and not (cause or participant or any(only.values()))
            else "No such alerts."
        )


@click.command()
@study_argument
@alert_argument
@note_option
@click.option("--undo", is_flag=True, help="Put an acknowledged or snoozed alert back on the call list.")
@outcome_option
def acknowledge(folder: Path, alert_id: int, note: str, undo: bool, outcome: str | None) -> None:
    """Take an alert off the call list for as long as its trouble lasts."""
    from pacewire.alerts import call_list, upkeep

    if undo and note:
        raise click.UsageError("--undo takes no note. Add one with `pacewire note`.")
    with opened(folder) as (study, actor):
        upkeep.update(study)
        if undo:
            call_list.reopen(study, alert_id, actor=actor)
        else:
            call_list.acknowledge(study, alert_id, note, actor=actor, outcome=outcome)
        alert = call_list.find_alert(study, alert_id)
    say(f"Alert {alert_id} ({alert['participant']}: {alert['title']}) is {alert['state']}.")


@click.command()
@study_argument
@alert_argument
@click.option("--days", type=int, default=3, show_default=True, metavar="N", help="For how long.")
@note_option
@outcome_option
def snooze(folder: Path, alert_id: int, days: int, note: str, outcome: str | None) -> None:
    """Take an alert off the call list for some days."""
    from pacewire.alerts import call_list, upkeep

    with opened(folder) as (study, actor):
        upkeep.update(study)
        call_list.snooze(study, alert_id, days, note, actor=actor, outcome=outcome)
        alert = call_list.find_alert(study, alert_id)
    until = alert["snoozed_until"].date()
    say(f"Alert {alert_id} ({alert['participant']}: {alert['title']}) returns on {until} if it lasts.")


@click.command()
@study_argument
@click.option("--test", is_flag=True, help="Send a test notice to each address now.")
@format_option
def notifications(folder: Path, test: bool, style: str) -> None:
    """Show how notices to each address stand, or send a test."""
    from pacewire.alerts.upkeep import update
    from pacewire.notifications.sending import TARGET_COLUMNS, send_test, target_states

    with opened(folder) as (study, actor):
        if test:
            results = send_test(study, actor=actor)
            write_rows(results, ("target", "sent", "problem"), style)
            if failed := sum(not result["sent"] for result in results):
                raise PacewireError(f"{failed} of {len(results)} failed.", "The addresses are in study.toml.")
            return
        update(study)
        write_rows(rows := target_states(study), TARGET_COLUMNS, style)
        if not rows:
            say("No notices are sent without `addresses` or `urls` under [notifications] in study.toml.")


COMMANDS = [alerts, acknowledge, snooze, notifications]
