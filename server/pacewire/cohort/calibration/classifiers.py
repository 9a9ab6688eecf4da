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
# A slope that tells vigorous from moderate, and is too small to make more minutes MVPA.
_SLIGHT = 1e-4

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
        _two_stages(x, levels) if method == NEIGHBOURS else _gaussian(method, x, levels)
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


def _two_stages(x: Floats, levels: Values) -> Coefficients:
    """Sedentary, light or MVPA from every feature; then vigorous above a cut in the first alone.

    Vigorous minutes are few and come from few people, so with every feature a model learns those people.
    """
    intercepts, weights = _logistic(x, np.minimum(levels, 2))
    intercepts[2] += _mvpa_shift(x @ weights.T + intercepts, levels)
    intercepts, weights = intercepts[[0, 1, 2, 2]], weights[[0, 1, 2, 2]]
    cut = _vigorous_cut(x[levels >= 2, 0], levels[levels >= 2])
    if cut is None:
        intercepts[3] = _NEVER
    else:
        intercepts[3] -= _SLIGHT * cut
        weights[3, 0] += _SLIGHT
    return intercepts, weights, None


def _vigorous_cut(values: Floats, levels: Values) -> float | None:
    """The value above which calling MVPA vigorous makes the fewest errors. None if it never helps."""
    distinct, ranks = np.unique(values, return_inverse=True)
    gains = np.cumsum(np.bincount(ranks, np.where(levels == 3, 1, -1))[::-1])[::-1]
    if not len(gains) or gains.max() <= 0:
        return None
    lowest = int(gains.argmax())
    return float(distinct[lowest - 1 : lowest + 1].mean()) if lowest else float(distinct[0] - 1)


def _logistic(x: Floats, classes: Values) -> tuple[Floats, Floats]:
    """The intercepts and weights of three classes, by multinomial logistic regression."""
    intercepts, weights = np.full(3, _NEVER), np.zeros((3, x.shape[1]))
    present = np.unique(classes)
    intercepts[present] = 0.0
    if len(present) > 1:
        # Overlapping windows are nearly collinear, and uncorrelated columns converge many times faster.
        sizes, directions = np.linalg.eigh(np.cov(x.T))
        whitening = directions / np.sqrt(np.maximum(sizes, 0) + 1e-3)
        fit = LogisticRegression(max_iter=500).fit((x - x.mean(axis=0)) @ whitening, classes)
        # With two classes there is one row of coefficients, which is the upper one's.
        fitted = present[-len(fit.coef_) :]
        weights[fitted] = fit.coef_ @ whitening.T
        intercepts[fitted] = fit.intercept_ - weights[fitted] @ x.mean(axis=0)
    return intercepts, weights


def _mvpa_shift(scores: Floats, levels: Values) -> float:
    """What MVPA's score must gain to win as many training minutes as the reference gives it.

    The likeliest level is too seldom a rare one, which would understate MVPA.
    """
    share = (levels >= 2).mean()
    shortfall = scores[:, :2].max(axis=1) - scores[:, 2]
    return float(np.quantile(shortfall, share)) if 0 < share < 1 else 0.0


def _rounded(values: Floats) -> Any:
    """Nested tuples at ten significant digits, which keeps the file small."""
    return tuple(map(_rounded, values)) if values.ndim else float(f"{values:.10g}")
