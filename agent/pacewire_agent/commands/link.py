"""`pacewire-agent link`: give the agent a participant's consent to read their Fitbit data."""

import textwrap
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

import click
import msgspec

from pacewire_agent.commands.options import config_option, redirect_port_option, state_option
from pacewire_agent.console import say
from pacewire_agent.errors import InputError, PacewireError
from pacewire_agent.protocol.enrolment import GoogleClient

if TYPE_CHECKING:
    from pacewire_agent.sources.cloud.accounts import Addresses, OtherAccount, Service


@click.command()
@click.argument(
    "service_name", metavar="[google|fitbit]", type=click.Choice(["google", "fitbit"]), default="google"
)
@state_option
@config_option
@click.option(
    "--client",
    "client_path",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE",
    help="The OAuth client, as JSON with client_id and client_secret, such as the file that Google's console "
    "gives. By default, the one in the enrolment file, or else the one linked before.",
)
@click.option(
    "--browser/--no-browser", default=True, help="Open the consent page if this computer has a screen."
)
@redirect_port_option
@click.option(
    "--other-account",
    type=click.Choice(["continue", "replace"]),
    help="Allow another account than the one linked before. `continue` keeps the minutes read so far, "
    "for the same person's new account. `replace` discards them, as they were the wrong person's.",
)
@click.option("--remove", is_flag=True, help="End the consent and delete the token. Stored minutes stay.")
@click.option(
    "--base-url", metavar="URL", help="Reach the whole service here, such as a proxy or a stand-in."
)
@click.option("--api-url", metavar="URL", help="The address of the data calls alone.")
@click.option("--auth-url", metavar="URL", help="The address of the consent page alone.")
@click.option("--token-url", metavar="URL", help="The address of the token endpoint alone.")
def link(
    service_name: str,
    state_dir: Path,
    config_path: Path | None,
    client_path: Path | None,
    browser: bool,
    port: int,
    other_account: "OtherAccount | None",
    remove: bool,
    base_url: str | None,
    api_url: str | None,
    auth_url: str | None,
    token_url: str | None,
) -> None:
    """Link the participant's Google Health account, which holds their Fitbit data.

    Prints an address to open in any browser. On a Pi with no screen, open it on another device and paste
    back the address that the browser ends on. A running agent takes up the new token by itself.

    `link fitbit` is for services compatible with the Fitbit Web API, which is itself switched off.
    """
    from pacewire_agent.sources.cloud.redirect import obtain
    from pacewire_agent.sources.fitbit_web import retire_if_superseded

    service, consent = _choose(service_name)
    if remove:
        _remove(service, consent, state_dir)
        return
    addresses = _addresses(service, base_url, api=api_url, consent=auth_url, token=token_url)
    client = _read_client(client_path) if client_path else _known_client(service, state_dir, config_path)
    state_dir.mkdir(mode=0o700, parents=True, exist_ok=True)  # fail before the participant is asked
    if service.name == "fitbit" and addresses == service.addresses:
        say("Fitbit switched this service off on 2026-11-02. `link google` reads the same trackers.")
    for line in [*textwrap.wrap(consent.DISCLOSURE, 100), ""]:
        say(line)
    attempt, landed = obtain(
        lambda redirect_uri: consent.begin(client, redirect_uri, addresses), port, browser
    )
    token = service.decode(consent.finish(attempt, client, landed, other_account))
    service.install(state_dir, token)
    retire_if_superseded(state_dir)
    click.echo(f"Linked {service.title}. The token is in {service.token_path(state_dir)}.")
    if lacking := service.lacking(token):
        say(f"Not allowed: {service.describe(lacking)}. To collect that, link again and tick every box.")
    if token.expires_at:
        say(
            f"This consent ends on {token.expires_at:%Y-%m-%d}, as it does after 7 days "
            "while the study's app is in Testing. Move the app to In production and link again."
        )


def _choose(name: str) -> "tuple[Service, ModuleType]":
    from pacewire_agent.sources.fitbit_web import consent as fitbit_consent
    from pacewire_agent.sources.fitbit_web.service import FITBIT
    from pacewire_agent.sources.google_health import consent as google_consent
    from pacewire_agent.sources.google_health.service import GOOGLE

    return (GOOGLE, google_consent) if name == GOOGLE.name else (FITBIT, fitbit_consent)


def _addresses(service: "Service", base_url: str | None, **given: str | None) -> "Addresses":
    addresses = service.addresses.moved_to(base_url) if base_url else service.addresses
    return type(addresses)(**{name: address or getattr(addresses, name) for name, address in given.items()})


def _read_client(path: Path) -> GoogleClient:
    try:
        document = msgspec.json.decode(
            path.read_bytes().removeprefix(b"\xef\xbb\xbf"), type=dict[str, object]
        )
        return msgspec.convert(document.get("installed") or document.get("web") or document, GoogleClient)
    except (msgspec.DecodeError, UnicodeDecodeError):
        fix = "Use the JSON file of the study's OAuth client, with its client_id and client_secret."
        raise InputError.at(path, None, "This is not an OAuth client.", fix) from None


def _known_client(service: "Service", state_dir: Path, config_path: Path | None) -> GoogleClient:
    from pacewire_agent.store.folder import StateFolder

    linked = None
    with suppress(InputError):
        token = service.load(state_dir)
        linked = GoogleClient(client_id=token.client_id, client_secret=token.client_secret)
    if service.name == "google":
        try:
            if client := StateFolder(state_dir).enrolment(config_path).google:
                # The token has any secret that the study has sent since the enrolment file was made.
                newer = linked and linked.client_id == client.client_id and not config_path
                return linked if linked and newer else client
        except InputError:
            if config_path:
                raise
    if linked is None:
        raise InputError(
            f"The study's OAuth client for {service.title} is not known.",
            "Give its JSON file with --client"
            + (", or an enrolment file that has it with --config." if service.name == "google" else "."),
        )
    return linked


def _remove(service: "Service", consent: ModuleType, state_dir: Path) -> None:
    from pacewire_agent.sources.google_health import is_shared

    path = service.token_path(state_dir)
    if not path.exists():
        raise InputError(
            f"{service.title} is not linked in {state_dir}.", "Name the agent's folder with --state."
        )
    try:
        if service.name == "google" and is_shared(state_dir):
            say("Another participant is linked to this account, so its consent is left standing at Google.")
        else:
            consent.revoke(service.load(state_dir))
    except PacewireError as error:
        say(f"{error.problem} Ask the participant to remove the study's app from their account.")
    path.unlink()
    click.echo(f"Unlinked {service.title}.")


COMMANDS = [link]
