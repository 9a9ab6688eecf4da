"""Quantile coarsening (Cheung et al. 2018): the minutes at which each share of a day's total was reached."""

import numpy as np
from msgspec import Struct
from numpy.typing import ArrayLike, NDArray

from pacewire_agent.measures.arrays import SavedArray, as_values
from pacewire_agent.measures.jit import kernel
from pacewire_agent.minutes import Values

# Far above the rounding error of a day's sum, and far below one step's share of it.
_FRACTION_TOLERANCE = 1e-11


class Quantiles(Struct, array_like=True):
    """K quantiles and the midday of one day. They only move forward, so a minute costs amortised O(K)."""

    # A column for each quantile and a last one for the midday: the minute, and the sum up to it.
    marks: SavedArray
    total: int = 0

    @classmethod
    def start(cls, k: int) -> "Quantiles":
        return cls(np.zeros((2, k + 1), np.int64))

    def add(self, day_values: Values, first: int) -> None:
        """Take the day's minutes from `first` on."""
        self.total = _advance(day_values, first, self.total, self.marks)

    def read(self) -> tuple[tuple[int, ...], int] | tuple[None, None]:
        """The quantiles and the midday. A day with nothing in it has neither."""
        if not self.total:
            return None, None
        *minutes, midday = self.marks[0].tolist()
        return tuple(minutes), midday


@kernel
def _advance(values: Values, first: int, total: int, marks: NDArray[np.int64]) -> int:
    for t in range(first, len(values)):
        total += max(values[t], 0)
    k = marks.shape[1] - 1
    for j in range(k + 1):
        share, shares, below = (j + 1, k + 1, j - 1) if j < k else (1, 2, (k + 1) // 2 - 1)
        # Setting out from the next lower quantile makes a whole day one pass.
        start = below if below >= 0 and marks[0, below] > marks[0, j] else j
        minute, reached = marks[0, start], marks[1, start]
        while reached * shares < share * total:
            reached += max(values[minute], 0)
            minute += 1
        marks[0, j], marks[1, j] = minute, reached
    return total


def quantile_minutes(values: ArrayLike, k: int = 19) -> tuple[int, ...] | None:
    """For j = 1..k, the fewest minutes that hold j / (k + 1) of the total; None if that is zero.

    Whole numbers are handled exactly. Fractions, such as a coarse curve's, are allowed their rounding error.
    """
    if k < 0:
        raise ValueError(f"The number of quantiles cannot be {k}.")
    array = np.asarray(values)
    if array.dtype.kind == "f" and array.ndim == 1:
        return _of_fractions(array, k)
    quantiles = Quantiles.start(k)
    quantiles.add(as_values(array), 0)
    return quantiles.read()[0]


def _of_fractions(values: NDArray[np.float64], k: int) -> tuple[int, ...] | None:
    sums = np.cumsum(np.where(values > 0, values, 0), dtype=np.float64)
    if not sums.any():
        return None
    shares = np.arange(1, k + 1) / (k + 1) - _FRACTION_TOLERANCE
    return tuple((np.searchsorted(sums, shares * sums[-1]) + 1).tolist())


def midday_minute(values: ArrayLike) -> int | None:
    """The activity midday: when half of the total was reached."""
    half = quantile_minutes(values, 1)
    return half[0] if half else None
