"""Daily steps with no trend, for measuring error rates. Every series begins on a Monday."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.signal import lfilter

from pacewire.trends.series import Floats

MONDAY = dt.date(2024, 8, 5)


class Scenario(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def correlation(self) -> float: ...

    def draw(self, random: np.random.Generator, days: int, run: int) -> Floats: ...


@dataclass(frozen=True)
class Simulated:
    """Log-normal AR(1) days, 20% lower at weekends, tied by rounding to 100 steps, with 15% missing."""

    correlation: float
    log_sd: float = 0.56  # the median of real wearers

    @property
    def name(self) -> str:
        return f"simulated, r {self.correlation:g}, SD {self.log_sd:g}"

    def draw(self, random: np.random.Generator, days: int, run: int) -> Floats:
        shocks = random.normal(size=days)
        shocks[1:] *= np.sqrt(1 - self.correlation**2)
        logs = self.log_sd * lfilter([1], [1, -self.correlation], shocks)
        steps = np.round(8000 * np.exp(logs) * np.where(np.arange(days) % 7 >= 5, 0.8, 1), -2)
        return np.where(random.random(days) < 0.15, np.nan, steps)


@dataclass(frozen=True)
class Resampled:
    """Real days drawn at random from one person's own, taking each person in turn."""

    source: str
    people: Sequence[Floats]
    correlation: float = 0.0

    @property
    def name(self) -> str:
        return f"{self.source}, resampled"

    def draw(self, random: np.random.Generator, days: int, run: int) -> Floats:
        return random.choice(self.people[run % len(self.people)], days)


@dataclass(frozen=True)
class ShuffledBlocks:
    """One person's own 28-day blocks in random order: spells as lived, and no trend. People take turns."""

    source: str
    people: Sequence[Floats]
    correlation: float = 0.0

    @property
    def name(self) -> str:
        return f"{self.source}, blocks shuffled"

    def draw(self, random: np.random.Generator, days: int, run: int) -> Floats:
        """Empty if nobody has so many days."""
        able = [values for values in self.people if len(values) // 28 * 28 >= days]
        if not able:
            return np.empty(0)
        values = able[run % len(able)]
        return random.permutation(values[: len(values) // 28 * 28].reshape(-1, 28)).ravel()[:days]
