"""One person's daily measure: a cell for every calendar day, NaN where there is no usable value."""

import datetime as dt
from dataclasses import dataclass
from typing import Any, TypeVar

import msgspec
import numpy as np
from numpy.typing import ArrayLike, NDArray

from pacewire_agent.errors import InputError

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
S = TypeVar("S", bound=msgspec.Struct)


@dataclass(frozen=True, eq=False)
class DailySeries:
    first_date: dt.date
    values: Floats  # NaN on days that are missing or not valid
    wear_minutes: Floats | None = None  # on every day that was received, valid or not
    marked: Flags | None = None  # ill, injured or on holiday

    @property
    def normal_values(self) -> Floats:
        """`values`, less the marked days."""
        return self.values if self.marked is None else np.where(self.marked, np.nan, self.values)

    @property
    def dates(self) -> NDArray[np.datetime64]:
        return np.datetime64(self.first_date, "D") + np.arange(len(self.values))


def as_days(values: ArrayLike, first_date: dt.date | None = None) -> Floats:
    """A copy that the kernels can take. None, NaN and infinity all become missing.

    A pandas Series with dates as its index is laid out by them, from `first_date` or its own first day.
    """
    try:
        days = np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError("The daily values are not all numbers.", "Give NaN for a missing day.") from None
    if days.ndim != 1:
        raise InputError("The daily values are not one series.", "Give one number for each calendar day.")
    days[np.isinf(days)] = np.nan
    dates = _index_dates(getattr(values, "index", None))
    return days if dates is None else _on_calendar(days, dates, first_date)


def _index_dates(index: Any) -> NDArray[np.datetime64] | None:
    kind = getattr(index, "inferred_type", None)
    if kind not in ("datetime64", "datetime", "date", "period", "string") or not len(index):
        return None
    try:  # as text, so that each day stays on its own wall clock
        dates = np.array([str(label)[:10] for label in index], "datetime64[D]")
    except ValueError:
        dates = np.array(["NaT"], "datetime64[D]")
    if np.isnat(dates).any() or len(np.unique(dates)) < len(index):
        raise InputError("The index has a repeated date, or one that is no date.", "Give each day once.")
    return dates


def _on_calendar(days: Floats, dates: NDArray[np.datetime64], first_date: dt.date | None) -> Floats:
    first = dates.min() if first_date is None else np.datetime64(str(first_date)[:10], "D")
    places = (dates - first).astype(np.int64)
    if places.min() < 0:
        raise InputError(f"The days begin on {dates.min()}, before {first}.", "Give that as the first date.")
    calendar = np.full(places.max() + 1, np.nan)
    calendar[places] = days
    return calendar


def checked(settings: S) -> S:
    """msgspec applies bounds when it decodes, but not to settings that were built in Python."""
    try:
        plain = msgspec.to_builtins(settings, enc_hook=lambda number: number.tolist())
        return msgspec.convert(plain, type(settings))
    except msgspec.ValidationError as error:
        raise InputError(f"{type(settings).__name__}: {error}.", "Choose a value in that range.") from None
