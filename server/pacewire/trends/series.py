"""One person's daily measure: a cell for every calendar day, NaN where there is no usable value."""

import datetime as dt
from dataclasses import dataclass
from typing import TypeVar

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


def as_days(values: ArrayLike) -> Floats:
    """A copy that the kernels can take. None, NaN and infinity all become missing."""
    try:
        days = np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError("The daily values are not all numbers.", "Give NaN for a missing day.") from None
    if days.ndim != 1:
        raise InputError("The daily values are not one series.", "Give one number for each calendar day.")
    days[np.isinf(days)] = np.nan
    return days


def checked(settings: S) -> S:
    """msgspec applies bounds when it decodes, but not to settings that were built in Python."""
    try:
        plain = msgspec.to_builtins(settings, enc_hook=lambda number: number.tolist())
        return msgspec.convert(plain, type(settings))
    except msgspec.ValidationError as error:
        raise InputError(f"{type(settings).__name__}: {error}.", "Choose a value in that range.") from None
