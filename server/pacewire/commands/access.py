"""Users of the pages, and tokens for the API."""

import sys
from pathlib import Path

import click

from pacewire.commands.options import opened, study_argument
from pacewire_agent.console import format_option, say
from pacewire_agent.console.output import write_rows

_ROLE = click.Choice(["administrator", "coordinator", "read-only"])
_name_argument = click.argument("name")
_ask_option = click.option(
    "--ask", is_flag=True, help="Type the password, or pipe it in, instead of having one made up."
)
_site_option = click.option("--site", metavar="NAME", help="Show them this site's people alone.")
_blinded_option = click.option("--blinded", is_flag=True, help="Never show them an arm.")


def _given_password(ask: bool) -> str | None:
    if not ask:
        return None
    if not sys.stdin.isatty():
        return sys.stdin.readline().rstrip("\r\n")
    return str(click.prompt("Password", hide_input=True, confirmation_prompt=True, err=True))


def _show_password(password: str, ask: bool) -> None:
    if not ask:
        click.echo(f"Password: {password}")
        say("It is not shown again. They can change it on the pages.")


@click.group()
def user() -> None:
    """Manage who can sign in to the pages."""


@user.command("add")
@study_argument
@_name_argument
@click.option("--role", type=_ROLE, default="coordinator", show_default=True, help="What they may do.")
@_ask_option
@_site_option
@_blinded_option
def add_user(folder: Path, name: str, role: str, ask: bool, site: str | None, blinded: bool) -> None:
    """Add a user, and print their first password."""
    from pacewire.access.accounts import create_user, spelled

    with opened(folder) as (study, actor):
        password = create_user(
            study, name, role, _given_password(ask), actor=actor, site=site, blinded=blinded
        )
    click.echo(f"User: {spelled(name)}")
    _show_password(password, ask)


@user.command("reset-password")
@study_argument
@_name_argument
@_ask_option
def reset_password(folder: Path, name: str, ask: bool) -> None:
    """Give a user a new password, and sign them out everywhere."""
    from pacewire.access.accounts import set_password

    with opened(folder) as (study, actor):
        _show_password(set_password(study, name, _given_password(ask), actor=actor), ask)


@user.command("reset-second-factor")
@study_argument
@_name_argument
def reset_second_factor(folder: Path, name: str) -> None:
    """Remove the second factor of a user who has lost both their phone and their recovery codes."""
    from pacewire.access.factors import turn_off

    with opened(folder) as (study, actor):
        turn_off(study, name, actor=actor)
    say("Removed. If the study requires one, they set up another as they next sign in.")


@user.command("set-role")
@study_argument
@_name_argument
@click.argument("role", type=_ROLE)
def set_role(folder: Path, name: str, role: str) -> None:
    """Change what a user may do, at once."""
    from pacewire.access import accounts

    with opened(folder) as (study, actor):
        accounts.set_role(study, name, role, actor=actor)
    say(f"{name} is now {role}.")


@user.command("set-limits")
@study_argument
@_name_argument
@_site_option
@_blinded_option
def set_limits(folder: Path, name: str, site: str | None, blinded: bool) -> None:
    """Hold a user to a site, or blind them. A limit that is left out is lifted."""
    from pacewire.access import accounts

    with opened(folder) as (study, actor):
        accounts.set_limits(study, name, site=site, blinded=blinded, actor=actor)
    say(f"{name} sees {site or 'every site'}, and is {'blinded' if blinded else 'not blinded'}.")


@user.command("remove")
@study_argument
@_name_argument
def remove_user(folder: Path, name: str) -> None:
    """Remove a user, and end their sessions."""
    from pacewire.access import accounts

    with opened(folder) as (study, actor):
        accounts.remove_user(study, name, actor=actor)
    say(f"Removed {name}. Tokens they made stay until `pacewire token revoke`.")


@user.command("list")
@study_argument
@format_option
def list_users(folder: Path, style: str) -> None:
    """List the users and their roles."""
    from pacewire.access import accounts

    with opened(folder) as (study, _):
        write_rows((row._asdict() for row in accounts.list_users(study)), accounts.USER_COLUMNS, style)


@click.group()
def token() -> None:
    """Manage the tokens with which programs read the API."""


@token.command("add")
@study_argument
@_name_argument
@click.option("--days", type=int, metavar="N", help="How long it lasts. By default, until it is revoked.")
@_site_option
@_blinded_option
def add_token(folder: Path, name: str, days: int | None, site: str | None, blinded: bool) -> None:
    """Make a token, named after what will use it, and print it."""
    from pacewire.access.tokens import make_token

    with opened(folder) as (study, actor):
        click.echo(make_token(study, name, days, actor=actor, site=site, blinded=blinded))
    say("It is not shown again. Send it as the header `Authorization: Bearer TOKEN`.")


@token.command("revoke")
@study_argument
@_name_argument
def revoke_token(folder: Path, name: str) -> None:
    """End a token at once."""
    from pacewire.access import tokens

    with opened(folder) as (study, actor):
        tokens.revoke_token(study, name, actor=actor)
    say(f"Revoked {name}.")


@token.command("list")
@study_argument
@format_option
def list_tokens(folder: Path, style: str) -> None:
    """List the tokens, and when each was last used."""
    from pacewire.access import tokens

    with opened(folder) as (study, _):
        write_rows((row._asdict() for row in tokens.list_tokens(study)), tokens.TOKEN_COLUMNS, style)


COMMANDS = [user, token]
