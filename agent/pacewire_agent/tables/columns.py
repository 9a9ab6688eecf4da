"""Columns of cells as arrays. Each distinct spelling is parsed once, which is what makes large files fast."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from pacewire_agent.errors import InputError
from pacewire_agent.tables.dates import Readings, TimeOfDay, parse_date, parse_time, split_moment
from pacewire_agent.tables.names import fold, means_no_value, shown
from pacewire_agent.tables.numerals import decimal_marks, doubtful_mark, other_mark, parse_number
from pacewire_agent.tables.options import DateOrder

UNREADABLE = math.inf
_MOST_REMEMBERED = 200_000


@dataclass
class NumberStyle:
    """What one file has shown about its decimal mark."""

    name: str
    given: str | None = None
    delimiter: str = ","
    proven: set[str] = field(default_factory=set)


class NumberColumn:
    """Gives NaN for a cell with no value and `UNREADABLE` for one that is not a number."""

    def __init__(
        self, style: NumberStyle, *, whole: bool = False, words: Mapping[str, float] | None = None
    ) -> None:
        self._style, self._whole, self._words = style, whole, words or {}
        self._known: dict[str, float] = {}
        self._proven: set[str] = set()
        self._taken: str | None = None

    def read(self, cells: Sequence[str], lines: Sequence[int]) -> NDArray[np.float64]:
        try:
            return np.fromiter(map(self._known.__getitem__, cells), np.float64, len(cells))
        except KeyError:
            if len(self._known) > _MOST_REMEMBERED:
                self._known.clear()
            self._learn([cell for cell in dict.fromkeys(cells) if cell not in self._known], cells, lines)
            return np.fromiter(map(self._known.__getitem__, cells), np.float64, len(cells))

    def _learn(self, fresh: list[str], cells: Sequence[str], lines: Sequence[int]) -> None:
        self._proven |= decimal_marks(fresh)
        self._style.proven |= self._proven
        doubtful = [cell for cell in fresh if doubtful_mark(cell)]
        decimal = self._style.given or self._decide(doubtful, all_of_them=len(doubtful) == len(fresh))
        if decimal is None:
            cell = (doubtful or fresh)[0]
            raise InputError.at(
                self._style.name,
                f"line {lines[cells.index(cell) % len(lines)]}",
                f"the file does not show whether the mark in {shown(cell)} is for decimals or thousands.",
                "Name the decimal mark with --decimal point or --decimal comma.",
            )
        for cell in fresh:
            value = parse_number(cell, decimal)
            if value is None:
                value = math.nan if means_no_value(cell) else self._words.get(fold(cell), UNREADABLE)
            self._known[cell] = value

    def _decide(self, doubtful: list[str], all_of_them: bool) -> str | None:
        if self._taken:
            return self._taken if self._proven <= {self._taken} else None
        if not doubtful:
            return "."
        mark, proven = doubtful_mark(doubtful[0]) or ".", self._proven or self._style.proven
        padded = all_of_them and all(cell.strip().endswith("000") for cell in doubtful)
        if len(proven) == 1:
            (self._taken,) = proven
        elif self._whole and not padded:
            self._taken = other_mark(mark)
        elif not proven and (self._style.delimiter == "," or (self._style.delimiter, mark) == ("\t", ".")):
            self._taken = "."
        return self._taken


# A moment is packed as (number of its date's spelling, offset from UTC, second of the day), because what
# the dates mean may be known only at the end of the file.
NO_MOMENT = -1
_SECOND_BITS, _OFFSET_BITS = 17, 11
_DATE_SHIFT = _SECOND_BITS + _OFFSET_BITS
_OFFSET_ZERO = 1 << (_OFFSET_BITS - 1)
NO_OFFSET = -_OFFSET_ZERO
# A time of day means the same in every file, and an export has hundreds of files with the same times.
_TIME_CODES: dict[str, int] = {}


class MomentColumn(dict[str, int]):
    def __init__(self, order: DateOrder | None) -> None:
        self._order = order
        # Each spelling of a date, in the order met, with the first line it is on.
        self.dates: dict[str, tuple[Readings, int]] = {}
        self._date_codes: dict[str, int] = {}
        self._time_codes = _TIME_CODES

    def read(self, cells: Sequence[str], lines: Sequence[int]) -> NDArray[np.int64]:
        if len(self) > _MOST_REMEMBERED:
            self.clear()
        if len(self._time_codes) > _MOST_REMEMBERED:
            self._time_codes.clear()
        met = len(self.dates)
        codes = np.fromiter(map(self.__getitem__, cells), np.int64, len(cells))
        if len(self.dates) > met:
            numbers, rows = np.unique(codes >> _DATE_SHIFT, return_index=True)
            first_rows = dict(zip(numbers.tolist(), rows.tolist(), strict=True))
            for number, text in enumerate(list(self.dates)[met:], met):
                self.dates[text] = self.dates[text][0], lines[first_rows[number]]
        return codes

    def __missing__(self, cell: str) -> int:
        date, _, time = cell.partition("T" if cell[10:11] == "T" else " ")
        try:
            code = self._date_codes[date] + self._time_codes[time]
        except KeyError:
            code = self._parse(date, time) if date in self._date_codes else NO_MOMENT
            if code == NO_MOMENT:
                code = self._parse(*split_moment(cell))
        self[cell] = code
        return code

    def _parse(self, date: str, time: str) -> int:
        if (time_code := self._time_codes.get(time)) is None:
            if not (clock := parse_time(time) if time else TimeOfDay(0)):
                return NO_MOMENT
            offset = NO_OFFSET if clock.offset_minutes is None else clock.offset_minutes
            time_code = self._time_codes[time] = (offset + _OFFSET_ZERO) << _SECOND_BITS | clock.second
        if date not in self._date_codes:
            if not (readings := parse_date(date, self._order)):
                return NO_MOMENT
            self._date_codes[date] = len(self.dates) << _DATE_SHIFT
            self.dates[date] = readings, 0
        return self._date_codes[date] + time_code


def unpack_moments(
    codes: NDArray[np.int64],
) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.int64]]:
    """Positions in `MomentColumn.dates`, seconds of the day, and offsets in minutes or `NO_OFFSET`."""
    offsets = (codes >> _SECOND_BITS & (1 << _OFFSET_BITS) - 1) - _OFFSET_ZERO
    return codes >> _DATE_SHIFT, codes & (1 << _SECOND_BITS) - 1, offsets
