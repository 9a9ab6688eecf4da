"""Simulated daily steps with long memory, for measuring the alarm where there are no real days."""

from dataclasses import dataclass

import numpy as np

from pacewire.trends.series import Floats
from pacewire.trends.simulation import Simulated
from pacewire_agent.sources.simulated import WANDER_SD, wandering_level


@dataclass(frozen=True)
class Wandering:
    """`Simulated` days around a level that has long memory, as the simulated wearers' does."""

    correlation: float = 0.15
    name: str = "simulated, with long memory"

    def draw(self, random: np.random.Generator, days: int, run: int) -> Floats:
        noise_sd = random.uniform(0.28, 0.45)
        level = wandering_level(random, days, WANDER_SD)
        return np.asarray(Simulated(self.correlation, noise_sd).draw(random, days, run) * np.exp(level))
