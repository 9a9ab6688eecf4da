"""The paper's four classifiers and one that also sees the neighbouring minutes, each as a model file."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.linear_model import LogisticRegression

from pacewire_agent.measures.calibrated import Floats
from pacewire_agent.measures.calibrated_model import (
    FORMAT,
    KIND,
    LEVEL_NAMES,
    UNITS,
    CalibrationModel,
    Feature,
)
from pacewire_agent.minutes import Channel, Values

NAIVE_BAYES, NEIGHBOURS = "naive-bayes", "neighbours"
PAPER_METHODS = (NAIVE_BAYES, "lda", "qda", "mahalanobis")
METHODS = (*PAPER_METHODS, NEIGHBOURS)

# The minute, the one before, the one after, and the means of 5, 11 and 31 minutes around it.
_WINDOWS = ((0, 0), (-1, -1), (1, 1), (-2, 2), (-5, 5), (-15, 15))
_RESTING_METS_X10 = 10
# As in scikit-learn's GaussianNB: this share of the largest variance keeps a constant feature usable.
_VARIANCE_FLOOR = 1e-9
# The intercept of a level that the training minutes lack, which is then never chosen.
_NEVER = -1e30

Coefficients = tuple[Floats, Floats, Floats | None]


def features_for(method: str, channels: Sequence[Channel]) -> tuple[Feature, ...]:
    if method != NEIGHBOURS:
        return tuple(Feature(channel=channel.value) for channel in channels)
    return tuple(
        Feature(
            channel=channel.value,
            first=first,
            last=last,
            root_above=_RESTING_METS_X10 * (channel is Channel.METS),
        )
        for channel in channels
        for first, last in _WINDOWS
    )


def train(method: str, features: Sequence[Feature], x: Floats, levels: Values) -> CalibrationModel:
    """`x` has a row for each minute and a column for each feature."""
    intercepts, weights, quadratic = (
        _logistic(x, levels) if method == NEIGHBOURS else _gaussian(method, x, levels)
    )
    return CalibrationModel(
        kind=KIND,
        format=FORMAT,
        version=1,
        method=method,
        units={feature.channel: UNITS[feature.channel] for feature in features},
        features=tuple(features),
        intercepts=_rounded(intercepts),
        weights=_rounded(weights),
        quadratic=None if quadratic is None else _rounded(quadratic),
    )


def _gaussian(method: str, x: Floats, levels: Values) -> Coefficients:
    """Each level is a Gaussian. Methods differ in its covariance, and Mahalanobis uses distance alone."""
    count, width = len(LEVEL_NAMES), x.shape[1]
    intercepts, weights, quadratic = (
        np.full(count, _NEVER),
        np.zeros((count, width)),
        np.zeros((count, width, width)),
    )
    groups = {level: x[levels == level] for level in np.unique(levels)}
    scatter = {level: np.cov(rows.T, bias=True).reshape(width, width) for level, rows in groups.items()}
    pooled = sum(scatter[level] * len(rows) for level, rows in groups.items()) / len(x)
    floor = _VARIANCE_FLOOR * (x.var(axis=0).max() or 1.0) * np.eye(width)
    for level, rows in groups.items():
        own = scatter[level]
        covariance = floor + {NAIVE_BAYES: np.diag(own.diagonal()), "lda": pooled}.get(method, own)
        mean, precision = rows.mean(axis=0), np.linalg.inv(covariance)
        intercepts[level], weights[level], quadratic[level] = (
            -mean @ precision @ mean / 2,
            precision @ mean,
            -precision / 2,
        )
        if method != "mahalanobis":
            intercepts[level] += np.log(len(rows) / len(x)) - np.linalg.slogdet(covariance)[1] / 2
    # A quadratic part that all levels share decides nothing.
    return intercepts, weights, None if method == "lda" else quadratic


def _logistic(x: Floats, levels: Values) -> Coefficients:
    """Multinomial logistic regression, shifted so that it finds as much MVPA as there is."""
    intercepts, weights = np.full(len(LEVEL_NAMES), _NEVER), np.zeros((len(LEVEL_NAMES), x.shape[1]))
    present = np.unique(levels)
    intercepts[present] = 0.0
    if len(present) > 1:
        # Overlapping windows are nearly collinear, and uncorrelated columns converge many times faster.
        sizes, directions = np.linalg.eigh(np.cov(x.T))
        whitening = directions / np.sqrt(np.maximum(sizes, 0) + 1e-3)
        fit = LogisticRegression(max_iter=500).fit((x - x.mean(axis=0)) @ whitening, levels)
        # With two levels there is one row of coefficients, which is the upper level's.
        fitted = present[-len(fit.coef_) :]
        weights[fitted] = fit.coef_ @ whitening.T
        intercepts[fitted] = fit.intercept_ - weights[fitted] @ x.mean(axis=0)
        intercepts[2:] += _mvpa_shift(x @ weights.T + intercepts, levels)
    return intercepts, weights, None


def _mvpa_shift(scores: Floats, levels: Values) -> float:
    """What the two upper levels must gain to win as many training minutes as the reference gives them.

    The likeliest level is too seldom a rare one, which would understate MVPA.
    """
    share = (levels >= 2).mean()
    shortfall = scores[:, :2].max(axis=1) - scores[:, 2:].max(axis=1)
    return float(np.quantile(shortfall, share)) if 0 < share < 1 else 0.0


def _rounded(values: Floats) -> Any:
    """Nested tuples at ten significant digits, which keeps the file small."""
    return tuple(map(_rounded, values)) if values.ndim else float(f"{values:.10g}")
