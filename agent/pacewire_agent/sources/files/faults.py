"""Rows that cannot be read: a few are skipped and reported, and many stop the reading."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pacewire_agent.errors import Advice, InputError
from pacewire_agent.sources.files.report import Report
from pacewire_agent.tables.names import shown

# Past both of these, it is the reading that is wrong.
_TOLERATED_ROWS, _TOLERATED_SHARE = 10, 0.05


class Faults:
    """The rows of one file that could not be read."""

    def __init__(self, name: str, unit: str = "line") -> None:
        self._name, self._unit = name, unit
        self._found: dict[str, tuple[int, int, str]] = {}  # by reason: rows, first line, its cell

    def add(self, reason: str, bad: NDArray[np.bool_], lines: Sequence[int], cells: Sequence[str]) -> None:
        if count := int(bad.sum()):
            row = int(bad.argmax())
            before, line, cell = self._found.get(reason, (0, lines[row], cells[row]))
            self._found[reason] = before + count, line, cell

    def settle(self, rows: int, report: Report) -> None:
        for reason, (count, line, cell) in self._found.items():
            if count >= rows or count > max(_TOLERATED_ROWS, _TOLERATED_SHARE * rows):
                example = f", such as {shown(cell)}" if cell.strip() else ""
                problem = f"{count:,} of {rows:,} rows have {reason}{example}."
                words = "Correct them, or name the right column with --column ROLE=NAME."
                fix = Advice.on("roles", words, "Correct them.")
                raise InputError.at(self._name, f"{self._unit} {line}", problem, fix)
        for reason, (count, line, _) in self._found.items():
            report.skip(reason, count, f"{self._name}, {self._unit} {line}")
