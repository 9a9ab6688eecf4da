"""Rows of results as a table, CSV or JSON lines."""

import csv
import datetime as dt
import json
import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, islice
from typing import Any, TextIO

FORMATS = ("table", "csv", "jsonl")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
# Column widths come from this many rows, so that a long table still streams.
_ROWS_MEASURED = 2000


def plain(value: Any) -> Any:
    """A value as JSON has it: ISO dates, lists, and null for a number that is not finite."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, float) and not math.isfinite(value):
        return None
    if isinstance(value, dt.date):
        return value.isoformat()
    if isinstance(value, list | tuple):
        return [plain(member) for member in value]
    return value


def spreadsheet_cell(value: Any) -> str:
    """A CSV cell. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    value = plain(value)
    text = _text(value, missing="")
    return f"'{text}" if isinstance(value, str) and text.startswith(_FORMULA_STARTS) else text


def printable(text: str) -> str:
    """Text that cannot move a terminal's cursor or start a new log line."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def write_rows(
    rows: Iterable[Mapping[str, Any]], columns: Iterable[str], style: str, out: TextIO | None = None
) -> None:
    """Write `rows` in one of `FORMATS`, to standard output unless `out` is given."""
    out, names = out or sys.stdout, list(columns)
    if style == "jsonl":
        for row in rows:
            out.write(json.dumps({name: plain(row[name]) for name in names}, ensure_ascii=False) + "\n")
    elif style == "csv":
        writer = csv.writer(out, lineterminator="\n")
        writer.writerow(map(spreadsheet_cell, names))
        writer.writerows([spreadsheet_cell(row[name]) for name in names] for row in rows)
    else:
        _write_table(([_table_cell(row[name]) for name in names] for row in rows), names, out)


def _write_table(lines: Iterable[Sequence[str]], names: Sequence[str], out: TextIO) -> None:
    lines = iter(lines)
    head = [[printable(name) for name in names], *islice(lines, _ROWS_MEASURED)]
    widths = [max(map(len, column)) for column in zip(*head, strict=True)]
    for line in chain(head, lines):
        out.write(
            "  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip() + "\n"
        )


def _table_cell(value: Any) -> str:
    value = plain(value)
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return printable(_text(value, missing="-"))


def _text(value: Any, missing: str) -> str:
    if value is None:
        return missing
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, list):
        return " ".join(_text(member, "-") for member in value)
    return str(value)
