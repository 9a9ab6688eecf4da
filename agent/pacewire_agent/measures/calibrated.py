"""A tracker's minutes scored as an ActiGraph would score them (Winfree and Dominick 2018).

The server trains on the features made here, so training and use cannot drift apart. Only arithmetic and
square roots are used, which give the same bits on every processor.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pacewire_agent.measures.calibrated_model import CalibrationModel, Feature, check_model
from pacewire_agent.measures.jit import kernel
from pacewire_agent.minutes import MISSING, Channel, Values
from pacewire_agent.protocol.records import Levels

Floats = NDArray[np.float64]


def calibrated_levels(
    model: dict[str, Any], channels: Mapping[Channel, Values], worn: NDArray[np.bool_]
) -> Levels | None:
    """One day's worn minutes in each level. None when the day lacks a channel that the model needs.

    A worn minute with no value in one of those channels is in no level.
    """
    checked = check_model(model)
    if any(Channel(name) not in channels for name in checked.channels):
        return None
    levels = classify(checked, day_features(checked.features, channels)[worn])
    if len(levels) and (levels == MISSING).all():
        return None
    sedentary, light, moderate, vigorous = np.bincount(levels[levels != MISSING], minlength=4).tolist()
    return sedentary, light, moderate, vigorous


def day_features(features: Sequence[Feature], channels: Mapping[Channel, Values]) -> Floats:
    """A row for each minute of one day. A feature is NaN where its channel has no value in that minute."""
    columns = [
        _window_means(
            channels[Channel(feature.channel)],
            feature.first,
            feature.last,
            feature.root_above or 0,
            feature.root_above is not None,
        )
        for feature in features
    ]
    return np.stack(columns, axis=1)


def classify(model: CalibrationModel, features: Floats) -> Values:
    """Each row's level from 0 to 3, or MISSING where a feature is NaN."""
    quadratic = np.empty((4, 0, 0)) if model.quadratic is None else np.array(model.quadratic)
    return _classify(
        np.ascontiguousarray(features), np.array(model.intercepts), np.array(model.weights), quadratic
    )


@kernel
def _window_means(values: Values, first: int, last: int, rest: int, root: bool) -> Floats:
    n = len(values)
    sums, counts = np.zeros(n + 1, np.int64), np.zeros(n + 1, np.int64)
    for i in range(n):
        sums[i + 1] = sums[i] + max(values[i] - rest, 0)
        counts[i + 1] = counts[i] + (values[i] != MISSING)
    means = np.empty(n)
    for i in range(n):
        low, high = min(max(i + first, 0), n), min(max(i + last + 1, 0), n)
        if counts[high] == counts[low]:
            # At the day's edge or beside a gap, the minute stands in for its neighbours.
            low, high = i, i + 1
        if values[i] == MISSING:
            means[i] = np.nan
        else:
            mean = (sums[high] - sums[low]) / (counts[high] - counts[low])
            means[i] = np.sqrt(mean) if root else mean
    return means


@kernel
def _classify(features: Floats, intercepts: Floats, weights: Floats, quadratic: Floats) -> Values:
    levels = np.empty(len(features), np.int32)
    for minute in range(len(features)):
        # A NaN score is never the best, which leaves the minute MISSING.
        best, levels[minute] = -np.inf, MISSING
        for level in range(len(intercepts)):
            score = intercepts[level]
            for i in range(features.shape[1]):
                slope = weights[level, i]
                for j in range(quadratic.shape[2]):
                    slope += quadratic[level, i, j] * features[minute, j]
                score += slope * features[minute, i]
            if score > best:
                best, levels[minute] = score, level
    return levels
