"""What a report is made of. All text is plain text; the renderer escapes it."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pacewire.cohort.progress import Progress

__all__ = ["Block", "Figure", "Heading", "Notice", "Progress", "SettingsUsed", "Table", "Text"]


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Text:
    text: str


@dataclass(frozen=True)
class Notice:
    """A remark that the reader must not miss."""

    text: str


@dataclass(frozen=True)
class Table:
    """`columns` maps each row's keys to headings. None is shown as a dash, and floats to three figures."""

    caption: str
    columns: Mapping[str, str]
    rows: Sequence[Mapping[str, Any]]
    note: str = ""
    folded: bool = False  # closed until the reader opens it


@dataclass(frozen=True)
class Figure:
    caption: str
    svg: bytes


@dataclass(frozen=True)
class SettingsUsed:
    values: Mapping[str, Any]


Block = Heading | Text | Notice | Table | Figure | SettingsUsed


@dataclass(frozen=True)
class Section:
    name: str
    title: str
    blocks: Sequence[Block] = ()
    problem: str | None = None  # why there are no blocks
    failed: bool = False  # the problem is a fault of the program, not a limit of the data


@dataclass(frozen=True, kw_only=True)
class Report:
    study_name: str
    simulated: bool
    credit: str
    made_at: dt.datetime
    version: str
    sections: Sequence[Section]
