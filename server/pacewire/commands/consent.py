"""Asking participants for their Google consent."""

from pathlib import Path

import click

from pacewire.commands.options import opened, participant_argument, study_argument
from pacewire_agent.commands.options import redirect_port_option
from pacewire_agent.console import format_option, say
from pacewire_agent.console.output import write_rows

_other_account_option = click.option(
    "--other-account",
    type=click.Choice(["continue", "replace"]),
    help="Accept another Google account than their last. `continue` keeps the minutes read so far; "
    "`replace` discards them as the wrong person's.",
)


@click.command()
@study_argument
@click.argument("people", metavar="[ID]...", nargs=-1)
@click.option(
    "--all", "everybody", is_flag=True, help="Everybody hosted who has neither a consent nor a live link."
)
@_other_account_option
@format_option
def invite(
    folder: Path, people: tuple[str, ...], everybody: bool, other_account: str | None, style: str
) -> None:
    """Print the link by which a participant connects their Fitbit, or renews their consent.

    It works once, and ends their earlier link. For several people it prints a row each.
    """
    from pacewire.access import invitations

    if everybody == bool(people):
        raise click.UsageError("Give either IDs or --all.")
    with opened(folder) as (study, actor):
        made = invitations.invite(study, people or invitations.uninvited(study), other_account, actor=actor)
    if len(people) == 1 and style == "table":
        click.echo(made[0].url)
    else:
        write_rows(map(vars, made), ("participant", "url", "expires_at"), style)
    say(
        f"Send it to that person alone. It expires on {made[0].expires_at:%Y-%m-%d}."
        if made
        else "Nobody needs one."
    )


@click.command("renew-consent")
@study_argument
@participant_argument
@click.option("--browser/--no-browser", default=True, help="Open the consent page on this computer.")
@redirect_port_option
@_other_account_option
@click.option("--base-url", metavar="URL", help="Reach Google here, such as through a proxy or a stand-in.")
def renew_consent(
    folder: Path, participant: str, browser: bool, port: int, other_account: str | None, base_url: str | None
) -> None:
    """Ask a participant for their Google consent again, without visiting their Pi.

    The token is sealed to a key that only that Pi holds, and reaches it at its next contact.
    """
    from pacewire.participants.consent import consent_at_terminal, finish_consent

    with opened(folder) as (study, actor):
        attempt, landed = consent_at_terminal(study, participant, base_url, port, browser)
        remarks = finish_consent(study, participant, attempt, landed, other_account, actor=actor)
    for line in (f"The consent is sealed, and waits for {participant}'s Pi.", *remarks):
        say(line)


COMMANDS = [invite, renew_consent]
