"""A trend over months, judged against how much a person's level moves from one month to the next.

Real days have long memory: a good month follows from no lag-1 correlation, and a test that counts days takes
it for a trend. So the days' ranks are averaged in blocks of about four weeks, a line is fitted through the
blocks, and Student's t counts blocks.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtr, stdtrit

from pacewire.trends.habits import HISTORY_DAYS
from pacewire.trends.series import Floats, Integers

BLOCK_DAYS = 28
# From this length on, `calibrated` tests a window by its blocks.
LONG_WINDOW_DAYS = 3 * BLOCK_DAYS
# A block of one or two days is too often a plain zero, which would turn fading wear into a fall.
LEAST_BLOCK_DAYS = 7
# A spell that straddles two blocks makes them alike. More is allowed for where the blocks show it.
NEIGHBOUR_CORRELATION, _MOST_CORRELATION = 0.35, 0.8
# Of a whole block's variance, the share that is day-to-day noise and grows as days go missing.
_NOISE_SHARE = 0.5


class BlockTrend(NamedTuple):
    t: float
    freedom: int
    factor: float  # the slope's variance over what it would be for independent days
    correlation: float

    @property
    def p(self) -> float:
        return max(float(2 * stdtr(self.freedom, -abs(self.t))), 1e-300)

    @property
    def z(self) -> float:
        """The standard normal score with the same p-value."""
        return float(-np.sign(self.t) * ndtri(self.p / 2))

    def widened_factor(self, alpha: float) -> float:
        """The factor that gives a normal interval the width of Student's."""
        return float(self.factor * (stdtrit(self.freedom, alpha / 2) / ndtri(alpha / 2)) ** 2)


def block_trend(
    values: Floats, blocks: Integers, groups: Integers | None = None, first_tested: int = 0
) -> BlockTrend | None:
    """`blocks` numbers each value's block, in order of time. None with too few blocks, or constant values.

    Each of the blocks' `groups`, such as seasons, has a level of its own. Blocks before `first_tested` have
    no part in the line, and only show how far blocks scatter.
    """
    present = ~np.isnan(values)
    values, blocks, ordered = values[present], blocks[present], np.sort(values[present])
    ranks = (ordered.searchsorted(values, "left") + ordered.searchsorted(values, "right")) / 2
    counts = np.bincount(blocks)
    places = np.flatnonzero(counts >= LEAST_BLOCK_DAYS)
    tested = places >= first_tested
    group = np.zeros(len(places)) if groups is None else groups[places]
    member = (group[:, None] == np.unique(group)).astype(float)
    freedom = len(places) - member.shape[1] - 1
    own_ranks = ranks[blocks >= first_tested]
    if freedom < 1 or tested.sum() < 2 or not np.ptp(own_ranks):
        return None
    means, counts = np.bincount(blocks, ranks)[places] / counts[places], counts[places]
    # Orthonormal columns, of which the last is the line with every level taken out.
    design, triangle = np.linalg.qr(np.column_stack([member, places * tested]))
    line = design[:, -1] * np.sign(triangle[-1, -1])
    residuals = means - design @ (design.T @ means)
    scatter = residuals @ residuals
    seen = (residuals[1:] * residuals[:-1]) @ (np.diff(places) == 1) / (scatter + 1e-9)
    correlation = float(np.clip(seen, NEIGHBOUR_CORRELATION, _MOST_CORRELATION))

    def slope_variance(neighbours: float) -> float:
        shape = neighbours ** np.abs(places[:, None] - places).astype(float)
        shape += np.diag(_NOISE_SHARE * (counts.max() / counts - 1))
        return float(scatter * (line @ shape @ line) / (np.trace(shape) - np.sum(design * (shape @ design))))

    # Alike neighbours make a long line less sure, but a short one surer than the history's scatter says.
    variance = max(slope_variance(0.0), slope_variance(correlation), 1e-9)
    independent = own_ranks.var() * np.sum(line**2 / counts)
    return BlockTrend(float(line @ means / np.sqrt(variance)), freedom, variance / independent, correlation)


def long_window_trend(series: Floats, end: int, days: int) -> BlockTrend | None:
    """The window that stops before `end`, with the rest of the year before it to show the scatter."""
    own = round(days / BLOCK_DAYS)
    values = series[max(end - max(days, HISTORY_DAYS), 0) : end]
    back = np.arange(len(values))[::-1] * own // days
    first = int(back[0]) + 1 - own
    return block_trend(values, back[0] - back, (np.arange(first + own) >= first).astype(np.int64), first)
