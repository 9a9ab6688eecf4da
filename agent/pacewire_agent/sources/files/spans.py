"""Rows that say how long they last, by an end or a duration."""

import re
from collections.abc import Sequence

import numpy as np

from pacewire_agent.sources.files.intake import Numbers, Seconds
from pacewire_agent.sources.files.layouts import Layout, kind_of
from pacewire_agent.tables.columns import NO_MOMENT, MomentColumn, unpack_moments
from pacewire_agent.tables.dates import DAY_SECONDS, parse_time
from pacewire_agent.tables.grids import Block
from pacewire_agent.tables.names import words_of
from pacewire_agent.tables.numerals import parse_number
from pacewire_agent.tables.slices import distinct

_END = re.compile(r"(value )?(local )?(end|stop|to|until|finish)( ?(date|time|stamp|local|utc|at))*")
_DURATION = re.compile(
    r"(?:value )?(?:duration|time interval|epoch length|interval(?= ))(?: in)?"
    r"(?: (ms|milli\w*)| (min\w*)| (s\w*))?"
)


class Spans:
    def __init__(self, layout: Layout, rows: Sequence[Sequence[str]]) -> None:
        self.column: int | None = None
        self._start = layout.time
        self.sure = False  # of the unit
        self._unit_seconds: float | None = None  # None for a column of ends
        self._ends, self._time_only = MomentColumn(None), False
        for index, name in layout.unread().items():
            cells = [row[index].strip() for row in rows if index < len(row) and row[index].strip()]
            # One end for all rows is that of the recording.
            varies = len(set(cells)) > 1 or len(cells) == 1
            if _END.fullmatch(words_of(name)) and varies and (kind := kind_of(cells)) in ("moment", "time"):
                self.column, self.sure = index, True
                self._unit_seconds, self._time_only = None, kind == "time"
                break
            if unit := _DURATION.fullmatch(words_of(name)):
                self.column, self.sure = index, any(unit.groups()) or "interval" in unit[0]
                minutes = unit[2] or (not self.sure and "1" in cells)
                self._unit_seconds = 0.001 if unit[1] or "60000" in cells else 60 if minutes else 1

    def seconds(self, block: Block, starts: Seconds) -> Numbers:
        """0 where a row does not say."""
        if self.column is None:
            return np.zeros(len(starts))
        cells = block.columns[self.column]
        if self._unit_seconds is None:
            ends = self._ends.read(
                [f"2000-01-01 {c}" for c in cells] if self._time_only else cells, block.lines
            )
            lengths = (unpack_moments(ends)[1] - unpack_moments(starts)[1]) % DAY_SECONDS
            if len(self._start) == 1 and not lengths.all():
                other_date = np.array(cells) != np.array(block.columns[self._start[0]])
                lengths[(lengths == 0) & other_date] = DAY_SECONDS
            return np.where(ends == NO_MOMENT, 0, lengths)
        texts, which = distinct(cells)
        clocks = [parse_time(text) if ":" in text else None for text in texts]
        stated = [
            clock.second if clock else (parse_number(text) or 0) * self._unit_seconds
            for text, clock in zip(texts, clocks, strict=True)
        ]
        return np.array(stated, np.float64)[which]
