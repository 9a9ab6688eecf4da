"""How well K quantiles keep the mean day (Cheung et al. 2018, equation 3 and table 3)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pacewire.cohort.days import Floats
from pacewire_agent.errors import AnalysisError
from pacewire_agent.measures.curves import coarse_curve
from pacewire_agent.measures.quantiles import quantile_minutes
from pacewire_agent.protocol.records import ORDINARY_DAY_MINUTES

ALL_K = range(40)
PAPER_K = (0, 3, 9, 19, 39)


@dataclass(frozen=True)
class CoarseningError:
    k: int
    days: int
    error: float  # summed over the minutes of the day, in (steps a minute) squared
    percent_of_k0: float | None


class MeanDay:
    """The mean of whole days, both exact and coarsened. Days are added one by one and are not kept."""

    def __init__(self, ks: Sequence[int] = ALL_K) -> None:
        self.days = 0
        self._exact = np.zeros(ORDINARY_DAY_MINUTES)
        self._coarse = {k: np.zeros(ORDINARY_DAY_MINUTES) for k in ks}

    def add(self, minutes: ArrayLike) -> None:
        """Only days of 1440 minutes with steps count. An unmeasured minute adds none, as in the quantiles."""
        steps = np.maximum(np.asarray(minutes, np.int32), 0)
        total = int(steps.sum())
        if len(steps) == ORDINARY_DAY_MINUTES and total:
            self.days += 1
            self._exact += steps
            for k, curves in self._coarse.items():
                curves += coarse_curve(total, quantile_minutes(steps, k) or ())

    def curve(self, k: int | None = None) -> Floats:
        """Steps a minute, from `k` quantiles or else from the minutes themselves."""
        if not self.days:
            raise AnalysisError(
                "There is no whole day of minute steps to compare the quantiles with.",
                "Turn on link.send_minutes, or run `pacewire choose-k` on recordings.",
            )
        return (self._exact if k is None else self._coarse[k]) / self.days

    def errors(self) -> list[CoarseningError]:
        exact = self.curve()
        flat = float(((exact - exact.mean()) ** 2).sum())
        errors = {k: float(((self.curve(k) - exact) ** 2).sum()) for k in self._coarse}
        return [CoarseningError(k, self.days, e, 100 * e / flat if flat else None) for k, e in errors.items()]


def error_table(days: Iterable[ArrayLike], ks: Sequence[int] = ALL_K) -> list[CoarseningError]:
    """The integrated squared error of the mean curve for each K, from each day's minute steps."""
    mean = MeanDay(ks)
    for minutes in days:
        mean.add(minutes)
    return mean.errors()
