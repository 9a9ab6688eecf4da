"""NHANES 2005-2006 minutes: National Center for Health Statistics, with tables by Andrew Leroux."""

import datetime as dt
from collections.abc import Iterator

import numpy as np
import pandas as pd

from benchmarks.harness import shared
from pacewire_agent.calendars import Calendar
from pacewire_agent.minutes import MISSING, Channel, Recording, Series, Values

_MINUTES = [f"MIN{minute}" for minute in range(1, 1441)]
# The survey gives weekdays and no dates.
_A_SUNDAY = dt.date(2006, 1, 1)


def table(name: str) -> pd.DataFrame:
    return pd.read_csv(shared(f"data/nhanes-2005-2006/{name}"))


def reliable_recordings() -> Iterator[Recording]:
    """Counts of the people whose recording the survey marks as reliable and in calibration."""
    for person, days in table("counts.csv.xz").query("PAXSTAT == 1 and PAXCAL == 1").groupby("SEQN"):
        days = days.sort_values("DAY")
        first = Calendar().day_start(_A_SUNDAY + dt.timedelta(days=int(days.PAXDAY.iloc[0]) - 1))
        counts = Series(first, days[_MINUTES].fillna(MISSING).to_numpy(np.int32).ravel())
        yield Recording(
            participant=str(person), channels={Channel.COUNTS: counts}, synced_through=counts.end_minute
        )


def worn_counts(days: pd.DataFrame) -> list[Values]:
    """For each SEQN and DAY, the counts in the minutes that the published flags mark as worn."""
    counts = days[["SEQN", "DAY"]].merge(table("counts.csv.xz"))
    weekdays = counts[["SEQN", "PAXDAY"]].rename(columns={"PAXDAY": "WEEKDAY"})
    flags = weekdays.merge(table("wear_flags.csv.xz"))
    both = zip(counts[_MINUTES].to_numpy(), flags[_MINUTES].to_numpy(), strict=True)
    return [values[worn == 1].astype(np.int32) for values, worn in both]
