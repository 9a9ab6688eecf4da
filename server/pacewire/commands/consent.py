"""`renew-consent`."""

from pathlib import Path

import click

from pacewire.commands.options import opened, participant_argument, study_argument
from pacewire_agent.commands.options import redirect_port_option
from pacewire_agent.console import say


@click.command("renew-consent")
@study_argument
@participant_argument
@click.option("--browser/--no-browser", default=True, help="Open the consent page on this computer.")
@redirect_port_option
@click.option(
    "--other-account",
    type=click.Choice(["continue", "replace"]),
    help="Let the Pi accept another account than its last. `continue` keeps the minutes read so far; "
    "`replace` discards them as the wrong person's.",
)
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


COMMANDS = [renew_consent]
