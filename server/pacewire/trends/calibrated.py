"""Mann-Kendall with the person's weekday pattern removed and their own serial correlation allowed for.

Both are learnt from the year up to the window's last day. The correlation is never taken from the window
alone, where a chance drift and correlation cannot be told apart.
"""

from dataclasses import dataclass

import numpy as np

from pacewire.trends import habits
from pacewire.trends.habits import HISTORY_DAYS, learn_habits, score_days
from pacewire.trends.serial import CORRELATIONS, lag_weights, table_rows
from pacewire.trends.series import Floats, Integers
from pacewire_agent.measures.jit import kernel

# With little history the test assumes a correlation above what daily activity shows. That assumption
# counts as this many pairs of days at first, and has all but gone after twelve weeks of the person's own.
_ASSUMED_PAIRS = 45.0
_FADING_PAIRS = 32.0


@dataclass(frozen=True, eq=False)
class History:
    """What was known on the last day of each window."""

    ends: Integers
    scores: Floats  # a row for each end: the days before it, as normal scores less the weekday pattern
    correlation: Floats


@kernel
def _learn(
    values: Floats,
    order: Integers,
    ends: Integers,
    weekday: int,
    table: Floats,
    cautious: float,
    recent: Floats,
    correlations: Floats,
) -> None:
    scores, residuals = np.empty(len(values), np.float64), np.empty(len(values), np.float64)
    pattern = np.empty(7, np.float64)
    for day in range(len(values)):
        scores[day] = np.nan
    days = recent.shape[1]
    for index in range(len(ends)):
        end = ends[index]
        first = end - (HISTORY_DAYS if days < HISTORY_DAYS else days)
        first = first if first > 0 else first - first
        score_days(values, order, first, end, table, scores)
        estimate, pairs = learn_habits(scores, first, end, weekday, pattern, residuals)
        assumed = _ASSUMED_PAIRS * np.exp(-((pairs / _FADING_PAIRS) ** 2))
        correlations[index] = (pairs * estimate + assumed * cautious) / (pairs + assumed)
        for day in range(end - days if end > days else 0, end):
            recent[index, day - end + days] = scores[day] - pattern[(weekday + day) % 7]


def learn_history(
    values: Floats, weekday: int, ends: Integers, longest_days: int, cautious: float
) -> History:
    recent, correlations = np.full((len(ends), longest_days), np.nan), np.empty(len(ends))
    _learn(
        values, habits.rank_order(values), ends, weekday, habits.NORMAL_SCORES, cautious, recent, correlations
    )
    return History(ends, recent, correlations)


@kernel
def _sum_signs(
    values: Floats, scores: Floats, ends: Integers, known: Integers, weights: Floats, out: Floats
) -> None:
    days = weights.shape[1]
    times = np.empty(days, np.int64)
    kept, adjusted = np.empty(days, np.float64), np.empty(days, np.float64)
    for window in range(len(ends)):
        n = 0
        for day in range(days):
            times[n], kept[n] = day, values[ends[window] - days + day]
            adjusted[n] = scores[known[window], scores.shape[1] - days + day]
            n += kept[n] == kept[n]
        s, products, squares, centre = 0, 0.0, 0.0, (n - 1) / 2
        for i in range(n):
            for j in range(i):
                # Equal days stay tied, or the weekday pattern alone would put them in order.
                sign = int(adjusted[i] > adjusted[j]) - int(adjusted[i] < adjusted[j])
                s += sign * int(kept[i] != kept[j])
            earlier = 0.0
            for j in range(i):
                earlier += (j - centre) * weights[window, np.uint64(times[i] - times[j])]
            products += (i - centre) * (2 * earlier + (i - centre) * weights[window, 0])
            squares += (i - centre) ** 2
        out[0, window], out[1, window] = s, products / squares if n > 1 else 1.0


def calibrate(values: Floats, history: History, ends: Integers, days: int) -> tuple[Floats, Floats, Floats]:
    """S, the factor on its variance, and the correlation allowed for, in the windows with these ends."""
    known = np.searchsorted(history.ends, ends)
    rows = table_rows(history.correlation[known])
    out = np.empty((2, len(ends)))
    _sum_signs(values, history.scores, ends, known, lag_weights(days)[rows], out)
    return out[0], out[1], CORRELATIONS[rows]
