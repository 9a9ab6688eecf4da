"""PATX's two looks at compliance: the choice of a wear threshold, and whether it explains the labels."""

import datetime as dt
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy import stats

from pacewire.trends.adjust import adjust_p
from pacewire.trends.months import compliant_values, in_session, monthly_series
from pacewire.trends.patx import Label
from pacewire.trends.series import DailySeries, Floats
from pacewire.trends.settings import PatxSettings
from pacewire_agent.errors import AnalysisError

_GROUPS = ("rising", "falling", "none")


def wear_sweep(people: Mapping[str, DailySeries], settings: PatxSettings) -> list[dict[str, Any]]:
    """Rows of `SWEEP_COLUMNS`, from 100% to 0% in steps of 10.

    The elbow is the threshold that lies furthest above the straight line between the ends of the curve.
    """
    worn = [
        series.wear_minutes[in_session(series.dates, settings) & (series.wear_minutes > 0)]
        for series in people.values()
        if series.wear_minutes is not None
    ]
    wear = np.concatenate([[], *worn])
    if not len(wear):
        raise AnalysisError("No day in the terms has a wear time.", "Give a study, or a wear_minutes column.")
    percents = np.arange(100, -1, -10)
    minutes = percents * 1440 // 100
    days = np.array([np.count_nonzero(wear >= least) for least in minutes])
    elbow = np.argmax(days - np.linspace(days[0], days[-1], len(days)))
    return [
        {
            "wear_percent": int(percents[step]),
            "wear_minutes": int(minutes[step]),
            "days": int(days[step]),
            "eligible_percent": 100 * int(days[step]) / len(wear),
            "elbow": bool(step == elbow),
        }
        for step in range(len(percents))
    ]


def compliance_check(
    people: Mapping[str, DailySeries], labels: Mapping[str, Label], settings: PatxSettings
) -> Iterator[dict[str, Any]]:
    """Rows of `COMPLIANCE_COLUMNS`: Kruskal-Wallis on compliant days, for each month and for their mean."""
    days_by_month = {}
    for participant, series in people.items():
        if labels[participant].direction in _GROUPS or labels[participant].paper_direction in _GROUPS:
            months = monthly_series(series.dates, compliant_values(series, settings), settings)
            days_by_month[participant] = dict(zip(months.first_days, months.compliant_days, strict=True))
    if not days_by_month:
        raise AnalysisError("Nobody has a label, so there are no groups to compare.", "The labels say why.")
    months_seen: list[dt.date] = sorted({month for counts in days_by_month.values() for month in counts})
    days = np.array(
        [[counts.get(month, 0) for month in months_seen] for counts in days_by_month.values()], float
    )
    for name, field in (("valid", "direction"), ("paper", "paper_direction")):
        directions = np.array([getattr(labels[participant], field) for participant in days_by_month])
        rows = [
            {
                "labels": name,
                "month": month,
                **_kruskal_wallis({group: column[directions == group] for group in _GROUPS}),
            }
            for month, column in zip([None, *months_seen], [days.mean(axis=1), *days.T], strict=True)
        ]
        for row, adjusted in zip(rows, adjust_p([row["p"] for row in rows], "holm"), strict=True):
            yield row | {"p_adjusted": None if np.isnan(adjusted) else float(adjusted)}


def _kruskal_wallis(groups: dict[str, Floats]) -> dict[str, Any]:
    filled = [days for days in groups.values() if len(days)]
    row: dict[str, Any] = {
        name: float(np.median(days)) if len(days) else None for name, days in groups.items()
    }
    row |= {"people": sum(map(len, filled)), "h": None, "p": None, "reason": None}
    if len(filled) < 2:
        return row | {"reason": "fewer than two groups"}
    if np.ptp(np.concatenate(filled)) == 0:
        return row | {"reason": "everybody has the same number of days"}
    result = stats.kruskal(*filled)
    return row | {"h": float(result.statistic), "p": float(result.pvalue)}
