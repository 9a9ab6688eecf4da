"""A calibration's results as rows, for the command line and the report."""

import datetime as dt
from collections.abc import Callable, Iterable
from typing import Any

from pacewire.cohort.calibration.agreement import Confusion
from pacewire.cohort.calibration.alignment import DayAlignment
from pacewire.cohort.calibration.results import LEAVE_ONE_OUT, Calibration
from pacewire_agent.measures.calibrated_model import LEVEL_NAMES

Rows = list[dict[str, Any]]


def dates_by_offset(alignments: Iterable[DayAlignment]) -> dict[str, list[dt.date]]:
    """The days used, under words for the ActiGraph's clock against the Fitbit's."""
    found: dict[str, list[dt.date]] = {}
    for day in alignments:
        if not day.left_out:
            offset = day.offset_minutes
            words = f"{abs(offset)} min {'ahead' if offset > 0 else 'behind'}" if offset else "in step"
            found.setdefault(words, []).append(day.date)
    return found


def headline_rows(calibration: Calibration) -> Rows:
    return [row for row in scheme_rows(calibration) if row["scheme"] == LEAVE_ONE_OUT]


def scheme_rows(calibration: Calibration) -> Rows:
    return [
        {
            "method": trial.method,
            "scheme": trial.scheme,
            **scores(trial.confusion),
            "kept": trial.method == calibration.model.method,
        }
        for trial in calibration.trials
    ]


def subset_rows(calibration: Calibration) -> Rows:
    return [
        {
            "features": " + ".join(name.removesuffix("_x10") for name in trial.channels),
            **scores(trial.confusion),
        }
        | {
            f"{name}_found_percent": share
            for name, share in zip(LEVEL_NAMES, trial.confusion.recalls, strict=True)
        }
        for trial in calibration.subsets
    ]


def offset_rows(calibration: Calibration) -> Rows:
    return [
        {
            "participant": wearer.participant,
            "date": day.date,
            "actigraph_ahead_minutes": day.offset_minutes,
            "correlation": day.correlation,
            "left_out": day.left_out,
        }
        for wearer in calibration.wearers
        for day in wearer.alignments
    ]


def scores(confusion: Confusion) -> dict[str, Any]:
    return {
        "minutes": confusion.minutes,
        "agreement_percent": confusion.agreement,
        "kappa": confusion.kappa,
        "mvpa_percent": confusion.mvpa,
        "actigraph_mvpa_percent": confusion.reference_mvpa,
    }


TABLES: dict[str, Callable[[Calibration], Rows]] = {
    "headline": headline_rows,
    "schemes": scheme_rows,
    "subsets": subset_rows,
    "offsets": offset_rows,
}
