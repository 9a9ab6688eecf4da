"""What a report is made of. All text is plain text; the renderer escapes it."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pacewire.cohort.progress import Progress

__all__ = ["Block", "Figure", "Heading", "Notice", "Progress", "SettingsUsed", "Table", "Text"]

# Okabe and Ito's palette, with the pale yellow last.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442")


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
    narrow_svg: bytes | None = None  # for a phone; None if `svg` is that narrow itself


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
    reason: str = ""  # the problem without its remedy

    @property
    def left_out(self) -> bool:
        """It does not apply to this study, or not yet."""
        return self.problem is not None and not self.failed


@dataclass(frozen=True, kw_only=True)
class Report:
    study_name: str
    simulated: bool
    credit: str
    made_at: dt.datetime
    version: str
    sections: Sequence[Section]
