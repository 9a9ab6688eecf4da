"""The Fitbit Web API. The public service was switched off on 2026-11-02; compatible ones still work."""

import contextlib
from pathlib import Path

from pacewire_agent.errors import InputError
from pacewire_agent.sources.base import Source, SourceContext
from pacewire_agent.sources.cloud.accounts import token_path
from pacewire_agent.sources.fitbit_web.service import FITBIT

__all__ = ["STATE_FILES", "open_sources"]

STATE_FILES = (FITBIT.token_path(Path()).name,)


def open_sources(context: SourceContext) -> list[Source]:
    retire_if_superseded(context.state_dir)
    if not FITBIT.token_path(context.state_dir).exists():
        return []
    from pacewire_agent.sources.fitbit_web.source import FitbitWeb

    return [FitbitWeb(context)]


def retire_if_superseded(state_dir: Path) -> None:
    """Once Google Health is linked in its place, a dead service must not keep days unfinished."""
    with contextlib.suppress(InputError):
        if token_path(state_dir, "google").exists() and FITBIT.load(state_dir).switched_off:
            FITBIT.token_path(state_dir).unlink(missing_ok=True)
