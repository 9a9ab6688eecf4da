"""How far the ActiGraph's clock is from the Fitbit's on one day, found from the steps that both count."""

import datetime as dt

import numpy as np
from msgspec import Struct, structs
from numpy.typing import NDArray

from pacewire_agent.minutes import MISSING, Series, Values

Floats = NDArray[np.float64]

# The paper looks 5 minutes each way, but a clock in another zone is hours out.
MAX_OFFSET_MINUTES = 720
MIN_SHARED_MINUTES = 60
MIN_CORRELATION = 0.6
V_MINUTES = 5
# The bottom of the V as a share of its height two minutes out. Two people's walks can correlate well by
# chance, but only the same walk matches minute for minute.
MAX_V_BOTTOM = 0.75


class DayAlignment(Struct, frozen=True):
    date: dt.date
    # The ActiGraph's clock minus the Fitbit's. None when the day will not align.
    offset_minutes: int | None = None
    correlation: float | None = None
    # The paper's check, sum |step difference| / Fitbit steps, within 5 minutes of the best offset.
    ratios: tuple[float, ...] = ()
    left_out: str | None = None  # the reason


def align_day(
    date: dt.date, fitbit: Series, actigraph: Series, reach: int = MAX_OFFSET_MINUTES
) -> DayAlignment:
    """`fitbit` is one day's steps. Both series are MISSING where the device was not worn."""
    margin = reach + V_MINUTES
    around = actigraph.between(fitbit.first_minute - margin, fitbit.end_minute + margin)
    whole = _best_match(date, fitbit.values, around)
    if whole.offset_minutes is None:
        return whole
    # A tracker resets its clock whenever it next syncs, so the morning can differ from the evening.
    walked = np.cumsum(np.maximum(fitbit.values, 0))
    for outside in (3 * walked > walked[-1], 3 * walked < 2 * walked[-1]):
        part = _best_match(date, np.where(outside, np.int32(MISSING), fitbit.values), around).offset_minutes
        if part is not None and abs(part - whole.offset_minutes) > 1:
            reason = f"will not align: parts of the day are {part} and {whole.offset_minutes} minutes out"
            return structs.replace(whole, offset_minutes=None, left_out=reason)
    return whole


def _best_match(date: dt.date, day: Values, around: Values) -> DayAlignment:
    """`around` reaches equally far before and after `day`."""
    correlations, shared = _correlations(day, around)
    evidence = np.where(shared >= MIN_SHARED_MINUTES, correlations * np.sqrt(shared), 0)[V_MINUTES:-V_MINUTES]
    if evidence.max() <= 0:
        return DayAlignment(date, left_out="too few steps while both devices were worn")

    best = V_MINUTES + int(evidence.argmax())
    correlation = float(correlations[best])
    ratios = tuple(_ratio(day, around[at:]) for at in range(best - V_MINUTES, best + V_MINUTES + 1))
    if correlation < MIN_CORRELATION:
        reason = f"will not align: steps correlate at {correlation:.2f} at best"
    elif ratios[V_MINUTES] >= MAX_V_BOTTOM * (ratios[V_MINUTES - 2] + ratios[V_MINUTES + 2]) / 2:
        reason = "will not align: the check makes no sharp V"
    else:
        return DayAlignment(date, best - len(correlations) // 2, correlation, ratios)
    return DayAlignment(date, None, correlation, ratios, reason)


def _correlations(day: Values, around: Values) -> tuple[Floats, Floats]:
    """Pearson's r over the minutes that both have, and their number, for each place of `day` in `around`."""
    x, y = (np.maximum(values, 0).astype(np.float64) for values in (day, around))
    has_x, has_y = ((values != MISSING).astype(np.float64) for values in (day, around))
    shared, sum_x, sum_y = np.correlate(has_y, has_x), np.correlate(has_y, x), np.correlate(y, has_x)
    spread_x = shared * np.correlate(has_y, x * x) - sum_x**2
    spread_y = shared * np.correlate(y * y, has_x) - sum_y**2
    spread = np.sqrt(spread_x * spread_y)
    together = shared * np.correlate(y, x) - sum_x * sum_y
    return np.divide(together, spread, out=np.zeros(len(shared)), where=spread > 0), shared.astype(np.float64)


def _ratio(fitbit: Values, actigraph: Values) -> float:
    actigraph = actigraph[: len(fitbit)]
    both = (fitbit != MISSING) & (actigraph != MISSING)
    return float(np.abs(fitbit - actigraph)[both].sum() / max(fitbit[both].sum(), 1))
