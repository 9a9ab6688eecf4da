"""Numbers in any locale. Only a spelling like 1,234 or 1.234 needs the rest of the file to be understood."""

import math
import re
import unicodedata
from collections.abc import Iterable

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_TWO_WAYS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_GROUPED = re.compile(
    r"([+-]?[1-9]\d{0,2}([., '\u2019])(?:\d{2,3}\2)*\d{3})(?:(?!\2)([.,])(\d+))?",
    re.ASCII,
)


def _normal(cell: str) -> str:
    text = cell.strip(" \t\0")
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-").strip()
    if text.startswith("(") and text.endswith(")"):
        return f"-{text[1:-1]}"
    return f"-{text[:-1]}" if text.endswith("-") else text


def doubtful_mark(cell: str) -> str | None:
    """The comma or point in a number where it could be either a decimal mark or a thousands separator."""
    found = None if cell.isdecimal() else _TWO_WAYS.fullmatch(_normal(cell))
    return found[1] if found else None


def parse_number(cell: str, decimal: str = ".") -> float | None:
    """None for what is not a finite number. `decimal` matters only where `doubtful_mark` finds one."""
    if cell.isdecimal() and cell.isascii() and len(cell) < 20:  # most cells
        return float(cell)
    text = _normal(cell)
    if found := _TWO_WAYS.fullmatch(text):
        return float(text.replace(found[1], "." if found[1] == decimal else ""))
    if _PLAIN.fullmatch(plain := text.replace(",", ".")):
        value = float(plain)
    elif found := _GROUPED.fullmatch(text):
        value = float(f"{found[1].replace(found[2], '')}.{found[4] or 0}")
    else:
        return None
    return value if math.isfinite(value) else None


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these cells prove."""
    marks = set()
    for cell in cells:
        if ("." in cell or "," in cell) and not doubtful_mark(cell) and parse_number(cell) is not None:
            last = cell[max(cell.rfind("."), cell.rfind(","))]
            marks.add(last if cell.count(last) == 1 else other_mark(last))
    return marks


def other_mark(mark: str) -> str:
    return "," if mark == "." else "."
