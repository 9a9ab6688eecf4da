"""CSV and its relatives, whatever separates the cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterator

from pacewire_agent.errors import Advice
from pacewire_agent.tables import limits
from pacewire_agent.tables.decoding import Text
from pacewire_agent.tables.grids import HEAD_ROWS, Block, Grid, NotATable, Row, blocks_of, is_filled
from pacewire_agent.tables.slices import Slices

# In order of preference where two fit equally well: commas also stand inside numbers and sentences.
_DELIMITERS = "\t;|,"
_CHUNK_CHARACTERS = limits.MAX_LINE_CHARACTERS
_HEAD_CHARACTERS = 1 << 15
_END = "\x1e"


class DelimitedGrid(Grid):
    def __init__(self, text: Text) -> None:
        self.name, self._text = text.name, text
        self._next_line = 1
        self._unended_line: int | None = None
        first_line, chunk = 1, ""
        while _is_short(chunk) and (more := self._chunk(_HEAD_CHARACTERS + len(chunk))):
            chunk += more
            if chunk.isspace():
                first_line, chunk = self._next_line, ""
        if declared := re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', chunk, re.IGNORECASE):
            self.delimiter, chunk = declared[1], chunk[declared.end() :]
        else:
            self.delimiter = _likeliest_delimiter(chunk)
        self._first_rows = self._rows(chunk, first_line)
        self.head = self._first_rows[:HEAD_ROWS]
        for line, cells in self.head:
            if len(cells) > limits.MAX_COLUMNS:
                problem = f"there are more than {limits.MAX_COLUMNS:,} columns."
                raise NotATable.at(self.name, f"line {line}", problem, "Check that the file is a table.")

    def blocks(self, skip_rows: int, width: int) -> Iterator[Block]:
        yield from self._blocks_of(self._first_rows[skip_rows:], width)
        while True:
            first_line = self._next_line
            if not (chunk := self._chunk(_CHUNK_CHARACTERS)):
                return
            if block := self._regular_block(chunk, first_line, width):
                yield block
            else:
                yield from self._blocks_of(self._rows(chunk, first_line), width)

    def _blocks_of(self, rows: list[Row], width: int) -> Iterator[Block]:
        if rows and rows[-1][0] == self._unended_line and len(rows[-1][1]) < width:
            self.cut_line = self._unended_line
        return blocks_of(rows, width)

    def remarks(self) -> list[str]:
        read = f"{self.name} is not UTF-8 and was read as Windows-1252"
        remark = Advice.on("encoding", f"{read}; --encoding names another code page.", f"{read}.")
        return [remark] if self._text.assumed_western else []

    def _chunk(self, characters: int) -> str:
        """Whole lines, and whole quoted cells."""
        chunk = self._text.read(characters)
        if not chunk:
            return ""
        parts, quotes, extra = [chunk], chunk.count('"') if '"' in chunk else 0, 0
        while not parts[-1].endswith("\n") or (quotes % 2 and extra < limits.MAX_LINE_CHARACTERS):
            rest = self._text.read(limits.MAX_LINE_CHARACTERS, line=True)
            if not rest and not parts[-1].endswith("\n"):
                self._unended_line = self._next_line + sum(part.count("\n") for part in parts)
            parts.append(rest or "\n")
            if len(parts[-1]) >= limits.MAX_LINE_CHARACTERS:
                line = self._next_line + sum(part.count("\n") for part in parts[:-1])
                problem = f"the line is longer than {limits.MAX_LINE_CHARACTERS:,} characters."
                raise NotATable.at(self.name, f"line {line}", problem, "Check that the file is a table.")
            quotes += parts[-1].count('"')
            extra += max(len(parts[-1]), 100)
        chunk = "".join(parts)
        self._next_line += chunk.count("\n")
        return chunk

    def _regular_block(self, chunk: str, first_line: int, width: int) -> Block | None:
        """The fast way, where nothing is quoted, no row is empty and every line has every cell."""
        if '"' in chunk or width == 1 or not self.delimiter.isascii():
            return None
        columns = Slices.columns_of(chunk, self.delimiter, width)
        if not columns or (columns[0].empty() & columns[1].empty()).any():
            return None
        return Block(columns, range(first_line, self._next_line))

    def _rows(self, chunk: str, first_line: int) -> list[Row]:
        if chunk.isspace():
            return []
        reader = csv.reader(
            [*(f"{line}\n" for line in chunk.split("\n")), _END],
            delimiter=self.delimiter,
            skipinitialspace=True,
        )
        rows: list[Row] = []
        start = line = first_line
        try:
            for cells in reader:
                if cells == [_END]:
                    return rows
                if is_filled(cells) and not cells[0].startswith("```"):
                    rows.append((line, cells))
                start, line = line, first_line + reader.line_num
        except csv.Error:
            start = line
        problem = "a quotation mark is never closed, or a cell is far too long."
        raise NotATable.at(self.name, f"line {start}", problem, "Mend the line.")


def _is_short(head: str) -> bool:
    return len(head) < _CHUNK_CHARACTERS and sum(map(is_filled, head.split("\n"))) < HEAD_ROWS


def _likeliest_delimiter(chunk: str) -> str:
    """The one that splits the most lines into the same number of cells."""
    lines = [line for line in re.sub(r'"[^"]*"', "", chunk).split("\n") if line.strip()][:HEAD_ROWS]

    def agreeing_lines(delimiter: str) -> int:
        counts = Counter(line.count(delimiter) for line in lines if delimiter in line)
        return max(counts.values(), default=0)

    best = max(_DELIMITERS, key=agreeing_lines)
    return best if agreeing_lines(best) else ","
