"""The terms of an additive model. A fitted term is its effect at a few knots, or at each category."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

Floats = NDArray[np.float64]
Value = float | str

KNOTS = 5
# With fewer distinct values than this, a number gets a straight line.
_DISTINCT_FOR_A_CURVE = 10


class Term(Struct, frozen=True, omit_defaults=True):
    """A natural cubic spline through (knots, effects), level beyond its ends; or an effect per category."""

    name: str
    knots: tuple[float, ...] = ()
    categories: tuple[str, ...] = ()
    effects: tuple[float, ...] = ()

    def weights(self, values: Sequence[Value]) -> Floats:
        """How much each of `effects` adds for each value. An unknown category takes none: the average."""
        if self.categories:
            return np.array([[value == category for category in self.categories] for value in values], float)
        inside = np.clip(np.asarray(values, dtype=np.float64), self.knots[0], self.knots[-1])
        weights: Floats = _cardinal_splines(self.knots)(inside)
        return weights

    def effect(self, values: Sequence[Value]) -> Floats:
        return self.weights(values) @ np.array(self.effects, dtype=np.float64)


@dataclass(frozen=True)
class Basis:
    """A term before fitting. Its effects are `to_effects` times its coefficients, and average to zero.

    The first `straight` coefficients are a slope or category effects. The others bend the line, and their
    sum of squares is proportional to its integrated squared second derivative.
    """

    term: Term
    to_effects: Floats
    straight: int
    design: Floats


def basis_for(name: str, values: Sequence[Value]) -> Basis | None:
    """None for a constant, which can have no effect."""
    distinct = sorted(set(values))
    if len(distinct) < 2:
        return None
    if isinstance(distinct[0], str):
        term = Term(name, categories=tuple(map(str, distinct)))
        weights = term.weights(values)
        centred = np.eye(len(distinct)) - weights.mean(axis=0)
        return Basis(term, centred, len(distinct), weights @ centred)

    count = KNOTS if len(distinct) >= _DISTINCT_FOR_A_CURVE else 2
    knots = np.quantile(np.array(distinct, dtype=np.float64), np.linspace(0, 1, count))
    term = Term(name, knots=tuple(knots.tolist()))
    weights = term.weights(values)
    slope = (knots - (weights @ knots).mean()) / (weights @ knots).std()
    to_effects = slope[:, None]
    if count > 2:
        line, bends = np.column_stack([np.ones(count), slope]), _bends(knots)
        bends -= line @ np.linalg.lstsq(weights @ line, weights @ bends)[0]
        to_effects = np.column_stack([slope, bends / np.sqrt((weights @ bends).var(axis=0).sum())])
    return Basis(term, to_effects, 1, weights @ to_effects)


@lru_cache(maxsize=256)
def _cardinal_splines(knots: tuple[float, ...]) -> CubicSpline:
    return CubicSpline(knots, np.eye(len(knots)), bc_type="natural")


def _bends(knots: Floats) -> Floats:
    """Values at the knots of curves whose second derivatives are orthonormal."""
    knots = (knots - knots[0]) / np.ptp(knots)
    # Two Gauss points an interval integrate the square of a piecewise linear function exactly.
    gaps = np.diff(knots)[:, None]
    points = knots[:-1, None] + gaps * (0.5 + np.array([-0.5, 0.5]) / np.sqrt(3))
    curvature = _cardinal_splines(tuple(knots))(points.ravel(), 2) * np.sqrt(np.repeat(gaps / 2, 2))[:, None]
    _, sizes, directions = np.linalg.svd(curvature, full_matrices=False)
    bends: Floats = directions[:-2].T / sizes[:-2]
    return bends
