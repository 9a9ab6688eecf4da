"""A file as rows of text cells, handed over in blocks so that any size fits in memory."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice

from pacewire_agent.errors import InputError
from pacewire_agent.tables.names import fold, without_unit

# The header is looked for in this many rows.
HEAD_ROWS = 60
_BLOCK_CELLS = 100_000
_DATUM = re.compile(r"\s*[-+]?\d[\d\s.,:/TZ+-]*([AP]M)?\s*", re.IGNORECASE)

# A line number and the cells that start on it.
Row = tuple[int, list[str]]


class NotATable(InputError):
    """Text that cannot be split into rows, or a format whose library is not installed."""


@dataclass(frozen=True)
class Block:
    columns: Sequence[Sequence[str]]
    lines: Sequence[int]
    # Rows with more cells than the table has columns. They keep their place, with every cell empty.
    overlong: Sequence[int] = ()


def is_filled(cells: Iterable[str]) -> bool:
    return bool("".join(cells).strip())


def filled_width(cells: Sequence[str]) -> int:
    return next((n for n in range(len(cells), 0, -1) if cells[n - 1].strip()), 0)


def blocks_of(rows: Iterable[Row], width: int) -> Iterator[Block]:
    rows = iter(rows)
    while some := list(islice(rows, _BLOCK_CELLS // width + 1)):
        yield _block(some, width)


def _block(rows: Sequence[Row], width: int) -> Block:
    lines, written = zip(*rows, strict=True)
    if set(map(len, written)) == {width}:  # as nearly always
        return Block(list(zip(*written, strict=True)), lines)
    fitted, overlong = [], []
    for index, cells in enumerate(written):
        if len(cells) > width and is_filled(cells[width:]):
            overlong.append(index)
            cells = []
        fitted.append(cells if len(cells) == width else (cells + [""] * width)[:width])
    return Block(list(zip(*fitted, strict=True)), lines, overlong)


class Grid(ABC):
    """Empty rows are left out everywhere."""

    name: str
    head: list[Row]
    sheet: str | None = None  # in a workbook of several
    delimiter = ","
    decimal: str | None = None  # where the format fixes it
    cut_line: int | None = None  # a last line with no end and too few cells, once its block is out
    names_first = False  # the format guarantees that the first row is the header

    @abstractmethod
    def blocks(self, skip_rows: int, width: int) -> Iterator[Block]:
        """Every row after the first `skip_rows` of the head. This can be done once."""

    def remarks(self) -> list[str]:
        return []

    def header_row(self, expect: Iterable[str]) -> int:
        """Which row of the head names the columns. Titles and export details can stand above it."""
        if self.names_first:
            return 0
        expected = {fold(name) for name in expect}
        widths = sorted(filled_width(cells) for _, cells in self.head[-20:])
        usual_width = widths[len(widths) // 2]

        def merit(index: int) -> tuple[bool, bool, int, int]:
            cells = [cell for cell in self.head[index][1] if cell.strip()]
            known = {fold(without_unit(cell)) for cell in cells if not cell.rstrip().endswith(":")} & expected
            worded = sum(_DATUM.fullmatch(cell) is None for cell in cells) * 2 > len(cells)
            return worded and len(cells) * 2 > usual_width, bool(known), len(known), len(cells)

        def is_data(index: int) -> bool:
            cells = self.head[index][1]
            return filled_width(cells) >= max(usual_width, 3) and sum(map(_is_datum, cells)) * 2 >= len(cells)

        # A row below the first that is plainly data cannot be the header.
        end = next((index for index in range(1, len(self.head)) if is_data(index)), len(self.head))
        best = max(range(end), key=merit)
        if merit(best)[1]:
            return best
        return next((n for n in range(end) if merit(n)[0] and merit(n)[3] >= usual_width), best)


def _is_datum(cell: str) -> bool:
    return _DATUM.fullmatch(cell) is not None


class RowGrid(Grid):
    """A grid from anything that yields rows."""

    def __init__(self, name: str, rows: Iterable[Row]) -> None:
        self.name = name
        self._rows = (row for row in rows if is_filled(row[1]))
        self.head = list(islice(self._rows, HEAD_ROWS))

    def blocks(self, skip_rows: int, width: int) -> Iterator[Block]:
        return blocks_of(chain(self.head[skip_rows:], self._rows), width)
