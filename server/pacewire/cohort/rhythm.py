"""A period's daily rhythm, from its days' hourly sums, nights and transitions. See docs/sleep.md."""

import datetime as dt
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pacewire_agent.protocol.day_fields import ColumnType
from pacewire_agent.protocol.records import HOURS, DayRecord, Transitions
from pacewire_agent.protocol.whole_day import measured_hour_minutes, regularity_index, transition_chances

Floats = NDArray[np.float64]

# One day always matches itself, and two days nearly half of the time.
FEWEST_STABILITY_DAYS = 3
# An hour of which less was measured is left out.
_FEWEST_HOUR_MINUTES = 30
# A clock that moves by more than summer time does is a journey.
_LARGEST_SHIFT_MINUTES = 60
_ANGLES = 2 * np.pi * (np.arange(HOURS) + 0.5) / HOURS

RHYTHM_COLUMNS = {
    "rhythm_days": "Valid days with hourly sums, less travel days. The next eleven columns come from them.",
    "rhythm_channel": "steps or counts. M10, L5, mesor and amplitude are these a minute.",
    "interdaily_stability": "How alike the days are, from 0 to 1. It runs high on few days, and needs three.",
    "intradaily_variability": "How much one hour differs from the next: near 0 is smooth, and 2 is noise.",
    "m10": "The mean of the average day's most active 10 hours.",
    "m10_start_hour": "When those begin.",
    "l5": "The mean of its least active 5 hours.",
    "l5_start_hour": "When those begin.",
    "relative_amplitude": "(M10 - L5) / (M10 + L5). It is nearly always close to 1 on steps.",
    "mesor": "The level of a 24-hour cosine fitted to the hours.",
    "amplitude": "Its height above that level.",
    "acrophase_hour": "The time of its peak, in hours after midnight.",
    "nights": "Valid days with a night from the period's commonest source. The next six columns use them.",
    "night_source": "That source, as in `sleep_source`.",
    "sleep_start_hour": "The mean start of sleep, in hours after midnight. Times are averaged on the circle.",
    "sleep_end_hour": "Its mean end.",
    "sleep_midpoint_hour": "Its mean midpoint.",
    "sleep_midpoint_sd_minutes": "The standard deviation of the midpoints.",
    "sleep_regularity_index": "From -100 to 100: 100 is asleep and awake at the same minutes every day.",
    "pooled_astp": "Active bouts / active minutes over all valid days, with a bout across midnight as one.",
    "pooled_satp": "The same for rest.",
}
RHYTHM_TYPES = (
    dict.fromkeys(RHYTHM_COLUMNS, ColumnType.NUMBER)
    | dict.fromkeys(("rhythm_days", "m10_start_hour", "l5_start_hour", "nights"), ColumnType.INTEGER)
    | dict.fromkeys(("rhythm_channel", "night_source"), ColumnType.TEXT)
)


def period_rhythm(records: Iterable[DayRecord]) -> dict[str, Any]:
    """A value or None for each of `RHYTHM_COLUMNS`, from one person's records. Only valid days are used."""
    given = sorted(records, key=lambda record: record.date)
    valid = [record for record in given if record.valid]
    settled = [record for record in valid if not _travelled(record)]
    channel, means = hourly_means(settled)
    found = {"rhythm_days": int((~np.isnan(means)).any(axis=1).sum()), "rhythm_channel": channel}
    found |= (
        hourly_rhythm(means)
        | _nights(settled, given[0].date if given else dt.date.min)
        | _fragmentation(valid)
    )
    return {name: _tidy(found.get(name)) for name in RHYTHM_COLUMNS}


def _tidy(value: Any) -> Any:
    return round(float(value), 6) if isinstance(value, float) else value


def _travelled(record: DayRecord) -> bool:
    return any(abs(by) > _LARGEST_SHIFT_MINUTES for _, by in record.clock.shifts)


def hourly_means(records: Sequence[DayRecord]) -> tuple[str | None, Floats]:
    """The channel that most days have, and its mean a minute: a row for each date, NaN where unmeasured."""
    held = {
        "steps": [(record, record.hourly_steps) for record in records if record.hourly_steps],
        "counts": [(record, record.hourly_counts) for record in records if record.hourly_counts],
    }
    channel = max(held, key=lambda name: len(held[name]))
    if not (days := held[channel]):
        return None, np.empty((0, HOURS))
    places = [(record.date - days[0][0].date).days for record, _ in days]
    minutes = np.array([measured_hour_minutes(record) for record, _ in days], np.float64)
    means = np.full((places[-1] + 1, HOURS), np.nan)
    means[places] = [sums for _, sums in days] / np.where(minutes >= _FEWEST_HOUR_MINUTES, minutes, np.nan)
    return channel, means


def hourly_rhythm(hourly: ArrayLike) -> dict[str, Any]:
    """From 24 means for each of consecutive days, NaN where unknown. Empty if an hour is never known.

    Gaps are treated as in GGIR: they are left out of every sum, and no difference is taken across one.
    """
    means = np.asarray(hourly, np.float64).reshape(-1, HOURS)
    known = ~np.isnan(means)
    if not known.any(axis=0).all():
        return {}
    average_day = np.nanmean(means, axis=0)
    found = _extremes(average_day) | _cosinor(means, known)
    if np.ptp(means[known]):
        variance = np.mean((means[known] - average_day.mean()) ** 2)
        found["intradaily_variability"] = (
            np.nansum(np.diff(means.ravel()) ** 2) / (known.sum() - 1) / variance
        )
        if known.any(axis=1).sum() >= FEWEST_STABILITY_DAYS:
            found["interdaily_stability"] = average_day.var() / variance
    else:
        found["acrophase_hour"] = found["m10_start_hour"] = found["l5_start_hour"] = None
    return found


def _extremes(average_day: Floats) -> dict[str, Any]:
    """The windows wrap around midnight, and the earliest of equals stands."""
    ten, five = (
        average_day[(np.arange(HOURS)[:, None] + np.arange(hours)) % HOURS].mean(axis=1).round(9)
        for hours in (10, 5)
    )
    most, least = ten.max(), five.min()
    return {
        "m10": most,
        "m10_start_hour": int(ten.argmax()),
        "l5": least,
        "l5_start_hour": int(five.argmin()),
        "relative_amplitude": (most - least) / (most + least) if most else None,
    }


def _cosinor(means: Floats, known: NDArray[np.bool_]) -> dict[str, Any]:
    """Each hour is timed at its middle."""
    angles = np.broadcast_to(_ANGLES, means.shape)[known]
    design = np.column_stack([np.ones_like(angles), np.cos(angles), np.sin(angles)])
    mesor, cosine, sine = np.linalg.lstsq(design, means[known], rcond=None)[0]
    return {"mesor": mesor, "amplitude": math.hypot(cosine, sine), "acrophase_hour": _hour(cosine, sine)}


def _hour(cosine: float, sine: float) -> float:
    return round(math.atan2(sine, cosine) * HOURS / (2 * math.pi), 6) % HOURS


def mean_hour(hours: ArrayLike) -> float:
    """On the circle, so that 23:00 and 01:00 make midnight."""
    angles = 2 * np.pi * np.asarray(hours) / HOURS
    return _hour(np.cos(angles).mean(), np.sin(angles).mean())


def _nights(records: Sequence[DayRecord], first_date: dt.date) -> dict[str, Any]:
    sources = Counter(record.sleep_source for record in records if record.sleep_source)
    if not sources:
        return {"nights": 0}
    ((source, count),) = sources.most_common(1)
    nights = [record for record in records if record.sleep_source is source]
    edges = [
        [r.clock.wall_minute(at or 0) for at in (r.sleep_start_minute, r.sleep_end_minute)] for r in nights
    ]
    starts, ends = np.array(edges).T / 60
    midpoint = mean_hour((starts + ends) / 2)
    departures = ((starts + ends) / 2 - midpoint + HOURS / 2) % HOURS - HOURS / 2
    # The first day is compared with one that lies before the period.
    pairs = [
        record.regular_minutes for record in nights if record.regular_minutes and record.date > first_date
    ]
    return {
        "nights": count,
        "night_source": source.value,
        "sleep_start_hour": mean_hour(starts),
        "sleep_end_hour": mean_hour(ends),
        "sleep_midpoint_hour": midpoint,
        "sleep_midpoint_sd_minutes": 60 * departures.std(ddof=1) if count > 1 else None,
        "sleep_regularity_index": regularity_index(sum(p[0] for p in pairs), sum(p[1] for p in pairs)),
    }


def _fragmentation(records: Sequence[DayRecord]) -> dict[str, Any]:
    days = {record.date: Transitions(*record.transitions) for record in records if record.transitions}
    if not days:
        return {}
    total = Transitions(*map(sum, zip(*days.values(), strict=True)))
    joined = [day for date, day in days.items() if date - dt.timedelta(days=1) in days]
    pooled = total._replace(
        active_bouts=total.active_bouts - sum(day.active_continued for day in joined),
        rest_bouts=total.rest_bouts - sum(day.rest_continued for day in joined),
    )
    return dict(zip(("pooled_astp", "pooled_satp"), transition_chances(pooled), strict=True))
