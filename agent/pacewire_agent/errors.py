"""The one error family of the agent and the server."""

from datetime import datetime
from pathlib import Path
from typing import Self

from pacewire_agent.protocol.control import Cause
from pacewire_agent.protocol.errors import MessageError, PacewireError

__all__ = [
    "Advice",
    "AnalysisError",
    "InputError",
    "LinkError",
    "MessageError",
    "PacewireError",
    "SettingError",
    "SourceUnavailable",
    "StoreError",
]


class Advice(str):
    """A fix or remark that names an option or a command. As text it is worded for the command line.

    A page has no options, so it words its own remedy for `argument`, or else shows `plain`.
    """

    argument: str
    plain: str

    @classmethod
    def on(cls, argument: str, words: str, plain: str = "") -> Self:
        advice = cls(words)
        advice.argument, advice.plain = argument, plain
        return advice


class InputError(PacewireError):
    """A file, setting or argument that cannot be used as it is."""

    @classmethod
    def at(cls, path: Path | str, place: str | None, problem: str, fix: str) -> Self:
        """Name the file and the place in it, such as "line 12" or a setting."""
        return cls(f"{path}, {place}: {problem}" if place else f"{path}: {problem}", fix)


class SettingError(InputError):
    """One named setting is wrong. A form can put its own label before `reason`."""

    origin: str = ""  # whose it is
    setting: str = ""  # with its section, such as "link.live"
    reason: str = ""


class AnalysisError(PacewireError):
    """The data cannot support the analysis: too few people, a constant column, a fit that failed."""


class StoreError(PacewireError):
    """A database that is full, in use, damaged, or newer than this program."""


class LinkError(PacewireError):
    """The broker or the server could not be reached, or refused this Pi."""


class SourceUnavailable(PacewireError):
    """A source has nothing to give for now. `cause` goes to the coordinator."""

    def __init__(
        self,
        problem: str,
        fix: str = "",
        cause: Cause = Cause.SOURCE_FAILED,
        retry_at: datetime | None = None,
    ) -> None:
        super().__init__(problem, fix)
        self.cause = cause
        self.retry_at = retry_at
