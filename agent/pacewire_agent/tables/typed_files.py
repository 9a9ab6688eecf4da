"""Workbooks, Parquet and JSON records as grids. Their cells become text, so one set of rules reads all."""

import datetime as dt
import importlib
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from types import ModuleType
from typing import IO, Any

from pacewire_agent.errors import InputError
from pacewire_agent.tables.decoding import damaged
from pacewire_agent.tables.grids import HEAD_ROWS, Block, Grid, NotATable, Row, RowGrid
from pacewire_agent.tables.names import find_column, listed
from pacewire_agent.tables.numerals import doubtful_mark

_PARQUET_BLOCK_CELLS = 200_000


def _library(module: str, name: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        problem = f"reading this kind of file needs {module.partition('.')[0]}, which is not installed."
        fix = "Install Pacewire with its `tables` extra, or save the file as CSV."
        raise NotATable.at(name, None, problem, fix) from None


@contextmanager
def as_damage(name: str) -> Iterator[None]:
    """These libraries answer a broken file with any exception at all."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:
        raise damaged(name, error) from None


def cell_text(value: Any) -> str:
    match value:
        case None:
            return ""
        case bool():
            return "true" if value else "false"
        case float():
            text = repr(value).removesuffix(".0")
            return f"{text}0" if doubtful_mark(text) else text
        case dt.datetime():
            # A spreadsheet keeps times as fractions of a day, which can fall just short of the second.
            return str((value + dt.timedelta(milliseconds=500)).replace(microsecond=0))
        case dt.time():
            return cell_text(dt.datetime.combine(dt.date.min, value))[11:]
        case list():
            return " ".join(cell_text(member) or "-" for member in value)
    return str(value)


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return "xl/workbook.xml" in archive.namelist()


def workbook_grids(file: IO[bytes], name: str, sheet: str | None) -> Iterator[Grid]:
    """One grid for each visible sheet, or for the sheet asked for."""
    openpyxl = _library("openpyxl", name)
    with as_damage(name):
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
    pages = [page for page in book.worksheets if sheet or page.sheet_state == "visible"]
    if sheet:
        titles = [page.title for page in pages]
        if (index := find_column(titles, [sheet])) is None:
            raise InputError.at(name, None, f"there is no sheet {sheet!r}.", f"It has {listed(titles)}.")
        pages = [pages[index]]
    for page in pages:
        grid = RowGrid(f"{name}, sheet {page.title}" if len(pages) > 1 else name, _sheet_rows(page, name))
        grid.delimiter, grid.sheet = "", page.title if len(pages) > 1 else None
        yield grid


def _sheet_rows(page: Any, name: str) -> Iterator[Row]:
    page.reset_dimensions()  # Some programs write a wrong size, which would cut the table short.
    try:
        for line, cells in enumerate(page.iter_rows(), 1):
            yield line, [_workbook_cell(cell) for cell in cells]
    except Exception as error:
        raise damaged(name, error) from None


def _workbook_cell(cell: Any) -> str:
    if type(cell.value) is int and not cell.number_format.strip("0"):
        return str(cell.value).zfill(len(cell.number_format))  # 7 shown as 007
    return cell_text(cell.value)


class ParquetGrid(Grid):
    decimal = "."
    names_first = True

    def __init__(self, file: IO[bytes], name: str) -> None:
        self.name = name
        self._arrow, parquet = _library("pyarrow", name), _library("pyarrow.parquet", name)
        with as_damage(name):
            self._file = parquet.ParquetFile(file)
            self._names = list(self._file.schema_arrow.names)
        first = next(self._batches(HEAD_ROWS), [])
        self.head = list(enumerate([self._names, *map(list, zip(*first, strict=True))], 1))

    def blocks(self, skip_rows: int, width: int) -> Iterator[Block]:
        line = 2
        for columns in self._batches(_PARQUET_BLOCK_CELLS // width + 1):
            yield Block(columns, range(line, line + len(columns[0])))
            line += len(columns[0])

    def _batches(self, rows: int) -> Iterator[list[list[str]]]:
        batches = self._file.iter_batches(rows, use_threads=False)
        while True:
            with as_damage(self.name):
                if (batch := next(batches, None)) is None:
                    return
                columns = [self._texts(column) for column in batch.columns]
            yield columns

    def _texts(self, column: Any) -> list[str]:
        try:
            return list(column.cast(self._arrow.string()).fill_null("").to_pylist())
        except (self._arrow.ArrowNotImplementedError, self._arrow.ArrowInvalid):
            return [cell_text(value) for value in column.to_pylist()]


def _flat(record: dict[str, Any]) -> dict[str, Any]:
    """RADAR-base's key and value, under the names that they have in its CSV files."""
    if record.keys() != {"key", "value"} or not all(isinstance(part, dict) for part in record.values()):
        return record
    return {f"{outer}.{inner}": cell for outer, part in record.items() for inner, cell in part.items()}


def records_grid(documents: Sequence[tuple[int, Any]], name: str) -> Grid | None:
    """From JSON lines, or from one list of objects. None for JSON of any other shape."""
    if len(documents) == 1 and isinstance(documents[0][1], list):
        documents = list(enumerate(documents[0][1], 1))
    if not all(isinstance(record, dict) for _, record in documents):
        return None
    documents = [(line, _flat(record)) for line, record in documents]
    names = list(dict.fromkeys(key for _, record in documents for key in record))
    rows = [(line, [cell_text(record.get(key)) for key in names]) for line, record in documents]
    grid = RowGrid(name, [(0, names), *rows])
    grid.decimal, grid.names_first = ".", True
    return grid
