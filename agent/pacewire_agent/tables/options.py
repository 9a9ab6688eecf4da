"""What a user can say about a file that does not say it itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

DateOrder = Literal["dmy", "mdy", "ymd"]


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    date_order: DateOrder | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None
    # The column that plays a role, such as {"steps": "Schritte"}.
    columns: Mapping[str, str] = field(default_factory=dict)

    # The rest concern recordings only.
    timezone: str | None = None
    # By participant. `timezone` holds for the others.
    known_timezones: Mapping[str, str] = field(default_factory=dict)
    # Picks one person out of several, or names the only one.
    participant: str | None = None
    # Files with no participant column all belong to one person, whatever they are called.
    one_person: bool = False
    # Whose files are whose, for tables of days too: {"left/*.csv": "P01"}, or {"{id}/*/steps.csv": ""}.
    owners: Mapping[str, str] = field(default_factory=dict)
    # The folder that holds the files, where neither its name nor those above it can be an ID.
    root: Path | None = None
    # Read on where most people have impossible steps.
    drop_impossible: bool = False


DEFAULT_OPTIONS = ReadOptions()
