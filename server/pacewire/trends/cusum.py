"""The alarm's two kernels: the first day a fall is certain enough, and the first day it is over.

Each reads the days in order and stops at its answer, so no later day can change it.
"""

import numpy as np

from pacewire.trends.habits import learn_habits, score_days
from pacewire.trends.series import Floats, Integers
from pacewire_agent.jit import kernel

# A fall is looked for in this many valid days at most, which must lie in the last `RECENT_SPAN_DAYS`.
RECENT_DAYS = 28
RECENT_SPAN_DAYS = 56
# The cautious correlation counts as so many pairs of days at first, and as a few for ever.
_ASSUMED_PAIRS, _FADING_PAIRS, _LASTING_PAIRS = 30.0, 32.0, 4.0


@kernel
def first_fall(
    values: Floats,
    order: Integers,
    since: int,
    weekday: int,
    least_baseline: int,
    most_baseline: int,
    cautious: float,
    tables: Floats,
    limits: Floats,
    pattern: Floats,
) -> tuple[int, int, int, float, float]:
    """The first day on which the latest k valid days lie too far below the rest.

    `limits` gives the standard errors that are too many, by the days since the run began.

    Returns that day (-1 for none), the onset, the baseline's first day, the standard errors and the
    correlation. No onset is before `since`. The weekday pattern is left in `pattern`.
    """
    scores, residuals = np.empty(len(values), np.float64), np.empty(len(values), np.float64)
    logs = np.empty(len(values), np.float64)
    first = count = since - since
    for day in range(len(values)):
        scores[day] = np.nan
        logs[day] = np.log(values[day]) if values[day] > 0 else np.nan
        if values[day] != values[day]:
            continue
        count += 1
        while count > most_baseline + RECENT_DAYS:
            count -= values[first] == values[first]
            first += 1
        if day < since or count <= least_baseline:
            continue
        score_days(values, order, first, day + 1, tables[_has_poor_days(logs, first, day + 1)], scores)
        estimate, pairs = learn_habits(scores, first, day + 1, weekday, pattern, residuals)
        assumed = _ASSUMED_PAIRS * np.exp(-((pairs / _FADING_PAIRS) ** 2)) + _LASTING_PAIRS
        correlation = (pairs * estimate + assumed * (cautious - 0.1)) / (pairs + assumed)
        correlation = -0.05 if correlation < -0.05 else 0.95 if correlation > 0.95 else correlation
        onset, z, alarming = _scan(
            scores, first, since, day, weekday, pattern, correlation, least_baseline, limits
        )
        if alarming:
            return day, onset, first, z, correlation
    return -1, -1, -1, 0.0, 0.0


@kernel
def _has_poor_days(logs: Floats, first: int, end: int) -> int:
    """1 if the logarithms are skewed to the left. The order of the days plays no part, so this favours no fall."""
    n = total = squares = cubes = 0.0
    for day in range(first, end):
        log = logs[day]
        if log == log:
            n, total, squares, cubes = n + 1, total + log, squares + log * log, cubes + log * log * log
    mean = total / (n + 1e-12)
    spread = squares - total * mean
    lean = cubes - 3 * mean * squares + 2 * mean * mean * total
    return int(spread > 1e-6 and lean * np.sqrt(n / spread) < -0.5 * spread)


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
        if variance < 1e-9 or n - k <= least_baseline or day - start >= RECENT_SPAN_DAYS:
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
            alarming |= k <= RECENT_DAYS and z > limits[day - start]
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
    depth = np.clip(-np.cumsum(scores[days]) / np.arange(1, len(days) + 1), 0.5, 1.0)
    after = days > alarm
    days, depth = days[after], depth[after]
    evidence = np.cumsum(depth * (scores[days] + 0.35 * depth) / long_run)
    evidence -= np.minimum.accumulate(np.minimum(evidence, 0))
    over = days[evidence > 1.8 + 1.5 * np.log1p(np.arange(len(days)) / 7)]
    return int(over[0]) if len(over) else None
