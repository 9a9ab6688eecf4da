"""A Gaussian mixture of days, its size and covariance form chosen by BIC (Cheung et al. 2018)."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, get_args

import msgspec
import numpy as np

from pacewire.cohort.days import Floats
from pacewire.cohort.progress import Progress, silent
from pacewire.cohort.settings import CohortSettings
from pacewire_agent.errors import AnalysisError
from pacewire_agent.measures.patterns import PARTS, Form, PatternModel, assign_patterns

if TYPE_CHECKING:
    from sklearn.mixture import GaussianMixture

MIN_DAYS = 40
STARTS = 10
# EM only finds a local optimum, so it is started several times. In a large study the starts run on a
# sample, and only the best is carried on with every day.
_START_DAYS = 1500
# Changes in the mean log likelihood of a day at which EM stops.
_START_TOLERANCE = 1e-2
_TOLERANCE = 5e-4
_MAX_ITERATIONS = 500
# Added to each variance, in units of the feature's own. A component that rests on it has collapsed.
_RIDGE = 1e-6
_SKLEARN_FORMS = {"full": "full", "tied": "tied", "diagonal": "diag"}


class Candidate(msgspec.Struct, frozen=True):
    """One size and form. BIC is -2 log L + parameters * log(days), on steps and minutes: lower is better."""

    form: Form
    patterns: int
    bic: float | None
    problem: str | None = None


class Mixture(msgspec.Struct, frozen=True):
    model: PatternModel
    candidates: tuple[Candidate, ...]

    @property
    def bic(self) -> float:
        return min(candidate.bic for candidate in self.candidates if candidate.bic is not None)


def fit_mixture(features: Floats, settings: CohortSettings, progress: Progress = silent) -> Mixture:
    """Cluster the rows of `features`, whose first column is the day's total and orders the patterns."""
    from threadpoolctl import threadpool_limits

    _check(features)
    days = _ScaledDays.of(features, settings.seed)
    sizes = [settings.patterns] if settings.patterns else range(1, settings.max_patterns + 1)
    forms = _forms(settings, features.shape[1])
    fits: list[tuple[Candidate, PatternModel | None]] = []
    # One thread is as fast on matrices this small, and gives the same sums whatever the number of cores.
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="sklearn")  # convergence is checked, and reported
        for step, size in enumerate(sizes, 1):
            progress(f"Fitting mixtures of {size} to {len(features):,} days ({step} of {len(sizes)})")
            fits += [_fit_candidate(days, form, size, settings.seed) for form in forms]
    usable = [(c.bic, model) for c, model in fits if c.bic is not None and model is not None]
    if not usable:
        problems = " or ".join(sorted({str(candidate.problem) for candidate, _ in fits}))
        raise AnalysisError(
            f"No mixture could be fitted to these {len(features):,} days: {problems}.",
            "Ask for fewer patterns or another covariance form, or wait for more days.",
        )
    return Mixture(min(usable, key=lambda fit: fit[0])[1], tuple(candidate for candidate, _ in fits))


def _check(features: Floats) -> None:
    needed = max(MIN_DAYS, 2 * features.shape[1])
    if len(features) < needed:
        raise AnalysisError(
            f"Patterns need at least {needed} valid days with minute steps, and there are {len(features)}.",
            "Try again when more days have arrived.",
        )
    for column in np.flatnonzero(np.ptp(features, axis=0) == 0):
        name = f"Quantile {column}" if column else "The total"
        raise AnalysisError(
            f"{name} is {features[0, column]:g} on every day, so the days cannot be clustered.",
            "Check that the source delivers real minute data.",
        )


def _forms(settings: CohortSettings, features: int) -> Sequence[Form]:
    if settings.covariance != "auto":
        return [settings.covariance]
    # With one feature, a full covariance is a diagonal one.
    return get_args(Form) if features > 1 else ["full", "tied"]


@dataclass(frozen=True)
class _ScaledDays:
    """Steps vary a hundred times more than minutes, and would otherwise decide every start alone."""

    features: Floats
    scales: Floats
    scaled: Floats
    sample: Floats

    @classmethod
    def of(cls, features: Floats, seed: int) -> "_ScaledDays":
        scales = np.ceil(features.std(axis=0))
        scaled = features / scales
        if len(scaled) <= _START_DAYS:
            return cls(features, scales, scaled, scaled)
        return cls(features, scales, scaled, np.random.default_rng(seed).choice(scaled, _START_DAYS, False))


def _fit_candidate(
    days: _ScaledDays, form: Form, size: int, seed: int
) -> tuple[Candidate, PatternModel | None]:
    count, width = days.scaled.shape
    # A full covariance cannot be estimated from fewer days than it has features.
    fewest_days = width + 1 if form == "full" else 2
    problem = "a pattern has too few days"
    if size * fewest_days <= count:
        for fit in _best_starts(days, form, size, seed, fewest_days):
            fit.set_params(warm_start=True, tol=_TOLERANCE)
            members = np.bincount(fit.fit_predict(days.scaled), minlength=size)
            if not fit.converged_:
                problem = "the fit did not converge"
            elif members.min() >= fewest_days:
                if not _has_collapsed(fit):
                    bic = fit.bic(days.scaled) + 2 * count * np.log(days.scales).sum()
                    return Candidate(form, size, float(bic)), _by_activity(_model(fit, form, days), days)
                problem = "a covariance is singular"
    return Candidate(form, size, None, problem), None


def _best_starts(
    days: _ScaledDays, form: Form, size: int, seed: int, fewest_days: int
) -> list["GaussianMixture"]:
    """Short runs, best first. A sound one comes before any whose likelihood is owed to a collapse."""
    from sklearn.mixture import GaussianMixture

    starts = []
    for number, state in enumerate(np.random.SeedSequence(seed).generate_state(STARTS if size > 1 else 1)):
        fit = GaussianMixture(
            size,
            covariance_type=_SKLEARN_FORMS[form],
            reg_covar=_RIDGE,
            tol=_START_TOLERANCE,
            max_iter=_MAX_ITERATIONS,
            # k-means finds groups that differ in their means, and a random split those that differ in spread.
            init_params="random_from_data" if number % 2 else "kmeans",
            random_state=int(state),
        )
        members = np.bincount(fit.fit_predict(days.sample), minlength=size)
        starts.append((members.min() < fewest_days or _has_collapsed(fit), -fit.lower_bound_, fit))
    starts.sort(key=lambda start: start[:2])
    return [fit for *_, fit in starts[: STARTS if days.sample is days.scaled else 2]]


def _has_collapsed(fit: "GaussianMixture") -> bool:
    variances = fit.covariances_ if fit.covariance_type == "diag" else np.linalg.eigvalsh(fit.covariances_)
    return bool(variances.min() < 2 * _RIDGE)


def _model(fit: "GaussianMixture", form: Form, days: _ScaledDays) -> PatternModel:
    def wholes(values: Floats) -> Any:
        return np.rint(values * PARTS).astype(np.int64).tolist()

    width = len(days.scales)
    if form == "diagonal":
        factors = diagonals = fit.precisions_cholesky_
    else:
        upper = fit.precisions_cholesky_.reshape(-1, width, width)
        rows, columns = np.tril_indices(width)
        factors, diagonals = upper[:, columns, rows], np.diagonal(upper, axis1=1, axis2=2)
    return PatternModel(
        format=1,
        version=0,
        form=form,
        scales=tuple(int(scale) for scale in days.scales),
        means=tuple(map(tuple, wholes(fit.means_))),
        offsets=tuple(wholes(np.log(fit.weights_) + np.log(diagonals).sum(axis=1))),
        factors=tuple(map(tuple, wholes(factors))),
    )


def _by_activity(model: PatternModel, days: _ScaledDays) -> PatternModel:
    """The model with its patterns in order of their days' mean total."""
    assigned = assign_patterns(model, days.features) - 1
    totals = np.bincount(assigned, days.features[:, 0], model.patterns)
    members = np.bincount(assigned, minlength=model.patterns)
    order = np.argsort(totals / np.maximum(members, 1), kind="stable")
    return msgspec.structs.replace(
        model,
        means=tuple(model.means[index] for index in order),
        offsets=tuple(model.offsets[index] for index in order),
        factors=model.factors if model.form == "tied" else tuple(model.factors[index] for index in order),
    )
