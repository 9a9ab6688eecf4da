"""Whatever a caller passes, as the paths and options that the commands have."""

import dataclasses
import datetime as dt
import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from numbers import Real
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import pandas as pd

from pacewire.trends.settings import Period
from pacewire_agent.errors import InputError, PacewireError
from pacewire_agent.tables import ReadOptions, convert_settings

PathLike: TypeAlias = str | os.PathLike[str]
Data: TypeAlias = PathLike | Iterable[PathLike] | pd.DataFrame | pd.Series
Span: TypeAlias = tuple[dt.date | str, dt.date | str] | Period
N = TypeVar("N", int, float)

_DATED = ("datetime64", "datetime", "date", "period")
_FRAME_FILE = "days.parquet"


def as_path(path: object, what: str) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"{what} is a {type(path).__name__}, not a path.", "Give it as text or as a Path.")
    return Path(path).expanduser()


@contextmanager
def as_files(data: Data, *, index: str = "date") -> Iterator[list[Path]]:
    """A DataFrame goes through a private scratch file, so that one set of rules reads all input."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / _FRAME_FILE
        try:
            if isinstance(data, pd.DataFrame | pd.Series):
                _flat(data, index).to_parquet(file, index=False)
                yield [file]
            else:
                yield _paths(data)
        except PacewireError as error:
            error.problem = error.problem.replace(str(file), "The DataFrame")
            raise
        except OSError as error:
            raise InputError.at(error.filename, None, f"{error.strerror}.", "Check the path.") from None


def _paths(data: object) -> list[Path]:
    several = isinstance(data, Iterable) and not isinstance(data, str | bytes | Mapping)
    paths = list(data) if several else [data]  # type: ignore[call-overload]
    if not paths or not all(isinstance(path, str | os.PathLike) for path in paths):
        fix = "Give a path, a list of paths, a DataFrame, or a Series with dates as its index."
        raise InputError(f"This {type(data).__name__} is neither a table nor the path of one.", fix)
    return [as_path(path, "It") for path in paths]


def _flat(data: pd.DataFrame | pd.Series, index: str) -> pd.DataFrame:
    """With what its index says as columns, and each column of one type."""
    frame = data.to_frame("steps" if data.name is None else data.name) if data.ndim == 1 else data.copy()
    for level in reversed(range(frame.index.nlevels)):
        labels = frame.index.get_level_values(level)
        unnamed = index if labels.inferred_type in _DATED or data.ndim == frame.index.nlevels == 1 else None
        if labels.inferred_type == "integer":
            unnamed = None
        elif frame.index.nlevels == 2 and level == 0 and unnamed is None:
            unnamed = "participant"
        if (name := labels.name or unnamed) is not None and name not in frame.columns:
            frame.insert(0, name, labels)
    frame.columns = [str(name) for name in frame.columns]
    if frame.columns.has_duplicates:
        name = frame.columns[frame.columns.duplicated()][0]
        raise InputError(f"The DataFrame has two columns called {name!r}.", "Rename or drop one.")
    return pd.DataFrame({name: _one_type(column) for name, column in frame.items()})


def _one_type(column: pd.Series) -> pd.Series:
    from pacewire_agent.tables.typed_files import cell_text

    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    if column.dtype.kind in "biuf":
        return column.reset_index(drop=True)
    if column.dtype.kind == "M":  # as text, which keeps each time on its own wall clock
        return column.astype("string").reset_index(drop=True)
    cells = (value.tolist() if hasattr(value, "tolist") else value for value in column.dropna())
    texts = pd.Series(None, range(len(column)), dtype="string")
    texts[column.notna().to_numpy()] = [
        cell_text(list(cell) if isinstance(cell, tuple) else cell) for cell in cells
    ]
    return texts


def read_options(options: Mapping[str, Any]) -> ReadOptions:
    given = {name: value for name, value in options.items() if value is not None}
    return convert_settings(given, ReadOptions, "The arguments")


def take_reading(options: dict[str, Any]) -> ReadOptions:
    """Remove from `options` those that say how a file is read."""
    names = [field.name for field in dataclasses.fields(ReadOptions)]
    return read_options({name: options.pop(name) for name in names if name in options})


def as_date(day: dt.date | str | None) -> dt.date | None:
    try:
        return None if day is None else dt.date.fromisoformat(str(day)[:10])
    except ValueError:
        raise InputError(f"{day!r} is not a date.", "Write it as 2026-03-31.") from None


def as_number(value: object, kind: type[N], what: str) -> N | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Real) or (kind is int and float(value) % 1):
        raise InputError(f"{what} cannot be {value!r}.", f"Give a {'whole ' * (kind is int)}number.")
    return kind(float(value))


def as_fields(fields: object) -> dict[str, str]:
    """A study's own fields hold text, so 2 finds "2"."""
    if not isinstance(fields, Mapping | None):
        raise InputError(f"fields is a {type(fields).__name__}.", 'Give a dict, such as {"sex": "female"}.')
    return {str(name): str(value) for name, value in (fields or {}).items()}


def as_periods(spans: Iterable[Span], what: str) -> tuple[Period, ...]:
    try:
        return tuple(span if isinstance(span, Period) else _period(*span) for span in spans)
    except (TypeError, ValueError):
        fix = 'Give each as its first and last day, such as [("2026-12-19", "2027-01-10")].'
        raise InputError(f"{what} is not a list of spans of days.", fix) from None


def _period(first: dt.date | str, last: dt.date | str) -> Period:
    start, end = (dt.date.fromisoformat(str(day)[:10]) for day in (first, last))
    return Period(start=start, end=end)
