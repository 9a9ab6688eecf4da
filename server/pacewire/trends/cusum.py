"""The alarm's two kernels: the first day a fall is certain enough, and the first day it is over.

Each reads the days in order and stops at its answer, so no later day can change it.
"""

import numpy as np

from pacewire.trends.habits import learn_habits, score_days
from pacewire.trends.series import Floats, Integers
from pacewire_agent.jit import kernel

# A fall is looked for in this many valid days at most, which must lie in the last `_RECENT_SPAN_DAYS`.
RECENT_DAYS = 28
_RECENT_SPAN_DAYS = 56
P = np.array([0.3, 12.0, 28.0, 40.0, 0.0, 3.0, 1.5, 0.5, 0.5])


@kernel
def first_fall(
    values: Floats,
    order: Integers,
    since: int,
    weekday: int,
    least_baseline: int,
    most_baseline: int,
    table: Floats,
    limits: Floats,
    pattern: Floats,
    P: Floats,
) -> tuple[int, int, int, float, float]:
    """The first day on which the latest k valid days lie over `limits[k]` standard errors below the rest.

    Returns that day (-1 for none), the onset, the baseline's first day, the standard errors and the
    correlation. No onset is before `since`. The weekday pattern is left in `pattern`.
    """
    scores, residuals = np.empty(len(values), np.float64), np.empty(len(values), np.float64)
    first = count = since - since
    for day in range(len(values)):
        scores[day] = np.nan
        if values[day] != values[day]:
            continue
        count += 1
        while count > most_baseline + RECENT_DAYS:
            count -= values[first] == values[first]
            first += 1
        if day < since or count <= least_baseline:
            continue
        score_days(values, order, first, day + 1, table, scores)
        estimate, pairs = learn_habits(scores, first, day + 1, weekday, pattern, residuals)
        assumed = P[1] + P[3] * np.exp(-pairs / P[2])
        correlation = (pairs * estimate + P[1] * P[0] + (assumed - P[1]) * 0.5) / (pairs + assumed)
        correlation = P[4] if correlation < P[4] else 0.95 if correlation > 0.95 else correlation
        onset, z, alarming = _scan(
            scores, first, since, day, weekday, pattern, correlation, least_baseline, limits
        )
        if alarming:
            return day, onset, first, z, correlation
    return -1, -1, -1, 0.0, 0.0


@kernel
def _scan(
    scores: Floats,
    first: int,
    since: int,
    day: int,
    weekday: int,
    pattern: Floats,
    correlation: float,
    least_baseline: int,
    limits: Floats,
) -> tuple[int, float, bool]:
    """Compare every run of days that ends on `day` with the days before it."""
    n = total = squares = 0.0
    for earlier in range(first, day + 1):
        if scores[earlier] == scores[earlier]:
            score = scores[earlier] - pattern[(weekday + earlier) % 7]
            n, total, squares = n + 1, total + score, squares + score * score
    long_run = 1 + 2 * correlation / (1 - correlation) * n / (day + 1 - first)
    variance = (squares - total * total / n) / (n - (long_run if long_run < n / 2 else n / 2))
    onset, best, alarming = day, 0.0, False
    k, shortfall, run_variance, carried = 0, 0.0, 0.0, 0.0
    for start in range(day, since - 1, -1):
        if variance < 1e-9 or n - k <= least_baseline or day - start >= _RECENT_SPAN_DAYS:
            break
        if scores[start] == scores[start]:
            k += 1
            shortfall += total / n - scores[start] + pattern[(weekday + start) % 7]
            run_variance += 1 + 2 * carried
            carried += 1
            # The baseline's own level is uncertain too, and the more so the shorter it is.
            z = shortfall / np.sqrt(
                variance * (run_variance * (1 - k / n) ** 2 + (k / n) ** 2 * (n - k) * long_run)
            )
            alarming |= k <= RECENT_DAYS and z > limits[k]
            if z > best:
                onset, best = start, z
        carried *= correlation
    return onset, best, alarming


def first_recovery(scores: Floats, alarm: int, long_run: float) -> int | None:
    """The first day after `alarm` by which the days are back at the baseline, whose scores average 0.

    `scores` begins at the onset. This is Page's CUSUM of the log likelihood ratio between the baseline
    and the episode's own level. The longer an episode has lasted, the more evidence it takes to end it.
    """
    days = np.flatnonzero(~np.isnan(scores))
    depth = np.clip(-np.cumsum(scores[days]) / np.arange(1, len(days) + 1), P[7], 1.0)
    after = days > alarm
    days, depth = days[after], depth[after]
    evidence = np.cumsum(depth * (scores[days] + depth * P[8]) / long_run)
    evidence -= np.minimum.accumulate(np.minimum(evidence, 0))
    over = days[evidence > P[5] + P[6] * np.log1p(np.arange(len(days)) / 7)]
    return int(over[0]) if len(over) else None
