"""Asking a participant for consent, on the Pi or on the coordinator's computer."""

import datetime as dt

import msgspec
import requests

from pacewire_agent.errors import InputError, SourceUnavailable
from pacewire_agent.protocol.enrolment import GoogleClient
from pacewire_agent.sources.cloud import oauth
from pacewire_agent.sources.cloud.accounts import TOKEN_FORMAT, Addresses, OtherAccount, Token
from pacewire_agent.sources.cloud.oauth import DEFAULT_REDIRECT, Attempt
from pacewire_agent.sources.cloud.transport import Transport
from pacewire_agent.sources.google_health.api import Api
from pacewire_agent.sources.google_health.service import ACTIVITY, GOOGLE, HEART

__all__ = ["DISCLOSURE", "Attempt", "NothingAllowed", "begin", "check_client", "finish", "revoke"]

# Google's policy wants this said right before its own consent page.
DISCLOSURE = oauth.disclosure(GOOGLE.title, sleep=True)


class NothingAllowed(InputError):
    def __init__(self, scopes: tuple[str, ...]) -> None:
        super().__init__("Neither activity nor heart rate was allowed.", "Ask again, and tick every box.")
        self.scopes = scopes


def begin(
    client: GoogleClient,
    redirect_uri: str = DEFAULT_REDIRECT,
    addresses: Addresses = GOOGLE.addresses,
    proof: tuple[str, str] | None = None,
) -> Attempt:
    """The participant opens the attempt's `address`."""
    # Google gives a refresh token only with these two. Choosing the account keeps out a coordinator's own.
    extra = {"access_type": "offline", "prompt": "consent select_account"}
    return oauth.begin(GOOGLE, client.client_id, redirect_uri, addresses, proof, **extra)


def finish(
    attempt: Attempt, client: GoogleClient, landed_address: str, other_account: OtherAccount | None = None
) -> bytes:
    """Exchange the address that the browser ended on for a token. The bytes are secret."""
    form = oauth.exchange_form(GOOGLE, attempt, client.client_id, landed_address)
    transport = Transport(GOOGLE.title)
    with transport.serve(requests.Session()) as session:
        response = session.post(attempt.addresses.token, data=form | {"client_secret": client.client_secret})
        grant = oauth.read_first_grant(GOOGLE, response)
        scopes = tuple(GOOGLE.permissions if grant.scope is None else grant.scope.split())
        if ACTIVITY not in scopes and HEART not in scopes:
            raise NothingAllowed(scopes)
        lifetime = grant.refresh_token_expires_in
        token = Token(
            format=TOKEN_FORMAT,
            service=GOOGLE.name,
            account="me",
            scopes=scopes,
            addresses=attempt.addresses,
            expires_at=None if lifetime is None else transport.now() + dt.timedelta(seconds=lifetime),
            other_account=other_account,
            client_id=client.client_id,
            client_secret=client.client_secret,
            refresh_token=grant.refresh_token,
        )
        api = Api(token, transport)
        api.use(grant.access_token, grant.expires_in)
        return msgspec.structs.replace(token, account=api.account()).encode()


def check_client(client: GoogleClient, redirect_uri: str, addresses: Addresses) -> None:
    """Raises if Google does not know this ID and secret. It judges them before the code, which is made up."""
    form = {"grant_type": "authorization_code", "code": "check", "code_verifier": "0" * 43}
    form |= {
        "redirect_uri": redirect_uri,
        "client_id": client.client_id,
        "client_secret": client.client_secret,
    }
    with Transport(GOOGLE.title).serve(requests.Session()) as session:
        response = session.post(addresses.token, data=form)
    if b'"redirect_uri_mismatch"' in response.content:
        raise InputError(
            "Google does not know the redirect address.", "Add it to the client, exactly as shown."
        )
    if b'"invalid_grant"' not in response.content:
        oauth.read_grant(GOOGLE, response)


def revoke(token: Token) -> None:
    """End the consent at Google. One that has ended already is no error."""
    with Transport(GOOGLE.title).serve(requests.Session()) as session:
        response = session.post(token.addresses.revoke, data={"token": token.refresh_token})
    if response.status_code != 200 and b'"invalid_token"' not in response.content:
        raise SourceUnavailable(
            f"Google did not confirm the end of the consent (HTTP {response.status_code})."
        )
