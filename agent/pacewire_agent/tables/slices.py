"""Cells as positions in a chunk of bytes.

A minute file has millions of cells but only thousands of spellings. Finding the distinct ones with array
operations, and making strings of those alone, is several times faster than splitting the text.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Positions = NDArray[np.intp]

_LONGEST_PACKED = 64  # bytes; longer cells are compared as strings
_FIRST_BYTES = np.array([(1 << 8 * count) - 1 for count in range(9)], np.uint64)
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_SPACE, _NEWLINE, _COLON, _ZERO = b" \n:0"


class Slices(Sequence[str]):
    def __init__(self, data: NDArray[np.uint8], starts: Positions, ends: Positions) -> None:
        self._data, self._starts, self._ends = data, starts, ends

    @classmethod
    def columns_of(cls, lines: str, delimiter: str, width: int) -> "list[Slices] | None":
        """None unless every line has just `width` cells. Quotes mean nothing here."""
        data = np.frombuffer(lines.encode("utf-8", "surrogatepass") + bytes(_LONGEST_PACKED), np.uint8)
        newlines = data == _NEWLINE
        ends = np.flatnonzero(newlines | (data == ord(delimiter)))
        if len(ends) != np.count_nonzero(newlines) * width or not newlines[ends[width - 1 :: width]].all():
            return None
        starts = np.concatenate([[0], ends[:-1] + 1])
        return [cls(data, starts[n::width], ends[n::width]) for n in range(width)]

    @classmethod
    def of(cls, cells: Sequence[str]) -> "Slices | None":
        if isinstance(cells, Slices):
            return cells
        columns = cls.columns_of("\n".join(cells) + "\n", "\n", 1)
        return columns[0] if columns and len(columns[0]) == len(cells) else None

    def __len__(self) -> int:
        return len(self._starts)

    def __getitem__(self, row: Any) -> Any:
        if isinstance(row, slice):
            return Slices(self._data, self._starts[row], self._ends[row])
        return self._data[self._starts[row] : self._ends[row]].tobytes().decode("utf-8", "surrogatepass")

    def __iter__(self) -> Iterator[str]:
        texts, which = self.distinct()
        return map(texts.__getitem__, which.tolist())

    def empty(self) -> NDArray[np.bool_]:
        return np.equal(self._starts, self._ends)

    def followed_by(self, others: "Sequence[Slices]") -> "Slices":
        """These cells and those of other columns of the same chunk."""
        parts = [self, *others]
        starts, ends = np.concatenate([p._starts for p in parts]), np.concatenate([p._ends for p in parts])
        return Slices(self._data, starts, ends)

    def dates_and_times(self) -> "tuple[Slices, Slices]":
        """What stands before and after each cell's first space or T."""
        starts = self._starts + (self._data[self._starts] == _SPACE)
        marks = np.append(np.flatnonzero((self._data == _SPACE) | (self._data == ord("T"))), len(self._data))
        cuts = np.minimum(marks[np.searchsorted(marks, starts)], self._ends)
        return Slices(self._data, starts, cuts), Slices(
            self._data, np.minimum(cuts + 1, self._ends), self._ends
        )

    def minutes_and_seconds(self) -> "tuple[Slices, NDArray[np.int64]]":
        """Times like 7:21:05 with their seconds set to 00, which leaves few spellings; and those seconds."""
        data = self._data.copy()
        at = self._starts + np.where(data[self._starts + 1] == _COLON, 5, 6)
        tens, ones = data[at] - _ZERO, data[at + 1] - _ZERO  # unsigned, so anything but a digit is large
        has = (
            (data[at - 4] == _COLON)
            & (data[at - 1] == _COLON)
            & (tens < 6)
            & (ones < 10)
            & (at + 2 <= self._ends)
        )
        data[at[has]] = data[at[has] + 1] = _ZERO
        return Slices(data, self._starts, self._ends), np.where(has, tens.astype(np.int64) * 10 + ones, 0)

    def distinct(self) -> tuple[list[str], Positions]:
        lengths = self._ends - self._starts
        if not len(self) or lengths.max() > _LONGEST_PACKED:
            return distinct([self[row] for row in range(len(self))])
        # Each cell as a few 64-bit words, read from every byte position without a copy.
        at = np.ndarray((len(self._data) - 7,), "<u8", self._data, strides=(1,))
        words = [
            at[self._starts + offset] & _FIRST_BYTES[np.clip(lengths - offset, 0, 8)]
            for offset in range(0, max(int(lengths.max()), 1), 8)
        ]
        keys = words[0]
        for word in words[1:]:
            keys = (keys ^ keys >> np.uint64(29)) * _MIXER + word
        # IDs, dates and zeros come in runs, and only the first of each run need be sorted.
        runs = np.flatnonzero(np.concatenate([[True], keys[1:] != keys[:-1]]))
        kinds, of_run = np.unique(keys[runs], return_inverse=True)
        which = np.repeat(of_run, np.diff(runs, append=len(keys)))
        examples = np.empty(len(kinds), np.intp)
        examples[of_run] = runs
        if len(words) > 1 and not all((word[examples][which] == word).all() for word in words):
            return distinct([self[row] for row in range(len(self))])  # Two spellings share a key.
        packed = np.stack([word[examples] for word in words], axis=1).astype("<u8").view(f"S{8 * len(words)}")
        return b"\n".join(packed.ravel().tolist()).decode("utf-8", "surrogatepass").split("\n"), which


def distinct(cells: Sequence[str]) -> tuple[list[str], Positions]:
    """The different texts, and which of them each cell is."""
    if isinstance(cells, Slices):
        return cells.distinct()
    numbers = {text: number for number, text in enumerate(dict.fromkeys(cells))}
    return list(numbers), np.fromiter(map(numbers.__getitem__, cells), np.intp, len(cells))


def end_to_end(columns: Sequence[Sequence[str]]) -> Sequence[str]:
    """Columns of one block as one."""
    sliced = [column for column in columns if isinstance(column, Slices)]
    return sliced[0].followed_by(sliced[1:]) if sliced else [cell for column in columns for cell in column]
