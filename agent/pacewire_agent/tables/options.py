"""What a user can say about a file that does not say it itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field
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


DEFAULT_OPTIONS = ReadOptions()
