"""What a calibration found, in a form that can be stored and drawn."""

import datetime as dt

from msgspec import Struct

from pacewire.cohort.calibration.agreement import Confusion
from pacewire.cohort.calibration.alignment import DayAlignment
from pacewire_agent.measures.calibrated_model import CalibrationModel

# The Fitbit's own levels, which every model is set beside.
DEVICE = "fitbit"

LEAVE_ONE_OUT = "leave-one-person-out"
SCHEMES = {
    LEAVE_ONE_OUT: "Each person is scored by a model trained on the others",
    "random-quarter": "A random 25% of minutes train, and the other 75% test",
    "first-week": "Each person's first 7 days train, and their later days test",
    "balanced-first-week": "As many minutes of each level from the first 7 days train, and later days test",
    "all": "All minutes train, and the same minutes test",
}


class Trial(Struct, frozen=True):
    """One method under one scheme, scored on that scheme's test minutes."""

    method: str
    scheme: str
    channels: tuple[str, ...]
    confusion: Confusion


class DailyMvpa(Struct, frozen=True):
    """Among the day's minutes that were worn on both devices."""

    date: dt.date
    actigraph: int
    fitbit: int | None
    calibrated: int


class WearerResult(Struct, frozen=True, kw_only=True):
    """Calibrated levels come from a model that was trained without this person."""

    participant: str
    alignments: tuple[DayAlignment, ...]
    days: tuple[DailyMvpa, ...] = ()
    fitbit: Confusion | None = None
    calibrated: Confusion | None = None
    body: dict[str, float] = {}  # such as height, weight and BMI


class Calibration(Struct, frozen=True, kw_only=True):
    model: CalibrationModel  # trained on everybody
    reason: str  # why this method
    seed: int
    trials: tuple[Trial, ...]
    # Naive Bayes on every subset of the features, leaving one person out.
    subsets: tuple[Trial, ...]
    # Minutes by the ActiGraph's, the Fitbit's and the calibrated level, in that order of significance.
    three_way: tuple[int, ...]
    # The only part that concerns single people.
    wearers: tuple[WearerResult, ...]

    def headline(self, method: str) -> Confusion | None:
        """Leaving one person out. None for the Fitbit's own levels when its files have none."""
        found = (t.confusion for t in self.trials if (t.method, t.scheme) == (method, LEAVE_ONE_OUT))
        return next(found, None)
