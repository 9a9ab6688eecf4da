"""The real days on which the methods' error rates are measured."""

from pathlib import Path

import numpy as np

from pacewire.analyses.daily.reading import Choices, read_daily
from pacewire.trends.series import Floats
from pacewire.trends.settings import WORSE_WHEN_HIGHER
from pacewire.trends.wear import BARELY_WORN_STEPS
from pacewire_agent.errors import AnalysisError
from pacewire_agent.tables import ReadOptions

_FEWEST_REAL_DAYS = 28


def real_series(path: Path, value: str | None, reading: ReadOptions) -> list[Floats]:
    """The days that count, of each person who has enough of them."""
    daily = read_daily([path], Choices(value=value, keep_barely_worn=True, reading=reading))
    if daily.measure in WORSE_WHEN_HIGHER:
        raise AnalysisError(
            f"The yardsticks are for falls, and {daily.name} is watched for a rise.", "Choose another."
        )
    least = BARELY_WORN_STEPS if daily.measure == "steps" else -np.inf
    everybody = (series.values for series in daily.testable(daily.trends.min_wear_share).values())
    people = [
        np.where(days >= least, days, np.nan)
        for days in everybody
        if np.sum(days >= least) >= _FEWEST_REAL_DAYS
    ]
    if not people:
        raise AnalysisError(
            f"Nobody in {path} has {_FEWEST_REAL_DAYS} days that count.", "Give longer series."
        )
    return people
