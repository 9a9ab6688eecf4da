"""The alarm's two searches: the first day a fall is certain enough, and the first day it is over.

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
# The days that are left of fading wear are no fair sample. A run needs the share of valid days that a
# window does or, from someone who never wore the device much, most of the best share they ever kept up.
_ENOUGH_SHARE, _OF_BEST_SHARE, _KEPT_UP_DAYS = 0.7, 0.8, 42
# The rows of `tables`, and of `limits`. A collapse is looked for only on a day that is itself poor.
SYMMETRIC, POOR_DAYS, NORMAL = range(3)
LASTING, COLLAPSE = range(2)
_POOR_SCORE = -1.0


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
    """The first day on which a run of the latest days lies too far below the days before it.

    `limits` gives the standard errors that are too many, by the days since the run began. Returns that day
    (-1 for none), the onset, the baseline's first day, the standard errors and the correlation. No onset is
    before `since`. The weekday pattern is left in `pattern`.
    """
    scores, residuals = np.empty(len(values), np.float64), np.empty(len(values), np.float64)
    logs = np.empty(len(values), np.float64)
    first = count = np.int64(0)
    best_share = 0.0
    for day in range(len(values)):
        scores[day] = np.nan
        logs[day] = np.log(values[day]) if values[day] > 0 else np.nan
        count += values[day] == values[day]
        while first < day and (count > most_baseline + RECENT_DAYS or values[first] != values[first]):
            count -= values[first] == values[first]
            first += 1
        if day + 1 - first >= _KEPT_UP_DAYS and count > best_share * (day + 1 - first):
            best_share = count / (day + 1 - first)
        if day < since or count <= least_baseline or values[day] != values[day]:
            continue
        start, end = int(first), day + 1
        score_days(
            values,
            order,
            start,
            end,
            tables[POOR_DAYS if _has_poor_days(logs, start, end) else SYMMETRIC],
            scores,
        )
        estimate, pairs = learn_habits(scores, start, end, weekday, pattern, residuals)
        assumed = _ASSUMED_PAIRS * np.exp(-((pairs / _FADING_PAIRS) ** 2)) + _LASTING_PAIRS
        correlation = (pairs * estimate + assumed * (cautious - 0.1)) / (pairs + assumed)
        # Near 1 a small underestimate costs many false alarms, so err upward there, and sooner
        # for a measure that is likely to be smooth.
        knee = 1.25 - cautious
        correlation += 0.45 * (correlation - knee) if correlation > knee else 0.0
        correlation = -0.05 if correlation < -0.05 else 0.95 if correlation > 0.95 else correlation
        share = _OF_BEST_SHARE * best_share if _OF_BEST_SHARE * best_share < _ENOUGH_SHARE else _ENOUGH_SHARE
        for look in range(2):
            if look == COLLAPSE:
                if scores[day] > _POOR_SCORE:
                    break
                score_days(values, order, start, end, tables[NORMAL], scores)
            for earlier in range(start, end):
                residuals[earlier] = scores[earlier] - pattern[(weekday + earlier) % 7]
            days = residuals[start:end]
            back, z, alarming = _scan(days, end - since, correlation, least_baseline, share, limits[look])
            if alarming:
                return day, day - back, start, z, correlation
        onset = _fell_clear(values, start, since, day) if scores[day] <= _POOR_SCORE else -1
        if onset >= 0:
            return day, onset, start, z, correlation
    return -1, -1, -1, 0.0, 0.0


@kernel
def _fell_clear(values: Floats, first: int, since: int, day: int) -> int:
    """Where the last week of valid days began, if it lies below the earlier days by more than their range.

    Ranks cannot see how far a series has fallen, which matters in one that is very smooth. -1 otherwise.
    """
    count, onset = 0, -1
    best_recent, lowest, highest = -np.inf, np.inf, -np.inf
    for earlier in range(day, first - 1, -1):
        value = values[earlier]
        if value == value:
            count += 1
            if count <= 7:
                onset, best_recent = earlier, value if value > best_recent else best_recent
            else:
                lowest, highest = value if value < lowest else lowest, value if value > highest else highest
    return (
        onset
        if count >= 7 + RECENT_DAYS and onset >= since and lowest - best_recent > highest - lowest
        else -1
    )


@kernel
def _has_poor_days(logs: Floats, first: int, end: int) -> bool:
    """Whether the logarithms are skewed to the left. The days' order plays no part in that."""
    n = total = squares = cubes = 0.0
    for day in range(first, end):
        log = logs[day]
        if log == log:
            n, total, squares, cubes = n + 1, total + log, squares + log * log, cubes + log * log * log
    mean = total / (n + 1e-12)
    spread = squares - total * mean
    lean = cubes - 3 * mean * squares + 2 * mean * mean * total
    return bool(spread > 1e-6 and lean * np.sqrt(n / spread) < -0.5 * spread)


@kernel
def _scan(
    scores: Floats, longest: int, correlation: float, least_baseline: int, least_share: float, limits: Floats
) -> tuple[int, float, bool]:
    """Sum the scores backward from the last day, and judge each run against the days before it.

    Returns how far back the most unusual run began, its standard errors, and whether any passed its limit.
    """
    n = total = squares = 0.0
    for score in scores:
        if score == score:
            n, total, squares = n + 1, total + score, squares + score * score
    long_run = 1 + 2 * correlation / (1 - correlation) * n / len(scores)
    variance = (squares - total * total / n) / (n - (long_run if long_run < n / 2 else n / 2))
    onset, best, alarming = 0, 0.0, False
    k, shortfall, run_variance, carried = 0, 0.0, 0.0, 0.0
    for back in range(longest if longest < RECENT_SPAN_DAYS else RECENT_SPAN_DAYS):
        if variance < 1e-9 or n - k <= least_baseline:
            break
        score = scores[len(scores) - 1 - back]
        if score == score:
            k, shortfall = k + 1, shortfall + total / n - score
            run_variance, carried = run_variance + 1 + 2 * carried, carried + 1
            # The baseline's own level is uncertain too, and the more so the shorter it is.
            spread = run_variance * (1 - k / n) ** 2 + (k / n) ** 2 * (n - k) * long_run
            z = shortfall / np.sqrt(variance * spread)
            alarming |= least_share * (back + 1) <= k <= RECENT_DAYS and z > limits[back]
            if z > best:
                onset, best = back, z
        carried *= correlation
    return onset, best, alarming


def first_recovery(scores: Floats, alarm: int, long_run: float) -> int | None:
    """The first day after `alarm` by which the days are back at the baseline, whose scores average 0.

    `scores` begins at the onset. This is a CUSUM of the evidence that about two thirds of the episode's
    depth has been made up. The longer an episode has lasted, the more evidence it takes to end it, so a
    chance alarm clears quickly and a lasting drop is rarely cleared by chance.
    """
    days = np.flatnonzero(~np.isnan(scores))
    depth = np.clip(-np.cumsum(scores[days]) / np.arange(1, len(days) + 1), 0.5, 1.0)
    days, depth = days[days > alarm], depth[days > alarm]
    long_run, seen = min(long_run, 3.0), np.arange(1, len(days) + 1)
    evidence = np.cumsum(depth * (scores[days] + 0.35 * depth) / long_run)
    evidence -= np.minimum.accumulate(np.minimum(evidence, 0))
    # The days that raised the alarm were chosen for being low. Those since are a fair measure of its depth.
    never_deep = (seen >= 21) & (np.cumsum(scores[days]) / seen > np.sqrt(long_run / seen) - 0.47)
    over = days[never_deep | (evidence > 1.8 + 1.5 * np.log1p((seen - 1) / 7))]
    return int(over[0]) if len(over) else None
