"""A wearable's time as true time. No I/O and no clock; all times are seconds since 1970."""

import math

from msgspec import Struct

# Watch crystals are good to about 20 parts in a million, and one Bangle.js gained 115.
_MOST_DRIFT = 300e-6
_SLACK_SECONDS = 120
# Over less than this, the link's delay outweighs the drift.
_RATE_SECONDS = 3 * 3600


class Reading(Struct, frozen=True, array_like=True):
    """What the wearable's clock showed at a known moment."""

    shown: float
    true: float

    @property
    def error(self) -> float:
        return self.shown - self.true


class Stretch(Struct, frozen=True, array_like=True):
    """A span of the wearable's time in which its clock ran without a break."""

    first: float
    last: float
    anchor: Reading
    rate: float  # seconds gained for each second shown

    def true_minute(self, shown: float) -> int:
        """Give the middle of a minute, so that it goes whole to the true minute that it overlaps most."""
        return math.floor((shown - self.anchor.error - (shown - self.anchor.shown) * self.rate) / 60)


def is_drift(opened: Reading, closed: Reading) -> bool:
    """Whether a clock that never stopped or jumped explains the two readings."""
    return abs(closed.error - opened.error) <= _SLACK_SECONDS + _MOST_DRIFT * abs(closed.true - opened.true)


def between(opened: Reading, closed: Reading) -> Stretch:
    # A small jump between two close readings is no rate, and must not be carried beyond them.
    rate = (closed.error - opened.error) / max(closed.shown - opened.shown, 10 * _SLACK_SECONDS)
    return Stretch(opened.shown, closed.shown, opened, rate)


def usual_rate(opened: Reading, closed: Reading, known: float) -> float:
    """The rate to assume where only one reading is left, as after a flat battery."""
    rate = between(opened, closed).rate
    return rate if closed.true - opened.true >= _RATE_SECONDS and abs(rate) <= _MOST_DRIFT else known
