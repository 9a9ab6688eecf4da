"""Fitbit data through the Google Health API. Nothing here imports `requests` until an account is linked."""

import datetime as dt
from pathlib import Path

import msgspec

from pacewire_agent.protocol.enrolment import GoogleClient
from pacewire_agent.sources.base import Source, SourceContext
from pacewire_agent.sources.google_health.service import GOOGLE, SOURCE_NAME

__all__ = [
    "SOURCE_NAME",
    "STATE_FILES",
    "end_consent",
    "install_token",
    "is_shared",
    "note_shared",
    "open_sources",
    "rewound",
    "take_client",
]

_SHARED = "google-shared"
STATE_FILES = (GOOGLE.token_path(Path()).name,)


def open_sources(context: SourceContext) -> list[Source]:
    if not (context.keeper or GOOGLE.token_path(context.state_dir).exists()):
        return []
    from pacewire_agent.sources.google_health.source import GoogleHealth

    return [GoogleHealth(context)]


def install_token(state_dir: Path, token_bytes: bytes) -> None:
    """Save what `consent.finish` returned, here or on another computer.

    Raises `InputError`, and changes nothing, if it is damaged or for another account than the linked one.
    """
    from pacewire_agent.sources.fitbit_web import retire_if_superseded

    GOOGLE.install(state_dir, GOOGLE.decode(token_bytes))
    retire_if_superseded(state_dir)


def take_client(state_dir: Path, client: GoogleClient) -> bool:
    """Give the linked token its client's new secret. Returns whether that changed it."""
    token = GOOGLE.load(state_dir)
    if changed := token.client_id == client.client_id and token.client_secret != client.client_secret:
        GOOGLE.install(state_dir, msgspec.structs.replace(token, client_secret=client.client_secret))
    return changed


def rewound(cursor: bytes, first: dt.date | None, last: dt.date | None) -> bytes:
    """The cursor with which the next collection reads these dates again."""
    from pacewire_agent.sources.cloud.source import read_cursor
    from pacewire_agent.sources.google_health.gaps import ask_again
    from pacewire_agent.sources.google_health.progress import Progress

    if (progress := read_cursor(cursor, Progress)) is None:
        return cursor
    ask_again(progress, first, last)
    return progress.encode()


def note_shared(state_dir: Path, shared: bool) -> None:
    """Revoking a token ends all of the account's grants to the project, so a shared one is never revoked."""
    if shared != is_shared(state_dir):
        (state_dir / _SHARED).touch() if shared else (state_dir / _SHARED).unlink()


def is_shared(state_dir: Path) -> bool:
    return (state_dir / _SHARED).exists()


def end_consent(state_dir: Path) -> None:
    """Tell Google that the linked account's consent is over, or if another link needs it, just forget it."""
    if is_shared(state_dir):
        GOOGLE.token_path(state_dir).unlink(missing_ok=True)  # first, in case the power fails in between
        note_shared(state_dir, False)
    elif GOOGLE.token_path(state_dir).exists():
        from pacewire_agent.sources.google_health.consent import revoke

        revoke(GOOGLE.load(state_dir))
