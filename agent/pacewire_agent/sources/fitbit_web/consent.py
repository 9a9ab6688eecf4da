"""Asking a participant for consent. The `fitbit` package has no PKCE, so this goes without it."""

import requests

from pacewire_agent.errors import InputError, SourceUnavailable
from pacewire_agent.protocol.enrolment import GoogleClient as OAuthClient
from pacewire_agent.sources.cloud import oauth
from pacewire_agent.sources.cloud.accounts import TOKEN_FORMAT, Addresses, OtherAccount, Token
from pacewire_agent.sources.cloud.oauth import DEFAULT_REDIRECT, Attempt
from pacewire_agent.sources.cloud.transport import Transport
from pacewire_agent.sources.fitbit_web.service import FITBIT, SwitchedOff

DISCLOSURE = oauth.disclosure("Fitbit")


def begin(
    client: OAuthClient, redirect_uri: str = DEFAULT_REDIRECT, addresses: Addresses = FITBIT.addresses
) -> Attempt:
    return oauth.begin(FITBIT, client.client_id, redirect_uri, addresses)


def finish(
    attempt: Attempt, client: OAuthClient, landed_address: str, other_account: OtherAccount | None = None
) -> bytes:
    """Exchange the address that the browser ended on for a token. The bytes are secret."""
    form = oauth.exchange_form(FITBIT, attempt, client.client_id, landed_address)
    response = _post(attempt.addresses.token, form, client.client_id, client.client_secret)
    if response.status_code == 410:
        raise SwitchedOff
    grant = oauth.read_first_grant(FITBIT, response)
    # Its minutes are zero-filled and on the local clock: they mean nothing without the sync time and zone.
    if not grant.user_id or set(FITBIT.permissions) - set((grant.scope or "").split()):
        raise InputError(
            "Fitbit's minutes cannot be read without every permission.", "Ask again; tick every box."
        )
    return Token(
        format=TOKEN_FORMAT,
        service=FITBIT.name,
        account=grant.user_id,
        client_id=client.client_id,
        client_secret=client.client_secret,
        refresh_token=grant.refresh_token,
        scopes=tuple(FITBIT.permissions),
        addresses=attempt.addresses,
        other_account=other_account,
    ).encode()


def revoke(token: Token) -> None:
    if token.switched_off:
        return
    response = _post(
        token.addresses.revoke, {"token": token.refresh_token}, token.client_id, token.client_secret
    )
    if response.status_code not in (200, 404, 410):
        raise SourceUnavailable(
            f"Fitbit did not confirm the end of the consent (HTTP {response.status_code})."
        )


def _post(address: str, form: dict[str, str], client_id: str, client_secret: str) -> requests.Response:
    with Transport(FITBIT.title).serve(requests.Session()) as session:
        return session.post(address, data=form, auth=(client_id, client_secret))
