"""Goodman and Kruskal's gamma: (concordant - discordant) / (concordant + discordant) over pairs of people."""

from typing import NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]

RESAMPLES = 2000
# Resampling alone cannot imagine a pair that it has not seen, and gives 1.00 to 1.00 where a few people all
# agree. As with an exact interval for a proportion, each end allows for this much of a person who would
# pull gamma its way.
UNSEEN_PEOPLE = 1.0


class Estimate(Struct, frozen=True):
    """A value with its 95% interval. None where every pair is tied."""

    value: float | None
    low: float | None
    high: float | None


class Comparison(Struct, frozen=True):
    with_profile: Estimate
    without_profile: Estimate
    gain: Estimate
    # Total activity in the profile's place. None in a fit that was stored without it.
    with_total_activity: Estimate | None = None
    gain_over_total_activity: Estimate | None = None


def gamma(observed: ArrayLike, predicted: ArrayLike) -> float | None:
    return _finite(_gammas(observed, predicted, np.ones((1, np.size(observed))))[0])


def compare(
    observed: ArrayLike,
    with_profile: ArrayLike,
    without_profile: ArrayLike,
    seed: int,
    with_total: ArrayLike | None = None,
) -> Comparison:
    """Intervals from the Bayesian bootstrap of people. All models see the same resamples."""
    people = np.size(observed)
    shares = np.concatenate([np.ones(people), np.full(2, UNSEEN_PEOPLE / 2)])
    weights = np.random.default_rng(seed).gamma(shares, size=(RESAMPLES, people + 2))
    full, plain = (_resampled(observed, predicted, weights) for predicted in (with_profile, without_profile))
    found = [full, plain, full.less(plain)]
    if with_total is not None:
        total = _resampled(observed, with_total, weights)
        found += [total, full.less(total)]
    return Comparison(*(each.estimate() for each in found))


class _Resampled(NamedTuple):
    value: float
    worst: Floats  # with the unseen people predicted wrongly
    best: Floats

    def less(self, other: "_Resampled") -> "_Resampled":
        return _Resampled(self.value - other.value, self.worst - other.best, self.best - other.worst)

    def estimate(self) -> Estimate:
        if np.isnan(self.value):
            return Estimate(None, None, None)
        low, high = float(np.quantile(self.worst, 0.025)), float(np.quantile(self.best, 0.975))
        return Estimate(self.value, min(low, self.value), max(high, self.value))


def _resampled(observed: ArrayLike, predicted: ArrayLike, weights: Floats) -> _Resampled:
    first, second = (np.asarray(values, dtype=np.float64) for values in (observed, predicted))
    ends, guesses = np.array([first.min(), first.max()]), np.array([second.min(), second.max()])
    worst, best = (
        _gammas(np.append(first, ends), np.append(second, guessed), weights)
        for guessed in (guesses[::-1], guesses)
    )
    return _Resampled(float(_gammas(first, second, np.ones((1, len(first))))[0]), worst, best)


def _gammas(observed: ArrayLike, predicted: ArrayLike, weights: Floats) -> Floats:
    """One gamma for each row of `weights`, which says how often each person counts."""
    first, second = (np.asarray(values, dtype=np.float64) for values in (observed, predicted))
    agreement = np.sign(first[:, None] - first) * np.sign(second[:, None] - second)
    surplus, untied = (((weights @ pairs) * weights).sum(axis=1) for pairs in (agreement, np.abs(agreement)))
    gammas: Floats = np.divide(surplus, untied, out=np.full(len(weights), np.nan), where=untied > 0)
    return gammas


def _finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
