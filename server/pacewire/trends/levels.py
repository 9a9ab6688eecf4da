"""The alarm's kernels: how far a person's latest days lie from their baseline, allowing for real wander.

Each search reads the days in order and stops at its answer, so no later day can change it. `sign` is 1 to
watch for a fall and -1 for a rise. The constants were chosen on ten people's daily steps, forward and
backward in time. `python -m benchmarks.alarm` chooses the main ones again, leaving each person out.
"""

from typing import NamedTuple

import numpy as np

from pacewire.trends.series import Floats
from pacewire_agent.measures.jit import kernel

RECENT_DAYS = 28
# Until there are more days than these two together, the recent span is shortened, not the baseline.
LEAST_RECENT_DAYS = LEAST_BASELINE_DAYS = 14
# A fall counts only while its latest week is still this share of the limit away.
LATEST_DAYS, LATEST_SHARE = 7, 0.5
# A collapse need not wait for four weeks' mean to sink: so many days at so many times the limit will do.
COLLAPSE_DAYS, COLLAPSE_LIMITS = 10, 2.5
# An episode has recovered once four weeks are within this share of the limit, and about a fifth of the level.
RECOVERED_SHARE, RECOVERED_LOG_RATIO = 0.5, 0.22
# A baseline day's weight halves over this share of the baseline's length: six weeks of 140 days.
HALF_LIFE_SHARE = 0.3
# No good day counts for more than so many SDs, or the end of a walking holiday would be a fall.
BEST_DAY_SDS = 2.0
# The SD of the logarithm of a level from one month to the next, with nothing wrong. A measure that varies
# less from day to day than steps, such as resting heart rate, is taken to wander less too.
WANDER, LEAST_WANDER, WANDER_PER_CV = 0.1, 0.03, 0.4
# The days that are left of fading wear are no fair sample. A span needs this share of the baseline's own
# share of valid days, and never less than the second.
WORN_SHARE, LEAST_WORN_SHARE = 0.7, 0.4
# A fall has at least so many days that are worse than wander alone could make them.
LEAST_LOW_DAYS = 5
_EXTRA_ACTIVE_DAYS, _LEAST_RATIO = 2, 0.01


class Baseline(NamedTuple):
    mean: float  # above `origin`; NaN where there is nothing to compare with
    cv: float
    days: float  # effective, given the weights
    best: float  # better days count as this
    origin: float  # 0, unless the measure can be negative
    worn_share: float


@kernel
def weigh_baseline(values: Floats, since: int, end: int, longest: int, sign: int) -> Baseline:
    """The days before `end`, back to `since` or for `longest` days, with the latest counting most."""
    first, fading = max(since, end - longest), 0.5 ** (1 / (HALF_LIFE_SHARE * longest))
    weight, count, lowest = 1.0, 0, 0.0
    weights = squared_weights = total = squares = passed = spanned = 0.0
    for day in range(end - 1, first - 1, -1):
        value, passed = values[day], passed + weight
        if value == value:
            count, weights, squared_weights = count + 1, weights + weight, squared_weights + weight * weight
            total, squares = total + weight * value, squares + weight * value * value
            lowest, spanned = min(lowest, value), passed
        weight *= fading
    if count < LEAST_BASELINE_DAYS:
        return Baseline(np.nan, 0.0, 1.0, 0.0, 0.0, 1.0)
    sd = np.sqrt(max(squares / weights - (total / weights) ** 2, 0.0))
    best, origin = total / weights + sign * BEST_DAY_SDS * sd, lowest - sd if lowest < 0 else 0.0
    weight, total, squares = 1.0, 0.0, 0.0
    for day in range(end - 1, first - 1, -1):
        if values[day] == values[day]:
            value = sign * min(sign * values[day], sign * best) - origin
            total, squares = total + weight * value, squares + weight * value * value
        weight *= fading
    if total <= 0:
        return Baseline(np.nan, 0.0, 1.0, 0.0, 0.0, 1.0)
    cv = np.sqrt(max(squares * weights / total**2 - 1, 0.0))
    return Baseline(total / weights, cv, weights**2 / squared_weights, best, origin, weights / spanned)


@kernel
def wander_of(baseline: Baseline) -> float:
    return min(max(WANDER_PER_CV * baseline.cv, LEAST_WANDER), WANDER)


@kernel
def standard_error(baseline: Baseline, days: int) -> float:
    """Of the logarithm of so many days' mean over the baseline's. No number of days averages wander away."""
    return float(np.sqrt(wander_of(baseline) ** 2 + baseline.cv**2 * (1 / days + 1 / baseline.days)))


@kernel
def shortfall(values: Floats, first: int, end: int, baseline: Baseline, sign: int, worn: bool) -> float:
    """The standard errors by which [first, end) is worse than the baseline. With `worn`, NaN if too few."""
    count, total = 0, 0.0
    for day in range(max(first, 0), end):
        if values[day] == values[day]:
            count += 1
            total += sign * min(sign * values[day], sign * baseline.best) - baseline.origin
    needed = max(WORN_SHARE * baseline.worn_share, LEAST_WORN_SHARE) * (end - first) if worn else 1
    if count < needed - 1e-9 or baseline.mean != baseline.mean:
        return np.nan
    # Where most days are zero, so is many a month by chance. Both sides are given two active days more.
    extra = _EXTRA_ACTIVE_DAYS * baseline.cv**2 / count
    ratio = max((total / count / baseline.mean + extra) / (1 + extra), _LEAST_RATIO)
    return float(-sign * np.log(ratio) / standard_error(baseline, count))


@kernel
def first_fall(
    values: Floats, start: int, stop: int, since: int, longest: int, sign: int, limit: float
) -> tuple[int, float]:
    """The first day in [start, stop) that raises an alarm, or -1, and its standard errors.

    No day before `since` is part of a baseline.
    """
    for day in range(start, stop):
        end = day + 1
        recent = min(RECENT_DAYS, end - since - LEAST_BASELINE_DAYS)
        if recent < LEAST_RECENT_DAYS or values[day] != values[day]:
            continue
        baseline = weigh_baseline(values, since, end - recent, longest, sign)
        z = shortfall(values, end - recent, end, baseline, sign, True)
        latest = shortfall(values, end - LATEST_DAYS, end, baseline, sign, False)
        if not (z > limit and latest > LATEST_SHARE * limit):
            z = shortfall(values, end - COLLAPSE_DAYS, end, baseline, sign, True)
            if not z > COLLAPSE_LIMITS * limit:
                continue
        low, low_days = baseline.origin + baseline.mean * np.exp(-sign * limit * wander_of(baseline)), 0
        for value in values[end - recent : end]:
            low_days += int(sign * value < sign * low)
        if low_days >= LEAST_LOW_DAYS:
            return day, z
    return -1, np.nan


@kernel
def first_recovery(
    values: Floats, start: int, stop: int, onset: int, baseline: Baseline, sign: int, limit: float
) -> int:
    """The first day in [start, stop) by which the latest four weeks are back near `baseline`, or -1."""
    near = min(RECOVERED_SHARE * limit, RECOVERED_LOG_RATIO / standard_error(baseline, RECENT_DAYS))
    for day in range(start, stop):
        z = shortfall(values, max(day + 1 - RECENT_DAYS, onset), day + 1, baseline, sign, True)
        if values[day] == values[day] and z < near:
            return day
    return -1
