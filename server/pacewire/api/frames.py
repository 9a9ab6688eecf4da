"""A command's rows as a DataFrame."""

import datetime as dt
from typing import Any

import pandas as pd

from pacewire.analyses.results import Result
from pacewire.exports.column_types import ColumnType, usual_type
from pacewire.exports.tables.periods import PERIOD_TYPES
from pacewire_agent.console import say

_EMPTY_TYPES = {
    ColumnType.INTEGER: "float64",
    ColumnType.NUMBER: "float64",
    ColumnType.BOOLEAN: "boolean",
    ColumnType.DATE: "datetime64[s]",
    ColumnType.WALL_TIME: "datetime64[s]",
    ColumnType.MOMENT: "datetime64[s, UTC]",
}


class Remarks(list[str]):
    """What was read and left out. It goes to standard error, and stays with the result."""

    def tell(self, line: str) -> None:
        self.append(line)
        say(line)


def as_frame(result: Result, remarks: Remarks | None = None) -> pd.DataFrame:
    rows = list(result.rows)
    frame = pd.DataFrame({name: _column(name, [row[name] for row in rows]) for name in result.columns})
    frame.attrs["remarks"] = list(remarks or ())
    return frame


def _column(name: str, values: list[Any]) -> pd.Series:
    present = [value for value in values if value is not None]
    if not present:
        return pd.Series(
            values,
            dtype=_EMPTY_TYPES.get(usual_type(name) or PERIOD_TYPES.get(name, ColumnType.TEXT), "object"),
        )
    if isinstance(present[0], dt.date):
        # A column has one zone. Times on both sides of a clock change each keep their own offset.
        if len({value.utcoffset() for value in present if isinstance(value, dt.datetime)}) > 1:
            return pd.Series([pd.Timestamp(value) for value in values], dtype="object")
        return pd.Series(pd.to_datetime(values))
    if isinstance(present[0], bool) and len(present) < len(values):
        return pd.Series(values, dtype="boolean")
    column = pd.Series([list(value) if isinstance(value, tuple) else value for value in values])
    return column.replace([float("inf"), -float("inf")], float("nan")) if column.dtype.kind == "f" else column
