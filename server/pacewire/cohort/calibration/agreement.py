"""How well two ways of scoring the same minutes agree."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from msgspec import Struct
from scipy import stats

from pacewire_agent.minutes import Values


class Confusion(Struct, frozen=True):
    """Minutes by the ActiGraph's level (rows) and another's level (columns). Shares are in percent."""

    counts: tuple[tuple[int, ...], ...]

    @classmethod
    def of(cls, reference: Values, other: Values) -> "Confusion":
        return cls(tuple(map(tuple, np.bincount(4 * reference + other, minlength=16).reshape(4, 4).tolist())))

    @property
    def minutes(self) -> int:
        return sum(map(sum, self.counts))

    @property
    def agreement(self) -> float:
        """What the paper calls Cohen's kappa."""
        return 100 * int(np.trace(self.counts)) / self.minutes

    @property
    def kappa(self) -> float | None:
        """Cohen's kappa. None when both put every minute in one level."""
        chance = float(np.dot(self.reference_shares, self.shares)) / 100
        return (self.agreement - chance) / (100 - chance) if chance < 100 else None

    @property
    def reference_shares(self) -> list[float]:
        return [100 * sum(row) / self.minutes for row in self.counts]

    @property
    def shares(self) -> list[float]:
        return [100 * sum(column) / self.minutes for column in zip(*self.counts, strict=True)]

    @property
    def reference_mvpa(self) -> float:
        return sum(self.reference_shares[2:])

    @property
    def mvpa(self) -> float:
        return sum(self.shares[2:])

    @property
    def recalls(self) -> list[float | None]:
        """Of each of the ActiGraph's levels, the share that the other found."""
        return [100 * row[level] / sum(row) if any(row) else None for level, row in enumerate(self.counts)]


@dataclass(frozen=True)
class Limits:
    """The mean difference, and the range that holds 95% of differences."""

    bias: float
    low: float
    high: float


def limits_of_agreement(differences_by_person: Sequence[Sequence[float]]) -> Limits | None:
    """For repeated days of the same people (Bland and Altman 2007). None with fewer than two people."""
    groups = [np.array(days, dtype=np.float64) for days in differences_by_person if len(days)]
    if len(groups) < 2:
        return None
    sizes, means = np.array([len(group) for group in groups]), np.array([group.mean() for group in groups])
    days, bias = sizes.sum(), float(sizes @ means / sizes.sum())
    within = sum(((group - group.mean()) ** 2).sum() for group in groups) / max(days - len(groups), 1)
    between = sizes @ (means - bias) ** 2 / (len(groups) - 1)
    typical_size = (days - sizes @ sizes / days) / (len(groups) - 1)
    reach = 1.96 * float(np.sqrt(within + max(between - within, 0) / typical_size))
    return Limits(bias, bias - reach, bias + reach)


def paired_p(first: Sequence[float], second: Sequence[float]) -> float | None:
    """A paired t test over people."""
    differences = np.subtract(first, second)
    if len(differences) < 2 or np.ptp(differences) < 1e-9:
        return None
    return float(stats.ttest_1samp(differences, 0).pvalue)


def correlation(first: Sequence[float], second: Sequence[float]) -> tuple[float, float] | None:
    """Pearson's r and its p. None with fewer than three people, or a constant."""
    if len(first) < 3 or min(np.ptp(first), np.ptp(second)) < 1e-9:
        return None
    result = stats.pearsonr(first, second)
    return float(result.statistic), float(result.pvalue)
