"""Simulated data to try things on."""

import datetime as dt
from functools import cache

import numpy as np
import pandas as pd

from pacewire.analyses.results import Result
from pacewire.api.frames import Remarks, as_frame
from pacewire_agent import measures
from pacewire_agent.minutes import MISSING, Channel
from pacewire_agent.protocol.day_rows import DAY_COLUMNS, day_row
from pacewire_agent.protocol.settings import MeasureSettings, Settings
from pacewire_agent.sources.simulated import Wearer, cohort, simulate

_FIRST_DATE = dt.date(2025, 1, 6)
_PEOPLE, _DAYS, _RECORDED_DAYS = 12, 182, 7
_SIMULATED = "These data are simulated."


def example_days() -> pd.DataFrame:
    """Half a year of twelve simulated people, as `summarize` would give it.

    Two decline slowly, two drop suddenly, two improve, one stops wearing the tracker, and five are steady.

    Returns
    -------
    DataFrame
        A row for each participant and date, the same at every call. ``attrs["stories"]`` says who does what.

    Examples
    --------
    >>> pacewire.example_days().participant.nunique()
    12
    """
    return _example_days().copy()


@cache
def _example_days() -> pd.DataFrame:
    settings, wearers = Settings(measures=MeasureSettings(segments="off")), cohort(_PEOPLE, _DAYS)
    rows = (
        day_row(wearer.participant, record)
        for wearer in wearers
        for record in measures.summarize(simulate(wearer, _FIRST_DATE, _DAYS).recording, settings)
    )
    frame = as_frame(Result(rows, DAY_COLUMNS), Remarks([_SIMULATED]))
    frame.attrs["stories"] = {wearer.participant: wearer.story.value for wearer in wearers}
    return frame


def example_recording() -> pd.DataFrame:
    """A simulated week of one 45-year-old's minutes, for `summarize`.

    Returns
    -------
    DataFrame
        ``participant``, ``time``, ``steps`` and ``heart_rate``. There is no heart rate while the tracker is
        off the wrist.

    Examples
    --------
    >>> pacewire.example_recording().shape
    (10080, 4)
    """
    wearer = Wearer(days_off_share=0)
    days = list(simulate(wearer, _FIRST_DATE, _RECORDED_DAYS).recording.days())
    steps, heart_rate = (
        np.concatenate([day.channels[channel] for day in days])
        for channel in (Channel.STEPS, Channel.HEART_RATE)
    )
    frame = pd.DataFrame(
        {
            "participant": wearer.participant,
            "time": pd.date_range(_FIRST_DATE, periods=len(steps), freq="min"),
            "steps": steps,
            "heart_rate": np.where(heart_rate == MISSING, np.nan, heart_rate),
        }
    )
    frame.attrs["remarks"] = [_SIMULATED]
    return frame
