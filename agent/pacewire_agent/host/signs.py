"""Files by which the agent, which has no privileges, tells the Pi's root services something."""

import os
from contextlib import suppress
from pathlib import Path

METERED_FILE = "metered"


def mark_metered(state_dir: Path, metered: bool) -> None:
    """deploy/pi/quiet-link follows this."""
    if (path := state_dir / METERED_FILE).exists() != metered:
        path.touch() if metered else path.unlink()


def note_contact(error: str | None) -> None:
    """For deploy/pi/explain-silence. Does nothing outside the agent's unit."""
    if folder := os.environ.get("PACEWIRE_SIGNS"):
        with suppress(OSError):
            Path(folder, "unreached" if error else "reached").write_text(error or "")
