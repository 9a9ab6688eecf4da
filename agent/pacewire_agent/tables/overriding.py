"""Settings with a command's options, or a function's arguments, laid over them."""

from typing import Any, TypeVar

import msgspec

from pacewire_agent.tables.settings import convert_settings, plain_value

S = TypeVar("S", bound=msgspec.Struct)


def overridden(settings: S, **given: Any) -> S:
    """Checked as a settings file is. None leaves a setting as it was."""
    plain = {name: plain_value(value) for name, value in given.items()}
    changes = {name: value for name, value in plain.items() if value not in (None, ())}
    return convert_settings(msgspec.to_builtins(settings) | changes, type(settings), "The options")
