"""Fitbit data through the Google Health API. Nothing here imports `requests` until an account is linked."""

from pathlib import Path

from pacewire_agent.sources.base import Source, SourceContext
from pacewire_agent.sources.google_health.service import GOOGLE

__all__ = ["STATE_FILES", "end_consent", "install_token", "open_sources"]

STATE_FILES = (GOOGLE.token_path(Path()).name,)


def open_sources(context: SourceContext) -> list[Source]:
    if not GOOGLE.token_path(context.state_dir).exists():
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


def end_consent(state_dir: Path) -> None:
    """Tell Google that the linked account's consent is over, if there is one."""
    if GOOGLE.token_path(state_dir).exists():
        from pacewire_agent.sources.google_health.consent import revoke

        revoke(GOOGLE.load(state_dir))
