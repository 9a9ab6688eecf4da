"""Columns of cells as arrays. Each distinct spelling is parsed once, which is what makes large files fast."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from pacewire_agent.errors import Advice, InputError
from pacewire_agent.tables.dates import Readings, TimeOfDay, parse_date, parse_time, split_moment
from pacewire_agent.tables.names import fold, means_no_value, shown
from pacewire_agent.tables.numerals import decimal_marks, doubtful_mark, other_mark, parse_number
from pacewire_agent.tables.options import DateOrder
from pacewire_agent.tables.slices import Positions, Slices, distinct

UNREADABLE = math.inf
_MOST_REMEMBERED = 200_000


@dataclass
class NumberStyle:
    """What one file has shown about its decimal mark."""

    name: str
    given: str | None = None
    delimiter: str = ","
    proven: set[str] = field(default_factory=set)
    implied: str | None = None  # by the thousands in a column of whole numbers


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
        if len(self._known) > _MOST_REMEMBERED:
            self._known.clear()
        texts, which = distinct(cells)
        if fresh := [text for text in texts if text not in self._known]:
            self._learn(fresh, cells, lines)
        return np.array([self._known[text] for text in texts], np.float64)[which]

    def _learn(self, fresh: list[str], cells: Sequence[str], lines: Sequence[int]) -> None:
        digits = "".join(fresh)
        if digits.isascii() and digits.isdecimal() and all(fresh) and max(map(len, fresh)) < 20:
            self._known.update(zip(fresh, map(float, fresh), strict=True))
            return
        self._proven |= decimal_marks(fresh)
        self._style.proven |= self._proven
        doubtful = [cell for cell in fresh if doubtful_mark(cell)]
        decimal = self._style.given or self._decide(doubtful, all_of_them=len(doubtful) == len(fresh))
        if decimal is None:
            culprits = set(doubtful) or {cell for cell in fresh if decimal_marks([cell]) - {self._taken}}
            row, cell = next((row, cell) for row, cell in enumerate(cells) if cell in culprits)
            raise InputError.at(
                self._style.name,
                f"line {lines[row % len(lines)]}",
                f"the file does not show whether the mark in {shown(cell)} is for decimals or thousands.",
                Advice.on("decimal", "Name the decimal mark with --decimal point or --decimal comma."),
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
            self._taken = self._style.implied = other_mark(mark)
        elif not proven and (self._style.delimiter == "," or (self._style.delimiter, mark) == ("\t", ".")):
            self._taken = "."
        elif not proven:
            self._taken = self._style.implied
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


def _time_code(time: str) -> int:
    if len(_TIME_CODES) > _MOST_REMEMBERED:
        _TIME_CODES.clear()
    if not (clock := parse_time(time) if time.strip() else TimeOfDay(0)):
        return NO_MOMENT
    offset = NO_OFFSET if clock.offset_minutes is None else clock.offset_minutes
    code = _TIME_CODES[time] = (offset + _OFFSET_ZERO) << _SECOND_BITS | clock.second
    return code


class MomentColumn:
    def __init__(self, order: DateOrder | None) -> None:
        self._order = order
        # Each spelling of a date, with the first line it is on.
        self.dates: dict[str, tuple[Readings, int]] = {}
        self._date_codes: dict[str, int] = {}

    def read(self, cells: Sequence[str], lines: Sequence[int]) -> NDArray[np.int64]:
        met, codes = len(self.dates), np.full(len(cells), NO_MOMENT, np.int64)
        if sliced := Slices.of(cells):
            dates, times = sliced.dates_and_times()
            minutes, seconds = times.minutes_and_seconds()
            codes = self._codes(*dates.distinct(), *minutes.distinct())
            codes[codes != NO_MOMENT] += seconds[codes != NO_MOMENT]
        if len(rest := np.flatnonzero(codes == NO_MOMENT)):
            # Spellings that do not part at the first space, such as 31 Jan 2024 10:00 or a serial number.
            texts, which = distinct(
                cells if len(rest) == len(cells) else [cells[row] for row in rest.tolist()]
            )
            halves = [split_moment(text) for text in texts]
            codes[rest] = self._codes(
                [half[0] for half in halves], which, [half[1] for half in halves], which
            )
        if len(self.dates) > met:
            numbers, rows = np.unique(codes >> _DATE_SHIFT, return_index=True)
            first_rows = dict(zip(numbers.tolist(), rows.tolist(), strict=True))
            for number, text in enumerate(list(self.dates)[met:], met):
                self.dates[text] = self.dates[text][0], lines[first_rows.get(number, 0)]
        return codes

    def _codes(
        self, dates: list[str], which_date: Positions, times: list[str], which_time: Positions
    ) -> NDArray[np.int64]:
        of_dates = np.array([self._date_code(date) for date in dates], np.int64)[which_date]
        if (of_dates == NO_MOMENT).all():
            return of_dates
        of_times = np.array([_TIME_CODES.get(time) or _time_code(time) for time in times], np.int64)[
            which_time
        ]
        return np.where((of_dates == NO_MOMENT) | (of_times == NO_MOMENT), NO_MOMENT, of_dates + of_times)

    def _date_code(self, date: str) -> int:
        if date not in self._date_codes:
            if not (readings := parse_date(date, self._order)):
                return NO_MOMENT
            self._date_codes[date] = len(self.dates) << _DATE_SHIFT
            self.dates[date] = readings, 0
        return self._date_codes[date]


def unpack_moments(
    codes: NDArray[np.int64],
) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.int64]]:
    """Positions in `MomentColumn.dates`, seconds of the day, and offsets in minutes or `NO_OFFSET`."""
    offsets = (codes >> _SECOND_BITS & (1 << _OFFSET_BITS) - 1) - _OFFSET_ZERO
    return codes >> _DATE_SHIFT, codes & (1 << _SECOND_BITS) - 1, offsets
