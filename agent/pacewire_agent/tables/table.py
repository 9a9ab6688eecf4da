"""A table small enough to hold whole, with columns found by name and read by type."""

import datetime as dt
import io
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pacewire_agent.errors import Advice, InputError
from pacewire_agent.tables import limits
from pacewire_agent.tables.columns import NO_MOMENT, MomentColumn, NumberColumn, NumberStyle, unpack_moments
from pacewire_agent.tables.dates import declared_order, settle_order
from pacewire_agent.tables.decoding import (
    ENCODING_FIX,
    Allowance,
    Stream,
    decompressed,
    guarded,
    is_undecoded,
    open_file,
)
from pacewire_agent.tables.grids import Grid, Row, RowGrid, filled_width, is_filled
from pacewire_agent.tables.names import (
    DATE_NAMES,
    PARTICIPANT_NAMES,
    find_column,
    fold,
    listed,
    means_no_value,
    parse_boolean,
    shown,
    tidy,
)
from pacewire_agent.tables.numerals import decimal_marks, doubtful_mark, parse_number
from pacewire_agent.tables.opening import open_grids
from pacewire_agent.tables.options import DEFAULT_OPTIONS, DateOrder, ReadOptions
from pacewire_agent.tables.partitions import Partitions
from pacewire_agent.tables.slices import distinct

# Things that are counted, so that 12.345 among them can only be twelve thousand.
_COUNTED = re.compile(r"(total|daily)?(steps?|counts)(total|count|perday)?|\w*minutes")
_SECTION = re.compile(r"body|foods|foodlog\d*|activities|sleep")
_WIDEST_SECTION = 64
_GUARDED_FORMULA = re.compile(r"'[=+\-@\t\r]")


class Table:
    def __init__(
        self,
        name: str,
        columns: Sequence[str],
        rows: Sequence[Row],
        options: ReadOptions = DEFAULT_OPTIONS,
        style: NumberStyle | None = None,
    ) -> None:
        self.name = name
        self.columns = tuple(columns)
        self.lines = [line for line, _ in rows]
        # What was assumed or left out, for the command to say.
        self.remarks: list[str] = []
        self._rows = [cells for _, cells in rows]
        self._options = options
        self._style = style or NumberStyle(name, ".")

    def __len__(self) -> int:
        return len(self._rows)

    def find(self, role: str, *aliases: str) -> str | None:
        """The column that the options give this role, or else the first of these names that is present."""
        chosen = next((name for key, name in self._options.columns.items() if fold(key) == fold(role)), None)
        if chosen is not None:
            return self.columns[self._index(chosen)]
        index = find_column(self.columns, (role, *aliases))
        return None if index is None else self.columns[index]

    def need(self, role: str, *aliases: str) -> str:
        if (column := self.find(role, *aliases)) is None:
            problem = f"there is no {role} column among {listed(self.columns)}."
            raise InputError.at(
                self.name,
                None,
                problem,
                Advice.on("columns", f"Add one, or name it with --column {role}=NAME.", "Add one."),
            )
        return column

    def error(self, row: int, problem: str, fix: str) -> InputError:
        return InputError.at(self.name, f"line {self.lines[row]}", problem, fix)

    def text(self, column: str) -> list[str | None]:
        cells = self._cells(column)
        for row, cell in enumerate(cells):
            if is_undecoded(cell):
                raise self.error(row, f"the text under {column} is not UTF-8.", ENCODING_FIX)
        return [(cell[1:] if _GUARDED_FORMULA.match(cell) else cell) or None for cell in cells]

    def numbers(self, column: str, *, whole: bool = False) -> NDArray[np.float64]:
        """NaN where a cell has no value."""
        cells = self._cells(column)
        if not self._style.given and any(map(doubtful_mark, cells)):
            self._style.proven |= decimal_marks(self._measurements())
        whole = whole or _COUNTED.fullmatch(fold(column)) is not None
        values = NumberColumn(self._style, whole=whole).read(cells, self.lines)
        self._refuse(np.isinf(values), column, "a number")
        return values

    def integers(self, column: str) -> list[int | None]:
        values = self.numbers(column, whole=True)
        self._refuse(values % 1 > 0, column, "a whole number")
        return [None if np.isnan(value) else int(value) for value in values]

    def number_lists(self, column: str) -> list[list[float] | None]:
        """Cells that hold several numbers, as Pacewire writes quantiles."""
        lists: list[list[float] | None] = []
        for row, cell in enumerate(self._cells(column)):
            parts = cell.strip("[]").replace(", ", " ").split()
            values = [np.nan if means_no_value(part) else parse_number(part) for part in parts]
            if None in values:
                raise self.error(
                    row, f"{shown(cell)} under {column} is not a list of numbers.", "Correct it."
                )
            lists.append(None if means_no_value(cell) else [value for value in values if value is not None])
        return lists

    def booleans(self, column: str) -> list[bool | None]:
        cells = self._cells(column)
        values = [parse_boolean(cell) for cell in cells]
        wrong = [
            value is None and not means_no_value(cell) for value, cell in zip(values, cells, strict=True)
        ]
        self._refuse(wrong, column, "true or false")
        return values

    def dates(self, column: str, *, usual_order: DateOrder | None = None) -> list[dt.date | None]:
        """The date as written; a time of day beside it is ignored."""
        order = declared_order(column) or self._options.date_order
        cells, moments = self._cells(column), MomentColumn(order)
        codes = moments.read(cells, self.lines)
        absent = (codes == NO_MOMENT).tolist()
        wrong = [gone and not means_no_value(cell) for gone, cell in zip(absent, cells, strict=True)]
        self._refuse(wrong, column, "a date such as 2024-01-31")
        dates = list(settle_order(moments.dates, self.name, order, usual_order).values())
        numbers = unpack_moments(codes)[0].tolist()
        return [None if gone else dates[number] for gone, number in zip(absent, numbers, strict=True)]

    def with_columns(self, columns: Mapping[str, Sequence[str]]) -> "Table":
        """A copy with these columns put in, or in the place of those with their names."""
        merged = {name: [cells[n] for cells in self._rows] for n, name in enumerate(self.columns)} | dict(
            columns
        )
        rows = list(zip(self.lines, map(list, zip(*merged.values(), strict=True)), strict=True))
        table = Table(self.name, list(merged), rows, self._options, self._style)
        table.remarks = self.remarks
        return table

    def check_partitions(self, read: Collection[str | None], date: str, person: str | None) -> None:
        """Stops at a column, of those not `read`, that divides the rows like an ID."""
        if self._options.one_person or not self._rows:
            return
        columns = list(zip(*self._rows, strict=True))
        people, who = distinct(columns[self._index(person)] if person else [""] * len(self))
        watch = Partitions(
            {n: name for n, name in enumerate(self.columns) if name and name not in read},
            repeats_expected=True,
        )
        watch.add(
            columns, np.ones(len(self), bool), distinct(columns[self._index(date)])[1], who.astype(np.int32)
        )
        watch.check(self.name, len(people) if person else 0)

    def is_numeric(self, column: str) -> bool:
        values = {cell for cell in self._cells(column) if not means_no_value(cell)}
        return bool(values) and all(parse_number(cell) is not None for cell in values)

    def _measurements(self) -> set[str]:
        """The cells that can show a decimal mark. An ID such as 1.2 shows nothing."""
        ids = find_column(self.columns, PARTICIPANT_NAMES)
        return {cell for cells in self._rows for n, cell in enumerate(cells) if n != ids}

    def _index(self, column: str) -> int:
        if (index := find_column(self.columns, [column])) is None:
            raise InputError.at(
                self.name, None, f"there is no column {column!r}.", f"It has {listed(self.columns)}."
            )
        return index

    def _cells(self, column: str) -> list[str]:
        index = self._index(column)
        for twin, name in enumerate(self.columns):
            same_name = twin != index and name.casefold() == self.columns[index].casefold()
            if same_name and any(cells[twin] != cells[index] for cells in self._rows):
                raise InputError.at(self.name, None, f"two columns are called {name!r}.", "Rename one.")
        return [cells[index] for cells in self._rows]

    def _refuse(self, wrong: Sequence[bool] | NDArray[np.bool_], column: str, wanted: str) -> None:
        if np.any(wrong):
            row = int(np.argmax(wrong))
            problem = f"{shown(self._cells(column)[row])} under {column} is not {wanted}."
            raise self.error(row, problem, "Correct it, or leave the cell empty.")


def read_table(
    path: Path | str,
    options: ReadOptions = DEFAULT_OPTIONS,
    *,
    expect: Iterable[str] = (),
    keep_repeats: bool = False,
) -> Table:
    """CSV, TSV, xlsx, Parquet or JSON lines, compressed or not. `expect` helps to find the header."""
    with open_file(path) as stream:
        return _first_table(stream, str(path), options, expect, keep_repeats)


def parse_table(
    data: bytes,
    name: str,
    options: ReadOptions = DEFAULT_OPTIONS,
    *,
    expect: Iterable[str] = (),
    keep_repeats: bool = False,
) -> Table:
    """The same for an upload."""
    stream = decompressed(guarded(io.BytesIO(data), name), name, Allowance(name, len(data)))
    return _first_table(stream, name, options, expect, keep_repeats)


def _first_table(
    stream: Stream, name: str, options: ReadOptions, expect: Iterable[str], keep_repeats: bool
) -> Table:
    """Of several sheets, the one whose header has the most of the names expected."""
    wanted = (*expect, *options.columns.values(), *PARTICIPANT_NAMES, *DATE_NAMES)
    best, best_known, sheets = None, -1, 0
    for grid in (part for whole in open_grids(stream, name, options) for part in sections(whole, options)):
        if grid.head:
            sheets += 1
            header = grid.header_row(wanted)
            known = len({find_column(grid.head[header][1], [alias]) for alias in wanted} - {None})
            if known > best_known:
                best, best_known = table_of(grid, header, options, keep_repeats), known
    if best is None:
        fix = "Give a CSV, TSV, xlsx or Parquet file with the column names in a row."
        raise InputError.at(name, None, "it is empty, or not a table.", fix)
    if sheets > 1:
        best.remarks.append(
            Advice.on("sheet", f"Read {best.name}; --sheet chooses another.", f"Read {best.name}.")
        )
    return best


def sections(grid: Grid, options: ReadOptions) -> Iterator[Grid]:
    """Fitbit's dashboard exports several tables in one file, each under a title. They count as sheets."""
    if not grid.head or not _is_title(grid.head[0][1]):
        yield grid
        return
    parts: dict[str, list[Row]] = {}
    for block in grid.blocks(0, _WIDEST_SECTION):
        for line, *cells in zip(block.lines, *block.columns, strict=True):
            if _is_title(cells):
                rows = parts.setdefault(tidy(cells[0]), [])
            else:
                rows.append((line, cells[: filled_width(cells)]))
    chosen = [title for title in parts if fold(title) == fold(options.sheet or "")]
    for title in chosen or parts:
        section = RowGrid(f"{grid.name}, section {title}", parts[title])
        section.delimiter = grid.delimiter
        yield section


def _is_title(cells: Sequence[str]) -> bool:
    return filled_width(cells) == 1 and _SECTION.fullmatch(fold(cells[0])) is not None


def table_of(grid: Grid, header: int, options: ReadOptions, keep_repeats: bool = False) -> Table:
    names = [tidy(cell) for cell in grid.head[header][1]]
    names = [name[1:] if _GUARDED_FORMULA.match(name) else name for name in names]
    rows = [row for row in _all_rows(grid, header, len(names)) if is_filled(row[1]) and row[1] != names]
    remarks = grid.remarks()
    if len(rows) > 1 and _is_total_row(rows[-1][1]):
        remarks.append(f"{grid.name}, line {rows.pop()[0]}: left out a row of totals.")
    if len(rows) > 1 and _is_units_row(rows[0][1]):
        remarks.append(f"{grid.name}, line {rows.pop(0)[0]}: left out a row of units.")
    firsts: dict[tuple[str, ...], Row] = {}
    kept = rows if keep_repeats else [row for row in rows if firsts.setdefault(tuple(row[1]), row) is row]
    # Separators at the ends of the lines make columns with neither a name nor a value.
    width = max([filled_width(names), *(filled_width(cells) for _, cells in kept)])
    style = NumberStyle(grid.name, grid.decimal or options.decimal, grid.delimiter)
    table = Table(grid.name, names[:width], kept, options, style)
    if repeats := len(rows) - len(kept):
        remarks.append(f"{grid.name}: left out {repeats:,} rows that repeat another.")
    table.remarks = remarks
    return table


def _all_rows(grid: Grid, header: int, width: int) -> Iterator[Row]:
    count = 0
    for block in grid.blocks(header + 1, width):
        if block.overlong:
            place = f"line {block.lines[block.overlong[0]]}"
            fix = "Put quotes around a cell that holds the separator, or name every column."
            raise InputError.at(grid.name, place, f"there are more cells than the {width} column names.", fix)
        count += len(block.lines) * width
        if count > limits.MAX_TABLE_CELLS:
            problem = f"it has more than {limits.MAX_TABLE_CELLS:,} cells."
            raise InputError.at(grid.name, None, problem, "Keep only the columns you need, or split it.")
        tidied = [_tidied(column) for column in block.columns]
        yield from zip(block.lines, map(list, zip(*tidied, strict=True)), strict=True)


def _tidied(cells: Sequence[str]) -> list[str]:
    cells = list(cells)
    plain = (text := "".join(cells)).isascii() and "\0" not in text
    return list(map(str.strip if plain else tidy, cells))


def _is_total_row(cells: Sequence[str]) -> bool:
    words = [fold(cell) for cell in cells if cell.strip() and parse_number(cell) is None]
    return len(words) == 1 and words[0] in ("total", "totals", "grandtotal", "sum", "summe", "gesamt")


def _is_units_row(cells: Sequence[str]) -> bool:
    return all(re.fullmatch(r"-?|\(\D*\)|\[\D*\]", cell) for cell in cells)
