"""What install.sh made of this Pi. The agent can read it, and only root can change it."""

import hashlib
import os
import platform
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Self, TypeVar

import msgspec

from pacewire_agent import __version__
from pacewire_agent.protocol.releases import version_numbers
from pacewire_agent.protocol.updates import (
    ReleaseOffer,
    ReleaseRefused,
    UpdateReport,
    Wheel,
    digest,
    verify_manifest,
)

T = TypeVar("T")


def own_target() -> str:
    return f"{sys.version_info.major}.{sys.version_info.minor}-{platform.machine()}"


def read_note(path: Path, shape: type[T]) -> T | None:
    """A small JSON file, or None if it is absent or unreadable."""
    try:
        return msgspec.json.decode(path.read_bytes(), type=shape)
    except (OSError, ValueError, msgspec.DecodeError):
        return None


@dataclass(frozen=True)
class Installation:
    home: Path

    @classmethod
    def here(cls) -> Self:
        return cls(Path(os.environ.get("PACEWIRE_HOME") or "/opt/pacewire-agent"))

    @property
    def current(self) -> Path:
        """A link to the release that runs."""
        return self.home / "current"

    @property
    def proven(self) -> Path:
        """A link to the release to go back to. It differs from `current` during a trial."""
        return self.home / "proven"

    @property
    def outcome_path(self) -> Path:
        return self.home / "outcome.json"

    def outcome(self, offer: ReleaseOffer) -> UpdateReport | None:
        """Why this offer came to nothing, if it did."""
        outcome = read_note(self.outcome_path, UpdateReport)
        return outcome if outcome and outcome.number == offer.number else None

    def pinned_key(self) -> str:
        try:
            return (self.home / "release-key.pub").read_text(errors="replace")
        except FileNotFoundError:
            raise ReleaseRefused(
                "This Pi was installed with no release key, so it takes no update."
            ) from None

    def accept(self, offer: ReleaseOffer, manifest: bytes) -> tuple[Wheel, ...]:
        """The wheels that this Pi needs. Only the signed part is believed."""
        release = verify_manifest(manifest, self.pinned_key())
        if digest(manifest) != offer.sha256 or release.version != offer.version:
            raise ReleaseRefused("The release is not the one that was offered.")
        if version_numbers(release.version) <= version_numbers(__version__):
            raise ReleaseRefused(f"Release {release.version} is no newer than this Pi's {__version__}.")
        if own_target() not in release.targets:
            raise ReleaseRefused(f"The release has no wheels for {own_target()}.")
        return release.targets[own_target()]

    def held(self, wheel: Wheel) -> Path | None:
        """This very wheel, if the running release was built from it."""
        path = self.proven / "wheels" / wheel.name
        return path if path.is_file() and file_digest(path) == wheel.sha256 else None


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
