"""Goodman and Kruskal's gamma: (concordant - discordant) / (concordant + discordant) over pairs of people."""

import numpy as np
from msgspec import Struct
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]

RESAMPLES = 2000


class Estimate(Struct, frozen=True):
    """A value with its 95% interval. None where every pair is tied."""

    value: float | None
    low: float | None
    high: float | None


class Comparison(Struct, frozen=True):
    with_profile: Estimate
    without_profile: Estimate
    gain: Estimate


def gamma(observed: ArrayLike, predicted: ArrayLike) -> float | None:
    return _finite(_gammas(observed, predicted, np.ones((1, np.size(observed))))[0])


def compare(
    observed: ArrayLike, with_profile: ArrayLike, without_profile: ArrayLike, seed: int
) -> Comparison:
    """Percentile intervals from resampling people. Both models see the same resamples."""
    people = np.size(observed)
    resampled = np.random.default_rng(seed).multinomial(people, np.full(people, 1 / people), RESAMPLES)
    weights = np.vstack([np.ones(people), resampled])
    full, plain = (_gammas(observed, predicted, weights) for predicted in (with_profile, without_profile))
    return Comparison(_estimate(full), _estimate(plain), _estimate(full - plain))


def _gammas(observed: ArrayLike, predicted: ArrayLike, weights: Floats) -> Floats:
    """One gamma for each row of `weights`, which says how often each person counts."""
    first, second = (np.asarray(values, dtype=np.float64) for values in (observed, predicted))
    agreement = np.sign(first[:, None] - first) * np.sign(second[:, None] - second)
    surplus, untied = (((weights @ pairs) * weights).sum(axis=1) for pairs in (agreement, np.abs(agreement)))
    gammas: Floats = np.divide(surplus, untied, out=np.full(len(weights), np.nan), where=untied > 0)
    return gammas


def _estimate(values: Floats) -> Estimate:
    resampled = values[1:][np.isfinite(values[1:])]
    if not len(resampled):
        return Estimate(None, None, None)
    low, high = np.quantile(resampled, [0.025, 0.975]).tolist()
    return Estimate(_finite(values[0]), low, high)


def _finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
