"""The whole days of minute steps that the error table is made from."""

import datetime as dt
from collections.abc import Iterable, Iterator
from itertools import groupby

from numpy.typing import ArrayLike

from pacewire.cohort.progress import Progress, silent
from pacewire.store.days import read_minutes
from pacewire.study import Study
from pacewire_agent.minutes import Channel, Recording

StepDay = tuple[str, dt.date, ArrayLike]


def stored_step_days(study: Study, progress: Progress = silent) -> Iterator[StepDay]:
    """Valid or not, as the question is how well the quantiles draw a day."""
    for participant, days in groupby(read_minutes(study), key=lambda day: day[0]):
        progress(f"Coarsening the minutes of {participant}")
        for _, date, clock, channels in days:
            if Channel.STEPS in channels and not (clock and clock.shifts):
                yield participant, date, channels[Channel.STEPS]


def recorded_step_days(recordings: Iterable[Recording], progress: Progress = silent) -> Iterator[StepDay]:
    for recording in recordings:
        progress(f"Coarsening the minutes of {recording.participant}")
        for day in recording.days():
            if Channel.STEPS in day.channels and not day.clock.shifts:
                yield recording.participant, day.date, day.channels[Channel.STEPS]
