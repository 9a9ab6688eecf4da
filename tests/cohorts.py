"""Days whose patterns are known, quick to make, and the real days of fitabase-2016."""

from functools import cache

import numpy as np
import pandas as pd

from pacewire_agent.measures import quantile_minutes
from tests.studies import day
from tests.support import shared

# Usual steps and the middle of the day's activity, least active first.
KINDS = ((4000, 540), (8000, 1080), (12000, 780))


def day_of_kind(rng, date, kind, k=19, **fields):
    steps, middle = KINDS[kind]
    times = np.sort(middle + np.linspace(-200, 200, k) + rng.normal(0, 15) + rng.normal(0, 6, k))
    steps = int(rng.normal(steps, 600))
    quantiles = tuple(int(time) for time in times)
    usual = {"quantile_minutes": quantiles, "midday_minute": quantiles[k // 2], "pa_minutes": steps // 150}
    return day(date, steps, **usual | fields)


def known_cohort(people=9, days=28, k=19):
    """Records by participant. Person n has kind n % 3 on weekdays; everyone has kind 2 at weekends."""
    rng = np.random.default_rng(0)
    return {
        f"P{person}": [day_of_kind(rng, date, 2 if date % 7 > 4 else person % 3, k) for date in range(days)]
        for person in range(people)
    }


def pairs(cohort):
    return [(participant, record) for participant, records in cohort.items() for record in records]


@cache
def fitabase_minutes():
    """A row for each of the 827 complete days with steps."""
    table = pd.read_csv(shared("data/fitabase-2016/minuteStepsNarrow_merged.csv.xz"))
    dates = [stamp[: stamp.index(" ")] for stamp in table.ActivityMinute]
    days = (
        steps.to_numpy() for _, steps in table.assign(date=dates).groupby(["Id", "date"], sort=False).Steps
    )
    return np.array([steps for steps in days if len(steps) == 1440 and steps.any()])


def fitabase_features():
    return np.array([[steps.sum(), *quantile_minutes(steps)] for steps in fitabase_minutes()], float)
