"""OAuth 2.0's authorisation-code flow with PKCE (RFC 6749, 7636 and 8252), apart from the browser."""

import base64
import hashlib
import re
import secrets
from typing import Annotated
from urllib.parse import parse_qs, urlencode, urlsplit

import msgspec
import requests
from msgspec import Meta, Struct

from pacewire_agent.errors import InputError, SourceUnavailable
from pacewire_agent.protocol.control import Cause
from pacewire_agent.sources.cloud.accounts import Addresses, Service

# Nothing needs to listen here: the address that the browser ends on can be pasted.
DEFAULT_REDIRECT = "http://127.0.0.1:8765/"


class Attempt(Struct, frozen=True, kw_only=True):
    """One request for consent. Only `address` may be shown; the verifier is a secret."""

    address: str
    state: str
    verifier: str
    redirect_uri: str
    addresses: Addresses

    def __repr__(self) -> str:
        return "<request for consent>"

    def answer_in(self, landed_address: str) -> dict[str, str]:
        """The service's answer, from the address that the browser ended on."""
        try:
            query = parse_qs(urlsplit(landed_address.strip().strip("\"'<>")).query)
        except ValueError:
            query = {}
        answer = {name: values[0] for name, values in query.items()}
        if "code" not in answer and "error" not in answer:
            raise InputError(
                "That is not the address that the browser ended on.",
                f"Copy the whole address bar; it begins with {self.redirect_uri}",
            )
        if not secrets.compare_digest(answer.get("state", "").encode(errors="replace"), self.state.encode()):
            raise InputError(
                "That address belongs to another attempt.", "Start from the newest consent address."
            )
        return answer


class Grant(Struct, kw_only=True):
    """A token endpoint's reply."""

    access_token: Annotated[str, Meta(pattern=r"^[!-~]+\Z")]  # it goes into a header
    refresh_token: str = ""
    expires_in: int = 3600
    refresh_token_expires_in: Annotated[int, Meta(ge=0, le=10**10)] | None = None
    scope: str | None = None
    user_id: str = ""  # Fitbit's addition

    def __repr__(self) -> str:
        return "<grant>"


def disclosure(account_kind: str, sleep: bool = False) -> str:
    """What the participant is told before they are asked."""
    return (
        f"For this research study, Pacewire will read from the participant's {account_kind} account: steps, "
        "heart rate, calories and activity level for each minute; resting heart rate; "
        f"{'sleep; ' * sleep}age; time zone; "
        "and the tracker's last sync and battery. It keeps them on the study's small computer and sends "
        "the study team daily summaries, and the minutes themselves if the study asks for them. It "
        "changes nothing in the account. The participant can end this at any time in the account's "
        "list of connected apps."
    )


def begin(
    service: Service,
    client_id: str,
    redirect_uri: str,
    addresses: Addresses,
    proof: tuple[str, str] | None = None,
    **extra: str,
) -> Attempt:
    """`proof` is the state and the verifier, for a caller that derives them so as to store nothing."""
    state, verifier = proof or (secrets.token_urlsafe(16), secrets.token_urlsafe(48))
    challenge = base64.urlsafe_b64encode(hashlib.sha256(verifier.encode()).digest()).rstrip(b"=")
    query = {
        "client_id": client_id,
        "redirect_uri": redirect_uri,
        "response_type": "code",
        "scope": " ".join(service.permissions),
        "state": state,
        "code_challenge": challenge.decode(),
        "code_challenge_method": "S256",
        **extra,
    }
    return Attempt(
        address=f"{addresses.consent}?{urlencode(query)}",
        state=state,
        verifier=verifier,
        redirect_uri=redirect_uri,
        addresses=addresses,
    )


def exchange_form(service: Service, attempt: Attempt, client_id: str, landed_address: str) -> dict[str, str]:
    """What to post to the token endpoint."""
    answer = attempt.answer_in(landed_address)
    if "code" not in answer:
        raise InputError(
            f"{service.title} did not get the participant's consent ({error_word(answer['error'])}).",
            "If they meant to agree, see that the study's app admits their account, and try again.",
        )
    return {
        "grant_type": "authorization_code",
        "code": answer["code"],
        "code_verifier": attempt.verifier,
        "redirect_uri": attempt.redirect_uri,
        "client_id": client_id,
    }


def read_first_grant(service: Service, response: requests.Response) -> Grant:
    """The reply to `exchange_form`."""
    if response.status_code != 200 and b'"invalid_grant"' in response.content:
        raise InputError("That address was used already, or is too old.", "Ask for consent again.")
    grant = read_grant(service, response)
    if not grant.refresh_token:
        raise InputError(
            f"{service.title} gave no lasting access.", "Check the type of the study's OAuth client."
        )
    return grant


def read_grant(service: Service, response: requests.Response) -> Grant:
    if response.status_code == 200:
        try:
            return msgspec.json.decode(response.content, type=Grant, strict=False)
        except (msgspec.DecodeError, UnicodeDecodeError):
            raise SourceUnavailable(
                f"The sign-in service of {service.title} sent no token.",
                "See whether the network wants a sign-in first.",
            ) from None
    named = re.search(rb'"error(?:Type)?"\s*:\s*"(\w+)"', response.content)
    word = error_word(named[1].decode()) if named else f"HTTP {response.status_code}"
    if word in ("invalid_grant", "invalid_token"):
        raise SourceUnavailable(
            f"Consent to read {service.title} has expired or was withdrawn.",
            service.link_fix,
            Cause.CONSENT_NEEDED,
        )
    if word.endswith("_client"):
        raise SourceUnavailable(
            f"{service.title} does not accept the study's OAuth client ({word}).",
            "Put the client's current secret in the study's settings. The participant need do nothing.",
            Cause.CLIENT_REFUSED,
        )
    raise SourceUnavailable(f"The sign-in service of {service.title} refused ({word}).", service.link_fix)


def error_word(text: str) -> str:
    """A service's name for an error. Its free text is never repeated, since that may quote a secret."""
    return text if re.fullmatch(r"[A-Za-z_]{1,60}", text) else "no reason given"
