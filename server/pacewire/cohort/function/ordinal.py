"""The additive cumulative-logit model: P(class <= k) = logistic(threshold_k - sum of the terms).

Classes are weighted to count equally. Each curve's smoothness is chosen by the approximate marginal
likelihood, with the update of Wood and Fasiolo (2017).
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from msgspec import Struct, structs
from numpy.typing import NDArray
from scipy.special import expit, logit

from pacewire.cohort.function.terms import Basis, Floats, Term, Value, basis_for
from pacewire_agent.errors import AnalysisError

Classes = NDArray[np.intp]  # from 0
Columns = Mapping[str, Sequence[Value]]

# A prior SD of 5 logits for one SD of a covariate. It only keeps a perfect predictor's slope finite.
_WEAK_PENALTY = 1 / 25
_STRONGEST_PENALTY = 1e6
_MAX_ROUNDS, _MAX_NEWTON_STEPS = 60, 50
_SETTLED_FREEDOM = 0.01


class OrdinalModel(Struct, frozen=True):
    terms: tuple[Term, ...]
    thresholds: tuple[float, ...]

    def latent(self, columns: Columns, people: int) -> Floats:
        return sum((term.effect(columns[term.name]) for term in self.terms), np.zeros(people))

    def classes(self, latent: Floats) -> Classes:
        """The most probable ones."""
        likeliest: Classes = self.probabilities(latent).argmax(axis=1)
        return likeliest

    def probabilities(self, latent: Floats) -> Floats:
        """Of each class, were all classes equally common."""
        at_most = expit(np.array(self.thresholds) - latent[:, None])
        chances: Floats = np.diff(at_most, axis=1, prepend=0.0, append=1.0)
        return chances


@dataclass(frozen=True)
class OrdinalFit:
    model: OrdinalModel
    # By term: its effective degrees of freedom, and the covariance of its effects.
    freedom: dict[str, float]
    covariances: dict[str, Floats]


def fit_ordinal(columns: Columns, classes: Classes, shrunk: Collection[str] = ()) -> OrdinalFit:
    """Every class from 0 to the highest must occur.

    The slopes of the `shrunk` columns share one estimated ridge penalty. A profile has many sparse
    columns, and some would otherwise fit the few people who have them.
    """
    sizes = np.bincount(classes)
    if len(sizes) < 2 or not sizes.all():
        raise AnalysisError("An outcome class has nobody in it.", "Add people, or merge the classes.")
    bases = [basis for name, values in columns.items() if (basis := basis_for(name, values))]
    likelihood = _Likelihood(np.hstack([np.empty((len(classes), 0)), *(b.design for b in bases)]), classes)
    parameters, covariance, freedom = _smoothed_fit(likelihood, _penalty_groups(bases, shrunk))

    terms, term_freedom, covariances, start = [], {}, {}, 0
    for basis in bases:
        own = slice(start, start := start + basis.design.shape[1])
        effects = basis.to_effects @ parameters[own]
        terms.append(structs.replace(basis.term, effects=tuple(effects.tolist())))
        term_freedom[basis.term.name] = float(freedom[own].sum())
        covariances[basis.term.name] = basis.to_effects @ covariance[own, own] @ basis.to_effects.T
    return OrdinalFit(
        OrdinalModel(tuple(terms), tuple(parameters[start:].tolist())), term_freedom, covariances
    )


class _Likelihood:
    """The weighted log-likelihood of the coefficients followed by the thresholds. It is concave."""

    def __init__(self, design: Floats, classes: Classes) -> None:
        sizes = np.bincount(classes)
        self.weights = (len(classes) / (len(sizes) * sizes))[classes]
        self.coefficients = design.shape[1]
        self.start = np.r_[np.zeros(self.coefficients), logit(np.arange(1, len(sizes)) / len(sizes))]
        # A person's class lies between two linear functions of the parameters; the outer ones are infinite.
        members = np.eye(len(sizes))[classes]
        self.upper, self.lower = np.hstack([-design, members[:, :-1]]), np.hstack([-design, members[:, 1:]])
        self.top, self.bottom = np.where(members[:, -1], np.inf, 0), np.where(members[:, 0], -np.inf, 0)

    def _ends(self, parameters: Floats) -> tuple[Floats, Floats]:
        return expit(self.upper @ parameters + self.top), expit(self.lower @ parameters + self.bottom)

    def value(self, parameters: Floats) -> float:
        chances = np.subtract(*self._ends(parameters))
        return float(self.weights @ np.log(chances)) if chances.min() > 0 else -np.inf

    def slope_and_information(self, parameters: Floats) -> tuple[Floats, Floats]:
        high, low = self._ends(parameters)
        up, down = high * (1 - high) / (high - low), low * (1 - low) / (high - low)
        scores = up[:, None] * self.upper - down[:, None] * self.lower
        information = (
            (scores.T * self.weights) @ scores
            - (self.upper.T * (self.weights * up * (1 - 2 * high))) @ self.upper
            + (self.lower.T * (self.weights * down * (1 - 2 * low))) @ self.lower
        )
        return self.weights @ scores, information


def _penalty_groups(bases: Sequence[Basis], shrunk: Collection[str]) -> Classes:
    """Coefficients with the same number share a penalty. That of group 0 is fixed."""
    groups: list[int] = []
    for number, basis in enumerate(bases, start=2):
        groups += [int(basis.term.name in shrunk)] * basis.straight
        groups += [number] * (basis.design.shape[1] - basis.straight)
    return np.array(groups, dtype=np.intp)


def _smoothed_fit(likelihood: _Likelihood, groups: Classes) -> tuple[Floats, Floats, Floats]:
    """The parameters, their posterior covariance, and each coefficient's degrees of freedom."""
    parameters, width = likelihood.start, likelihood.coefficients
    strengths = np.full(groups.max(initial=0) + 1, 10.0)
    before: NDArray[Any] = np.full(len(strengths), np.inf)
    for _ in range(_MAX_ROUNDS):
        strengths[0] = _WEAK_PENALTY
        penalties = np.r_[strengths[groups], np.zeros(len(parameters) - width)]
        parameters, covariance = _maximise(likelihood, penalties, parameters)
        freedom = (1 - penalties * covariance.diagonal())[:width]
        spent = np.bincount(groups, freedom, len(strengths))
        if np.abs(spent - before).max() < _SETTLED_FREEDOM:
            break
        squares, before = np.bincount(groups, parameters[:width] ** 2, len(strengths)), spent
        strengths = np.clip(spent / np.maximum(squares, 1e-30), _WEAK_PENALTY, _STRONGEST_PENALTY)
    return parameters, covariance, freedom


def _maximise(likelihood: _Likelihood, penalties: Floats, parameters: Floats) -> tuple[Floats, Floats]:
    """Newton's method, halving any step that goes downhill."""

    def height(point: Floats) -> float:
        return likelihood.value(point) - float(penalties @ point**2) / 2

    for _ in range(_MAX_NEWTON_STEPS):
        slope, information = likelihood.slope_and_information(parameters)
        slope, information = slope - penalties * parameters, information + np.diag(penalties)
        step = np.linalg.solve(information, slope)
        if slope @ step < 1e-6:
            return parameters + step, np.linalg.inv(information).astype(np.float64, copy=False)
        here = height(parameters)
        while height(parameters + step) < here:
            step /= 2
        parameters = parameters + step
    raise AnalysisError("The ordinal model did not converge.", "Use fewer covariates, or add people.")
