"""Days on which the device was worn too little to say anything about activity.

Values are never scaled up for short wear: the hours that are lost are not a random sample of the day.
Such a day becomes missing. Each rule looks only at the days before it.
"""

import numpy as np
from numpy.typing import ArrayLike

from pacewire.trends.series import Floats, as_days
from pacewire_agent.errors import InputError
from pacewire_agent.measures.jit import kernel

_USUAL_DAYS = 84
_FEWEST_USUAL_DAYS = 7
# Wear beyond a waking day adds no activity, so leaving the device off at night is not short wear.
WAKING_DAY_MINUTES = 900
# A day in bed still has a few hundred steps; a tracker moved about on a desk has fewer.
BARELY_WORN_STEPS = 500
BARELY_WORN_SHARE = 0.1


@kernel
def _far_below_usual(amounts: Floats, share: float, ceiling: float, low: Floats) -> None:
    """Mark days under `ceiling` and under `share` of the median of the latest unmarked days."""
    usual = np.empty(len(amounts), np.float64)
    count = 0
    for day in range(len(amounts)):
        amount = amounts[day]
        if count >= _FEWEST_USUAL_DAYS and amount < ceiling:
            latest = usual[count - _USUAL_DAYS if count > _USUAL_DAYS else 0 : count]
            above = 0
            for index in range(len(latest)):
                above += latest[index] * share > amount
            low[day] = 2 * above > len(latest)
        if amount == amount and not low[day]:
            usual[count] = amount
            count += 1


def without_short_wear(values: ArrayLike, wear_minutes: ArrayLike, share: float = 0.75) -> Floats:
    """`values`, less the days worn for under `share` of the person's usual time, up to 15 hours."""
    days, wear = as_days(values), as_days(wear_minutes)
    if len(days) != len(wear):
        raise InputError("The values and the wear minutes differ in length.", "Give both for every day.")
    wear[np.isnan(days)] = np.nan
    low = np.zeros(len(days))
    _far_below_usual(np.minimum(wear, WAKING_DAY_MINUTES), float(share), np.inf, low)
    days[low > 0] = np.nan
    return days


def without_barely_worn(steps: ArrayLike) -> Floats:
    """For steps with no wear time: less the days under 500 steps and under a tenth of the usual."""
    days = as_days(steps)
    low = np.zeros(len(days))
    _far_below_usual(days, BARELY_WORN_SHARE, float(BARELY_WORN_STEPS), low)
    days[low > 0] = np.nan
    return days
