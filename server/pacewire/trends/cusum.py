"""The alarm's two searches: the first day a fall is certain enough, and the first day it is over.

Each reads the days in order and stops at its answer, so no later day can change it.
"""

import numpy as np

from pacewire.trends.habits import learn_habits, score_days
from pacewire.trends.series import Floats, Integers
from pacewire_agent.measures.jit import kernel

# A fall is looked for in this many valid days at most, which must lie in the last `RECENT_SPAN_DAYS`.
RECENT_DAYS = 28
RECENT_SPAN_DAYS = 56
# A fall has at least this many days whose scores are this far below the mean.
SHORTEST_FALL_DAYS, _LOW_SCORE = 5, 0.25
# The cautious correlation counts as so many pairs of days at first, and the likely one as a few for ever.
_CAUTIOUS_PAIRS, _FADING_PAIRS, _LIKELY_PAIRS = 50.0, 45.0, 14.0
# A run's own distance from the baseline is left out of the variance by this share. With none of it the
# limits are too strict for short or correlated series. In a smooth one, any of it makes them too lax.
_SHIFT_LEFT_OUT = 0.3
# The correlation above which a series is smooth.
_SMOOTH = 0.35
# The days that are left of fading wear are no fair sample. A run needs the share of valid days that a
# window does or, from someone who never wore the device much, most of the best share they ever kept up.
# For a lasting fall, so does the whole of the latest span.
_ENOUGH_SHARE, _OF_BEST_SHARE, _KEPT_UP_DAYS = 0.7, 0.8, 42
# The rows of `tables`, and of `limits`. A collapse is looked for only on a day that is itself poor.
SYMMETRIC, POOR_DAYS, NORMAL = range(3)
LASTING, COLLAPSE = range(2)
_POOR_SCORE = -1.0
# A step and a steady slide: so many days, all so many ranges below a baseline of at least so many days.
_CLEAR_FALLS = ((7, 1.0, 28), (RECENT_DAYS, 0.0, 56))


def latest_valid_shares(values: Floats) -> Floats:
    """For each day, the share of the last `RECENT_SPAN_DAYS` that are valid, from the first valid one."""
    counts = np.cumsum(~np.isnan(values))
    earlier = np.concatenate([np.zeros(RECENT_SPAN_DAYS), counts])[: len(counts)]
    return np.asarray((counts - earlier) / np.clip(np.cumsum(counts > 0), 1, RECENT_SPAN_DAYS))


@kernel
def first_fall(
    values: Floats,
    order: Integers,
    valid_shares: Floats,
    since: int,
    weekday: int,
    least_baseline: int,
    most_baseline: int,
    cautious: float,
    likely: float,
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
        correlation = _allowed_correlation(estimate, pairs, cautious, likely)
        share = _OF_BEST_SHARE * best_share if _OF_BEST_SHARE * best_share < _ENOUGH_SHARE else _ENOUGH_SHARE
        for look in range(COLLAPSE if valid_shares[day] < share else LASTING, COLLAPSE + 1):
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
        if scores[day] <= _POOR_SCORE:
            for run_days, ranges, before in _CLEAR_FALLS:
                before = before if before > least_baseline else least_baseline
                onset = _fell_clear(values, start, day, run_days, ranges, before)
                if onset >= since:
                    return day, onset, start, z, correlation
    return -1, -1, -1, 0.0, 0.0


@kernel
def _allowed_correlation(estimate: float, pairs: float, cautious: float, likely: float) -> float:
    """The estimate, shrunk because its noise costs power, and raised where too low a one is dangerous."""
    early = _CAUTIOUS_PAIRS * np.exp(-((pairs / _FADING_PAIRS) ** 2))
    total = pairs * estimate + early * cautious + _LIKELY_PAIRS * likely
    correlation = total / (pairs + early + _LIKELY_PAIRS)
    # Toward 1 a small underestimate costs many false alarms.
    correlation += 0.6 * (correlation - _SMOOTH) if correlation > _SMOOTH else 0.0
    return float(-0.05 if correlation < -0.05 else 0.95 if correlation > 0.95 else correlation)


@kernel
def _fell_clear(values: Floats, first: int, day: int, run_days: int, ranges: float, before: int) -> int:
    """The first of the last `run_days` valid days, if all are `ranges` ranges below every earlier day, or -1.

    Ranks cannot see how far a series has fallen, which matters in one that is very smooth.
    """
    count, onset = 0, -1
    best_recent, lowest, highest = -np.inf, np.inf, -np.inf
    for earlier in range(day, first - 1, -1):
        value = values[earlier]
        if value == value:
            count += 1
            if count <= run_days:
                onset, best_recent = earlier, value if value > best_recent else best_recent
            else:
                lowest, highest = value if value < lowest else lowest, value if value > highest else highest
    clear = count >= run_days + before and lowest - best_recent > ranges * (highest - lowest)
    return onset if clear else -1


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
    scatter, freedom = squares - total * total / n, n - (long_run if long_run < n / 2 else n / 2)
    left_out = 0.0 if correlation > _SMOOTH else _SHIFT_LEFT_OUT
    onset, best, alarming = 0, 0.0, False
    k, low_days, shortfall, run_variance, carried = 0, 0, 0.0, 0.0, 0.0
    for back in range(longest if longest < RECENT_SPAN_DAYS else RECENT_SPAN_DAYS):
        if scatter < 1e-7 or n - k <= least_baseline:
            break
        score = scores[len(scores) - 1 - back]
        if score == score:
            k, shortfall = k + 1, shortfall + total / n - score
            low_days += total / n - score > _LOW_SCORE
            variance = (scatter - left_out * shortfall * shortfall * n / (k * (n - k))) / freedom
            run_variance, carried = run_variance + 1 + 2 * carried, carried + 1
            # The baseline's own level is uncertain too, and the more so the shorter it is.
            spread = run_variance * (1 - k / n) ** 2 + (k / n) ** 2 * (n - k) * long_run
            z = shortfall / np.sqrt(variance * spread)
            fair = least_share * (back + 1) <= k <= RECENT_DAYS and low_days >= SHORTEST_FALL_DAYS
            alarming |= fair and z > limits[back]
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
