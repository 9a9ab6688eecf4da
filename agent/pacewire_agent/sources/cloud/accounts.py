"""A linked account: its token, where that is kept, and the guard against mixing two people's data."""

import datetime as dt
import ipaddress
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal
from urllib.parse import urljoin, urlsplit

import msgspec
from msgspec import Meta, Struct

from pacewire_agent.errors import InputError
from pacewire_agent.host.private_files import write_private

TOKEN_FORMAT = 1

# What becomes of the minutes read from the account that was linked before. "continue" keeps them, for
# the same person with a new account. "replace" discards them, as they were somebody else's.
OtherAccount = Literal["continue", "replace"]
OTHER_ACCOUNT_FIX = (
    "Link the first account again, or add --other-account continue (the same person, keep what was read) "
    "or --other-account replace (the first was the wrong person, discard it)."
)

_Text = Annotated[str, Meta(min_length=1)]


def is_loopback(address: str) -> bool:
    host = urlsplit(address).hostname or ""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class Addresses(Struct, frozen=True, kw_only=True):
    api: str
    consent: str
    token: str

    def __post_init__(self) -> None:
        for address in (self.api, self.consent, self.token):
            if not _is_safe(address):
                raise InputError(
                    "A service address is not one that a token can safely be sent to.",
                    "Use https://HOST/PATH; plain http:// is allowed only on this computer.",
                )

    @property
    def revoke(self) -> str:
        return urljoin(self.token, "revoke")

    def moved_to(self, base: str) -> "Addresses":
        """The same paths at another address, such as a stand-in's."""
        api, consent, token = (
            base.rstrip("/") + urlsplit(a).path for a in (self.api, self.consent, self.token)
        )
        return Addresses(api=api, consent=consent, token=token)


def _is_safe(address: str) -> bool:
    try:
        parts = urlsplit(address)
        if not parts.hostname or parts.port == 0 or parts.username or parts.query or parts.fragment:
            return False
    except ValueError:
        return False
    return parts.scheme == "https" or (parts.scheme == "http" and is_loopback(address))


class Token(Struct, frozen=True, kw_only=True):
    """All that reading one account takes."""

    format: int
    service: str
    account: _Text
    client_id: _Text
    client_secret: str
    refresh_token: _Text
    scopes: tuple[str, ...]
    addresses: Addresses
    expires_at: Annotated[dt.datetime, Meta(tz=True)] | None = None  # of the consent as a whole
    other_account: OtherAccount | None = None
    switched_off: bool = False  # the service has said that it is gone for good

    def __repr__(self) -> str:
        return f"<token for {self.service}>"

    def encode(self) -> bytes:
        return msgspec.json.encode(self)


class _Versioned(Struct):
    format: int


def token_path(state_dir: Path, service_name: str) -> Path:
    return state_dir / f"{service_name}-token.json"


@dataclass(frozen=True)
class Service:
    name: str  # as in `pacewire-agent link NAME`
    title: str
    addresses: Addresses
    # Each scope with what it lets the agent read, in a participant's words.
    permissions: dict[str, str]

    @property
    def link_fix(self) -> str:
        return f"With the participant, run `pacewire-agent link {self.name}` again."

    def token_path(self, state_dir: Path) -> Path:
        return token_path(state_dir, self.name)

    def lacking(self, token: Token) -> list[str]:
        """The scopes that the participant left unticked."""
        return [scope for scope in self.permissions if scope not in token.scopes]

    def describe(self, scopes: list[str]) -> str:
        return "; ".join(self.permissions[scope] for scope in scopes)

    def decode(self, content: bytes) -> Token:
        try:
            if msgspec.json.decode(content, type=_Versioned).format > TOKEN_FORMAT:
                raise InputError(f"The {self.title} token is from a newer Pacewire.", "Update the agent.")
            token = msgspec.json.decode(content, type=Token)
        except (msgspec.DecodeError, UnicodeDecodeError):
            raise InputError(f"The {self.title} token is damaged.", self.link_fix) from None
        if token.service != self.name:
            raise InputError(f"This is not a {self.title} token.", self.link_fix)
        return token

    def load(self, state_dir: Path) -> Token:
        path = self.token_path(state_dir)
        try:
            return self.decode(path.read_bytes())
        except InputError as error:
            raise InputError.at(path, None, error.problem, error.fix) from None
        except OSError as error:
            raise InputError.at(
                path, None, f"{error.strerror}.", "Link as the user the agent runs as."
            ) from None

    def install(self, state_dir: Path, token: Token) -> None:
        try:
            held = self.load(state_dir)
        except InputError:
            held = token  # the source still compares the account with that of its stored minutes
        if token.other_account is None:
            if held.account != token.account:
                raise InputError(
                    f"This is another {self.title} account than the one linked before. Nothing changed.",
                    OTHER_ACCOUNT_FIX,
                )
            token = msgspec.structs.replace(token, other_account=held.other_account)
        state_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        write_private(self.token_path(state_dir), token.encode())

    def update(self, state_dir: Path, old: Token, **changes: object) -> Token:
        """Save a change, unless the file was linked anew or removed in the meantime."""
        token = msgspec.structs.replace(old, **changes)
        try:
            current = self.load(state_dir) == old
        except InputError:
            current = False
        if current:
            path = self.token_path(state_dir)
            before = path.stat()
            write_private(path, token.encode())
            if token.switched_off == old.switched_off:
                # A newer file makes the agent reopen the source, which would cut this collection short.
                os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
        return token
