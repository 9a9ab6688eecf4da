"""What can be declared about a value that each day has. `daily_measures` and `day_rows` declare them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from pacewire_agent.protocol.records import DayRecord


class ColumnType(StrEnum):
    TEXT = "text"
    INTEGER = "integer"
    NUMBER = "number"
    BOOLEAN = "true or false"
    DATE = "date"
    MOMENT = "time in UTC"
    WALL_TIME = "local time"  # with its UTC offset where that is known
    INTEGERS = "list of integers"
    TEXTS = "list of texts"


class Zero(StrEnum):
    """What a zero means in a table that has nothing else to show whether the device was worn."""

    REAL = "real"
    UNWORN = "probably not worn"
    IMPOSSIBLE = "never real"


class Worse(StrEnum):
    LOWER = "lower"
    HIGHER = "higher"


@dataclass(frozen=True)
class Loinc:
    """How a value goes into a FHIR Observation."""

    code: str
    text: str
    unit: str
    ucum: str
    method: Callable[[DayRecord], str | None] = lambda _: None
    vital_sign: str | None = None  # the general code that FHIR's vital-signs profile asks for beside it


@dataclass(frozen=True, kw_only=True)
class DayField:
    name: str
    meaning: str
    kind: ColumnType = ColumnType.INTEGER
    read: Callable[[DayRecord], Any] | None = None  # by default, the record's field of this name
    in_rows: bool = True  # printed by `summarize`, and exported
    stored: bool = False  # the server keeps it in a column for queries, which takes a migration
    stored_as: str | None = None  # by default, under its name
    nullable: bool = True
    loinc: Loinc | None = None
    # For a list: each member's name and meaning, where a format wants them apart.
    members: Mapping[str, str] = field(default_factory=dict)
    # The fields that say where it came from. Days that differ in them are never tested as one series.
    sources: tuple[str, ...] = ()

    @property
    def column(self) -> str:
        return self.stored_as or self.name

    def of(self, record: DayRecord) -> Any:
        value = self.read(record) if self.read else getattr(record, self.name)
        return value.value if isinstance(value, StrEnum) else value


@dataclass(frozen=True, kw_only=True)
class DailyMeasure(DayField):
    """A number that can be trended, watched and drawn."""

    title: str
    unit: str
    zero: Zero
    worse: Worse
    stored: bool = True
    subject: str | None = None  # of an alert's sentence; by default "Daily" and the title
    aliases: tuple[str, ...] = ()  # its other names in people's tables, and for --value
    levels: slice | None = None  # it is the sum of these among `level_minutes`
    # Wearing the device for less of the day changes it, so days of unusually short wear are not tested.
    depends_on_wear: bool = True
    fills_unworn_days: bool = False  # a device in a drawer reports 1440 minutes of it
    smoothed: bool = False  # devices smooth it over days, so one day is much like the last
    minor: bool = False  # a participant's page offers it only in a study that tests or watches it

    @property
    def alert_subject(self) -> str:
        return self.subject or f"Daily {self.title[0].lower()}{self.title[1:]}"

    def of(self, record: DayRecord) -> Any:
        if self.levels is None:
            return super().of(record)
        return None if record.level_minutes is None else sum(list(record.level_minutes)[self.levels])
