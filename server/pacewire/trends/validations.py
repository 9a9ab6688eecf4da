"""PATX's two validations: which gap filler errs least, and how target minutes agree with the device."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import stats
from statsmodels.tsa.statespace.sarimax import SARIMAX
from statsmodels.tsa.statespace.structural import UnobservedComponents

from pacewire.trends.series import Flags, Floats
from pacewire_agent.errors import AnalysisError
from pacewire_agent.measures import fill_gaps
from pacewire_agent.minutes import MISSING

REMOVED_SHARE = 0.2
_ARIMA_ORDERS = ((1, 0, 1), (2, 0, 1), (1, 1, 1))


def _linear(heart_rate: Floats) -> Floats:
    """The agent's own filler, with no limit on the gap."""
    return fill_gaps(np.nan_to_num(heart_rate, nan=MISSING).astype(np.int32), len(heart_rate))


def _smoothed(models: Sequence[Any]) -> Floats:
    """The Kalman smoother's estimate of the signal, under the model with the lowest AIC."""
    with warnings.catch_warnings():
        # A fit that stops short of the optimum is still a filler, and is judged by its error.
        warnings.simplefilter("ignore")
        fits = [model.filter(model.fit(disp=False, return_params=True), cov_type="none") for model in models]
        best = min(fits, key=lambda fit: np.nan_to_num(fit.aic, nan=np.inf))
        states = best.model.smooth(best.params, cov_type="none").smoothed_state
    return np.asarray(best.model["design"][0] @ states)


def _kalman_arima(heart_rate: Floats) -> Floats:
    mean = np.nanmean(heart_rate)
    return np.asarray(
        mean
        + _smoothed(
            [SARIMAX(heart_rate - mean, order=order, concentrate_scale=True) for order in _ARIMA_ORDERS]
        )
    )


def _kalman_structural(heart_rate: Floats) -> Floats:
    return _smoothed([UnobservedComponents(heart_rate, "local linear trend")])


FILLERS: dict[str, Callable[[Floats], Floats]] = {
    "linear": _linear,
    "kalman-arima": _kalman_arima,
    "kalman-structural": _kalman_structural,
}


def removed_blocks(heart_rate: Floats, block_minutes: int, random: np.random.Generator) -> Flags:
    """Whole blocks that make about a fifth of the day.

    Blocks that hold the first or last measurement stay, because a gap is filled only between two.
    """
    first, last = np.flatnonzero(~np.isnan(heart_rate))[[0, -1]] // block_minutes
    inner = np.arange(first + 1, last)
    wanted = max(round(REMOVED_SHARE * len(heart_rate) / block_minutes), 1)
    chosen = random.choice(inner, min(wanted, len(inner)), replace=False)
    return np.isin(np.arange(len(heart_rate)) // block_minutes, chosen)


def compare_fillers(
    days: Sequence[Floats], blocks: Sequence[int] = (25, 50, 150), seed: int = 0
) -> Iterator[dict[str, Any]]:
    """Rows of `FILLER_COLUMNS`. Each day is its heart rate by minute, NaN where none was measured."""
    days = [day for day in days if len(np.unique(day[~np.isnan(day)])) > 1]
    if not days:
        raise AnalysisError("No day has a heart rate that varies.", "Give files with heart rate by minute.")
    for block_minutes in blocks:
        random = np.random.default_rng([seed, block_minutes])
        gaps = [removed_blocks(day, block_minutes, random) for day in days]
        for name, fill in FILLERS.items():
            errors = np.concatenate(
                [
                    (fill(np.where(gap, np.nan, day)) - day)[gap & ~np.isnan(day)]
                    for day, gap in zip(days, gaps, strict=True)
                ]
            )
            yield {
                "block_minutes": block_minutes,
                "filler": name,
                "rmse": float(np.sqrt(np.mean(errors**2))) if len(errors) else None,
                "minutes": len(errors),
                "days": len(days),
            }


def compare_with_device(target_minutes: Floats, figures: Mapping[str, Floats]) -> Iterator[dict[str, Any]]:
    """Rows of `AGREEMENT_COLUMNS`. A figure whose name ends in "minutes" is also compared in size."""
    for name, figure in figures.items():
        both = ~np.isnan(target_minutes) & ~np.isnan(figure)
        ours, theirs = target_minutes[both], figure[both]
        row: dict[str, Any] = dict.fromkeys(
            ("spearman", "p", "mean_absolute_error", "mean_difference", "reason")
        )
        if len(ours) and name.endswith("minutes"):
            row["mean_absolute_error"] = float(np.abs(ours - theirs).mean())
            row["mean_difference"] = float((ours - theirs).mean())
        if len(ours) < 3:
            row["reason"] = "too few days"
        elif np.ptp(ours) == 0 or np.ptp(theirs) == 0:
            row["reason"] = "constant series"
        else:
            row["spearman"], row["p"] = map(float, stats.spearmanr(ours, theirs))
        yield {"figure": name, "days": len(ours), **row}
