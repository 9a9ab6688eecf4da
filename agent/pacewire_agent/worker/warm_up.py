"""Running every kernel as the worker does, so that numba's cache is full before the first real minute."""

import datetime as dt
from typing import Any

from pacewire_agent.measures import Measurer
from pacewire_agent.measures.count_sleep import sleep_periods, sleep_scores
from pacewire_agent.presets.calibration_files import PRESETS, load_calibration
from pacewire_agent.protocol.settings import MeasureSettings, Settings, WearChoice
from pacewire_agent.sources.simulated import Wearer, simulate

_WEAR_RULES: tuple[WearChoice, ...] = ("auto", "zero-run")


def run_every_kernel() -> None:
    """Measure simulated days with both kinds of model, through a saved state."""
    recording = simulate(Wearer(), dt.date(2024, 1, 1), 3).recording
    calibration, days = load_calibration(next(iter(PRESETS))), list(recording.days())
    for rule in _WEAR_RULES:
        measures = MeasureSettings(wear_rule=rule, valid_day_minutes=1)
        settings = Settings(measures=measures, calibration=calibration, patterns=_one_pattern(measures))
        state = None
        for day in days:
            measurer = Measurer(settings, age=recording.age, state=state)
            measurer.add(day)
            state = measurer.save()
    # Only counts from a wrist reach these.
    for algorithm in ("cole-kripke", "sadeh"):
        sleep_periods(sleep_scores([0] * 10, algorithm))


def _one_pattern(measures: MeasureSettings) -> dict[str, Any]:
    ones = [1] * (measures.quantiles + 1)
    model = {"format": 1, "version": 1, "form": "diagonal"}
    return model | {"scales": ones, "means": [ones], "offsets": [0], "factors": [ones]}
