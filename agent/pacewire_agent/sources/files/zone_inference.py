"""The time zone of a Takeout export that does not name one.

Two things give a day's offset from UTC away: steps (in UTC) line up with calories (on the wall clock)
at only one shift, and each heart-rate file is cut at local midnight.
"""

import datetime as dt
from collections.abc import Mapping
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from pacewire_agent.calendars import utc_datetime, zone_changes
from pacewire_agent.protocol.records import ORDINARY_DAY_MINUTES as DAY
from pacewire_agent.sources.files.intake import Numbers
from pacewire_agent.tables.dates import DAY_SECONDS, EPOCH

_OFFSETS = np.arange(-12 * 60, 14 * 60 + 1, 15)
_LEAST_CORRELATION = 0.6
_LEAST_LEAD = 0.1  # over the next best shift
_LEAST_ACTIVE_MINUTES = 10
_LEAST_AGREEMENT = 0.8
_REGIONS = ("Europe/", "America/", "Australia/", "Asia/", "Africa/", "Pacific/", "Atlantic/", "Indian/")

# Minutes ahead of UTC, by the UTC minute of local noon.
Evidence = dict[int, int]


def offsets_from_calories(first_minute: int, utc_steps: Numbers, wall_calories: Numbers) -> Evidence:
    """Both arrays begin at `first_minute`, a midnight, each on its own clock."""
    evidence = {}
    padded = np.pad(np.nan_to_num(utc_steps), DAY)
    windows = np.lib.stride_tricks.sliding_window_view(padded, DAY)
    for start in range(0, len(wall_calories) - DAY + 1, DAY):
        calories = wall_calories[start : start + DAY].astype(np.float64)
        if np.isnan(calories).all() or np.nanmin(calories) == np.nanmax(calories):
            continue
        effort = np.nan_to_num(calories - np.nanmean(calories))
        steps = windows[DAY + start - _OFFSETS]
        correlations = steps @ effort / (steps.std(axis=1) * effort.std() * DAY + 1e-9)
        second, best = np.argsort(correlations)[-2:]
        if (
            correlations[best] >= max(_LEAST_CORRELATION, correlations[second] + _LEAST_LEAD)
            and np.count_nonzero(steps[best]) >= _LEAST_ACTIVE_MINUTES
        ):
            evidence[first_minute + start + DAY // 2 - int(_OFFSETS[best])] = int(_OFFSETS[best])
    return evidence


def offsets_from_day_files(day_files: Mapping[dt.date, tuple[int, int]]) -> Evidence:
    """Only a file that fills its day leaves just one offset possible."""
    evidence = {}
    for date, (first_second, last_second) in day_files.items():
        midnight = (date - EPOCH).days * DAY_SECONDS
        starts = midnight - _OFFSETS * 60
        fitting = _OFFSETS[(starts <= first_second) & (last_second < starts + DAY_SECONDS)]
        if len(fitting) == 1:
            evidence[midnight // 60 + DAY // 2 - int(fitting[0])] = int(fitting[0])
    return evidence


def days_agreeing(zone: str, evidence: Evidence) -> int:
    rules = ZoneInfo(zone)
    return sum(
        utc_datetime(minute).astimezone(rules).utcoffset() == dt.timedelta(minutes=offset)
        for minute, offset in evidence.items()
    )


def fits(zone: str, evidence: Evidence) -> bool:
    return days_agreeing(zone, evidence) >= _LEAST_AGREEMENT * len(evidence)


def best_zone(evidence: Evidence) -> str | None:
    """Of the zones that fit the most days, one with the fewest clock changes. None if none fits well."""
    if not evidence:
        return None
    zones = sorted(zone for zone in available_timezones() if zone.startswith(_REGIONS))
    sample = dict(sorted(evidence.items())[:: len(evidence) // 12 + 1])
    scores = {
        zone: days_agreeing(zone, evidence) for zone in zones if days_agreeing(zone, sample) * 2 > len(sample)
    }
    best = [zone for zone, score in scores.items() if score == max(scores.values())]
    if not best or not fits(best[0], evidence):
        return None
    first, end = min(evidence), max(evidence) + 1
    # Names such as Australia/ACT are old aliases, which people do not know.
    return min(best, key=lambda zone: (len(zone_changes(zone, first, end)), zone.split("/")[-1].isupper()))


def describe(zone: str, first_minute: int, end_minute: int) -> str:
    """Many zones share these offsets, so the offsets are what is known."""
    (_, first), *later = zone_changes(zone, first_minute, end_minute)
    changes = [f"{_named(by)} from {utc_datetime(minute + by).date()}" for minute, by in later[:3]]
    return ", then ".join([_named(first), *changes]) + (" and so on" if len(later) > 3 else "")


def _named(offset_minutes: int) -> str:
    return dt.timezone(dt.timedelta(minutes=offset_minutes)).tzname(None)
