"""Cheung et al.'s logit mixed model, `outcome ~ x + (1 | person / weekend)`, by Laplace's approximation."""

import logging
from collections.abc import Callable
from dataclasses import dataclass

import gpboost
import numpy as np
from numpy.typing import NDArray
from scipy import special, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess3

from pacewire.cohort.days import Floats, Wholes
from pacewire_agent.errors import AnalysisError

_STEP = 0.01  # for derivatives, in log odds
# Beyond these, in log odds for one SD of a predictor, the estimate is running off to infinity.
_LARGEST_LOG_ODDS = 10.0
_LARGEST_ERROR = 10.0
# The fit has converged when a Newton step would move no coefficient by more than this many standard errors.
_LARGEST_STEP = 0.05

# gpboost would print its optimiser's remarks among the results. Convergence is checked here instead.
gpboost.register_logger(logging.getLogger("gpboost"))


@dataclass(frozen=True, eq=False)
class MixedFit:
    """The arrays have one value for each predictor."""

    log_odds: Floats
    se: Floats
    sd_person: float
    sd_weekend_in_person: float
    log_likelihood: float

    @property
    def p_wald(self) -> Floats:
        """From the normal distribution, as lme4 gives it."""
        return np.asarray(2 * stats.norm.sf(np.abs(self.log_odds / self.se)))


def fit_mixed_model(
    outcome: NDArray[np.bool_], person: Wholes, weekend: NDArray[np.bool_], predictors: Floats
) -> MixedFit:
    """Every argument has one row a day. `predictors` has a column each, constant within a person."""
    spread = predictors.std(axis=0)
    if not np.ptp(predictors, axis=0).all():
        raise AnalysisError("A predictor is the same for everyone.", "Leave it out.")
    if outcome.all() or not outcome.any():
        raise AnalysisError("The outcome is the same on every day.")
    # A person's weekdays share every term, so they are one binomial count, and so are their weekend days.
    cells, first, cell_of_day = np.unique(2 * person + weekend, return_index=True, return_inverse=True)
    trials, successes = np.bincount(cell_of_day), np.bincount(cell_of_day, outcome)
    design = np.column_stack([np.ones(len(cells)), ((predictors - predictors.mean(axis=0)) / spread)[first]])
    try:
        estimates, loss = _maximise(successes / trials, trials.astype(np.float64), cells, design)
        errors = _standard_errors(estimates, loss, design.shape[1])
    except (gpboost.basic.GPBoostError, np.linalg.LinAlgError):
        raise _not_converged() from None
    orderings = special.gammaln([trials + 1, successes + 1, trials - successes + 1]).sum(axis=1) @ [1, -1, -1]
    return MixedFit(
        log_odds=estimates[1:-2] / spread,
        se=errors[1:] / spread,
        sd_person=float(estimates[-2]),
        sd_weekend_in_person=float(estimates[-1]),
        log_likelihood=float(-loss(estimates) - orderings),
    )


def _not_converged() -> AnalysisError:
    return AnalysisError(
        "The mixed model did not converge.", "It needs more people, or more days in the pattern."
    )


def _maximise(
    shares: Floats, trials: Floats, cells: Wholes, design: Floats
) -> tuple[Floats, Callable[[Floats], float]]:
    """The coefficients followed by the two SDs, and the negative log likelihood as a function of those."""
    model = gpboost.GPModel(
        group_data=np.column_stack([cells // 2, cells]),
        likelihood="binomial_logit",
        weights=trials,
        matrix_inversion_method="cholesky",
        num_parallel_threads=1,
    )
    model.fit(y=shares, X=design, params={"delta_rel_conv": 1e-10})
    coefficients = np.ravel(model.get_coef(std_err=False, format_pandas=False))
    variances = np.ravel(model.get_cov_pars(std_err=False, format_pandas=False))

    def loss(values: Floats) -> float:
        # An SD at its boundary of zero is a fair result, but gpboost wants a positive variance.
        variances = np.maximum(values[-2:] ** 2, 1e-10)
        return float(model.neg_log_likelihood(variances, shares, fixed_effects=design @ values[:-2]))

    return np.concatenate([coefficients, np.sqrt(variances)]), loss


def _standard_errors(estimates: Floats, loss: Callable[[Floats], float], coefficients: int) -> Floats:
    """From the curvature in all parameters, the SDs included, as in lme4. gpboost's own holds them fixed."""
    if not np.isfinite(estimates).all() or np.abs(estimates[1:coefficients]).max() > _LARGEST_LOG_ODDS:
        raise _not_converged()
    curvature = approx_hess3(estimates, loss, epsilon=_STEP)
    # The pseudo-inverse passes over a flat direction, as when nobody has both weekdays and weekend days.
    covariance = np.linalg.pinv(curvature, rcond=1e-5, hermitian=True)
    variances = np.diag(covariance)[:coefficients]
    least = 1 / np.diag(curvature)[:coefficients]
    step = (covariance @ approx_fprime(estimates, loss, epsilon=_STEP, centered=True))[:coefficients]
    sound = (least > 0) & (variances > 0.99 * least) & (variances < _LARGEST_ERROR**2)
    if not sound.all() or (step**2 > _LARGEST_STEP**2 * variances).any():
        raise _not_converged()
    return np.asarray(np.sqrt(variances))
