"""What a person's own history says about their days: a weekday pattern and a lag-1 correlation.

Both are taken on normal scores, so neither depends on the measure's units, skew or outliers.
"""

from statistics import NormalDist

import numpy as np

from pacewire.trends.series import Floats, Integers
from pacewire_agent.measures.jit import kernel
from pacewire_agent.protocol.daily_measures import daily_measure

HISTORY_DAYS = 364
# A line is removed from each block, so that a real change is not mistaken for correlation. The latest
# block is split in two, since a change that is being tested for may have begun inside it.
BLOCK_DAYS = 28
_GRID = 4096
NORMAL_SCORES = np.array([NormalDist().inv_cdf((cell + 0.5) / _GRID) for cell in range(_GRID)])
# The spread of weekend effects among people, in units of the day-to-day variance.
_WEEKEND_PRIOR_VARIANCE = 0.5


def cautious_correlation(measure: str) -> float:
    """What to assume until a person's own history says more. Trackers smooth resting heart rate over days."""
    return 0.9 if daily_measure(measure).smoothed else 0.6


def rank_order(values: Floats) -> Integers:
    """The days that have a value, from the lowest value to the highest."""
    return np.argsort(values)[: np.count_nonzero(~np.isnan(values))]


@kernel
def score_days(values: Floats, order: Integers, first: int, end: int, table: Floats, scores: Floats) -> None:
    """Rank the days in [first, end) among themselves and write their scores. Ties share their mean score."""
    # Unsigned places spare each access a check for counting from the end.
    chosen, count, one = np.empty(len(order) + 1, np.uint64), np.uint64(0), np.uint64(1)
    for day in order:
        chosen[count] = day
        count += np.uint64((day >= first) & (day < end))
    cells = len(table) / (count + 1e-9)
    low = np.uint64(0)
    while low < count:
        high, score = low + one, table[np.uint64((low + 0.5) * cells)]
        while high < count and values[chosen[high]] == values[chosen[low]]:
            high, score = high + one, score + table[np.uint64((high + 0.5) * cells)]
        if high > low + one:
            score /= high - low
        while low < high:
            scores[chosen[low]] = score
            low += one


@kernel
def _detrend_blocks(scores: Floats, first: int, end: int, residuals: Floats) -> int:
    """Remove a line from each block, counting back from `end`. Returns the number of lines."""
    lines = 0
    stop = end
    while stop > first:
        block = BLOCK_DAYS // 2 if end - stop < BLOCK_DAYS else BLOCK_DAYS
        start = stop - block if stop - block - first >= BLOCK_DAYS // 2 else first
        n = sum_t = sum_tt = sum_y = sum_ty = 0.0
        block_scores, block_residuals = scores[start:stop], residuals[start:stop]
        for t in range(len(block_scores)):
            score = block_scores[t]
            if score == score:
                n, sum_t, sum_tt = n + 1, sum_t + t, sum_tt + t * t
                sum_y, sum_ty = sum_y + score, sum_ty + t * score
        slope, level = 0.0, np.nan
        if n >= 7:
            slope = (n * sum_ty - sum_t * sum_y) / (n * sum_tt - sum_t * sum_t)
            level = (sum_y - slope * sum_t) / n
            lines += 1
        for t in range(len(block_scores)):
            block_residuals[t] = block_scores[t] - level - slope * t
        stop = start
    return lines


@kernel
def _weekday_pattern(residuals: Floats, first: int, end: int, weekday: int, pattern: Floats) -> None:
    """A weekend effect, plus as much of each weekday's own as stands out from noise (James-Stein)."""
    counts = np.empty(7, np.float64)
    squares = 0.0
    for day_of_week in range(7):
        count = total = 0.0
        for day in range(first + (day_of_week - weekday - first) % 7, end, 7):
            residual = residuals[np.uint64(day)]
            if residual == residual:
                count, total, squares = count + 1, total + residual, squares + residual * residual
        counts[day_of_week] = count
        pattern[day_of_week] = total / count if count else 0.0
        squares -= total * pattern[day_of_week]
    weekend_days = counts[5] + counts[6]
    work_days = counts[0] + counts[1] + counts[2] + counts[3] + counts[4]
    days = weekend_days + work_days
    weekend = (counts[5] * pattern[5] + counts[6] * pattern[6]) / (weekend_days + 1e-9)
    work = -weekend * weekend_days / (work_days + 1e-9)
    between = 1e-12
    for day_of_week in range(7):
        pattern[day_of_week] -= weekend if day_of_week >= 5 else work
        between += counts[day_of_week] * pattern[day_of_week] ** 2
    own_share = 1 - 6 * squares / (days - 9) / between if days >= 18 else 0.0
    evidence = _WEEKEND_PRIOR_VARIANCE * weekend_days * work_days / (days + 1e-9)
    for day_of_week in range(7):
        pattern[day_of_week] *= own_share if own_share > 0 else 0.0
        pattern[day_of_week] += (weekend if day_of_week >= 5 else work) * evidence / (evidence + 1)


@kernel
def learn_habits(
    scores: Floats, first: int, end: int, weekday: int, pattern: Floats, residuals: Floats
) -> tuple[float, float]:
    """Write the weekday pattern (Monday first; day 0 falls on `weekday`) of the scores in [first, end).

    Returns their lag-1 correlation, corrected for the lines removed, and the pairs of days it rests on.
    """
    lines = _detrend_blocks(scores, first, end, residuals)
    _weekday_pattern(residuals, first, end, weekday, pattern)
    days = pairs = squares = products = pair_squares = 0.0
    previous = np.nan
    day_of_week = (weekday + first) % 7
    for day in range(first, end):
        residual = residuals[np.uint64(day)] - pattern[np.uint64(day_of_week)]
        if residual == residual:
            days, squares = days + 1, squares + residual * residual
            if previous == previous:
                pairs, products = pairs + 1, products + residual * previous
                pair_squares += (residual * residual + previous * previous) / 2
        previous = residual
        day_of_week = day_of_week + 1 if day_of_week < 6 else 0
    if pair_squares < 1e-9:
        return 0.0, 0.0
    # Each line lowers the estimate by about (2 + 3 rho) / days, and by more as rho nears 1.
    loss = lines / days
    correlation = (products / pair_squares + 2 * loss) / (1 - 3.1 * loss)
    if correlation > 0.6:
        correlation += 11 * loss * (correlation - 0.6)
    return correlation, pairs
