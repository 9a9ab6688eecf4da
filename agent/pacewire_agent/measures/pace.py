"""Whether the day so far is far behind this person's usual day.

The usual day is the median of their earlier days' cumulative curves, which the quantiles give. A day's pace
is its steps so far over the usual steps at that time. The threshold is the pace that the wanted share of
their own days fell below at some time, so it allows for watching all day and for how much they vary.

The resident process calls this, so it must not import numba.
"""

import datetime as dt
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from pacewire_agent.protocol.control import BehindEvent
from pacewire_agent.protocol.day_rows import wall_end_minute
from pacewire_agent.protocol.records import ORDINARY_DAY_MINUTES, DayClock, DayRecord

HISTORY_DAYS = 84
MIN_HISTORY_DAYS = 14
# Weekdays and weekends each get their own usual day once there are this many of them.
_MIN_DAYS_OF_A_KIND = 6
# The watch runs between these shares of the usual day's steps: earlier it is too soon to tell, and later
# too late to act.
_WATCHED_SHARES = (0.3, 0.85)
# Whatever the rate asked for, a day at this pace or better is not behind.
_NEVER_BEHIND_PACE = 0.9
_MAX_SYNC_LAG_MINUTES = 30
_MAX_IDLE_MINUTES = 60
_SPARE_UNWORN_MINUTES = 60
_TIMES = np.arange(0, ORDINARY_DAY_MINUTES + 1, 10)

Floats = NDArray[np.float64]


def behind_event(
    history: Sequence[DayRecord],
    today: DayRecord,
    events_per_week: float,
    *,
    wall_minute: int,
    idle_minutes: int,
) -> BehindEvent | None:
    """An event if `today` is far behind. Call it through the day, and stop after the first.

    `wall_minute` is the local time now. `idle_minutes` is how long before the end of the received minutes
    the device last measured a step or a heart rate.
    """
    days = _usable_days(history, today.date)
    if events_per_week <= 0 or today.finished or today.steps is None or len(days) < MIN_HISTORY_DAYS:
        return None
    reached = wall_end_minute(today.clock, today.received_minutes)
    if wall_minute - reached > _MAX_SYNC_LAG_MINUTES or not _is_worn(today, days, idle_minutes):
        return None

    curves = np.array([_cumulative_steps(day.steps, day.quantile_minutes, day.clock) for day in days])
    weekends = np.array([_is_weekend(day.date) for day in days])
    usual = _usual_curve(curves, weekends, _is_weekend(today.date))
    usual_steps = float(np.interp(reached, _TIMES, usual))
    if not _is_watched(np.array(usual_steps), usual[-1]):
        return None
    pace = today.steps / usual_steps
    if pace >= _NEVER_BEHIND_PACE or pace >= _threshold(curves, weekends, events_per_week / 7):
        return None
    return BehindEvent(today.date, min(reached, ORDINARY_DAY_MINUTES), today.steps, round(usual_steps))


def _usable_days(history: Sequence[DayRecord], today: dt.date) -> list[DayRecord]:
    return [
        day
        for day in history
        if day.valid and day.steps and day.quantile_minutes and 0 < (today - day.date).days <= HISTORY_DAYS
    ]


def _is_weekend(date: dt.date) -> bool:
    return date.weekday() >= 5


def _is_worn(today: DayRecord, days: Sequence[DayRecord], idle_minutes: int) -> bool:
    """Worn now, and not off for so long already that the missing steps may have gone uncounted."""
    usually_unworn = np.median([day.clock.minutes - day.wear_minutes for day in days])
    unworn = today.received_minutes - today.wear_minutes
    return bool(
        today.wear_minutes
        and idle_minutes <= _MAX_IDLE_MINUTES
        and unworn <= usually_unworn + _SPARE_UNWORN_MINUTES
    )


@lru_cache(HISTORY_DAYS)  # the same days come back every minute
def _cumulative_steps(steps: int, quantile_minutes: tuple[int, ...], clock: DayClock) -> Floats:
    # A clock that was set back can put wall times out of order.
    reached = sorted(wall_end_minute(clock, minute) for minute in quantile_minutes)
    knots = np.clip([0, *reached, ORDINARY_DAY_MINUTES], 0, ORDINARY_DAY_MINUTES)
    return np.interp(_TIMES, knots, np.linspace(0, steps, len(knots)))


def _usual_curve(curves: Floats, weekends: NDArray[np.bool_], weekend: bool) -> Floats:
    alike = curves[weekends == weekend]
    usual: Floats = np.median(alike if len(alike) >= _MIN_DAYS_OF_A_KIND else curves, axis=0)
    return usual


def _is_watched(usual_steps: Floats, usual_total: float) -> NDArray[np.bool_]:
    first, last = _WATCHED_SHARES
    return (usual_steps >= first * usual_total) & (usual_steps <= last * usual_total)


def _threshold(curves: Floats, weekends: NDArray[np.bool_], share_of_days: float) -> float:
    """Each earlier day is held against the others, as today is held against them all."""
    lowest_paces = []
    for index, curve in enumerate(curves):
        usual = _usual_curve(np.delete(curves, index, 0), np.delete(weekends, index), weekends[index])
        watched = _is_watched(usual, usual[-1])
        lowest_paces.append(np.min(curve[watched] / usual[watched], initial=1.0))
    # A new day falls below the i-th lowest of n days with chance i / (n + 1), and never below a pace of 0.
    chances = np.arange(len(curves) + 1) / (len(curves) + 1)
    return float(np.interp(share_of_days, chances, [0.0, *sorted(lowest_paces)]))
