"""Turning a service's numbers into minute values."""

import codecs
from typing import TypeVar

import msgspec
import numpy as np
from numpy.typing import NDArray

from pacewire_agent.calendars import ONE_DAY, Calendar, dates_between
from pacewire_agent.errors import InputError
from pacewire_agent.minutes import MISSING, POSSIBLE_VALUES, Channel, Values

T = TypeVar("T")
# NaN where there is no measurement.
Measurements = NDArray[np.float64]
# Fitbit's name for the phone's own step counter.
PHONE_COUNTER = "MobileTrack"


class ReplyError(InputError):
    """A reply that is not what the service's documents promise."""


class NotMinuteData(ReplyError):
    """A sound reply whose points are longer than a minute."""


def decode_reply(content: bytes, shape: type[T], service: str) -> T:
    """Unknown members are passed over, and numbers may come as strings."""
    try:
        return msgspec.json.decode(content.removeprefix(codecs.BOM_UTF8), type=shape, strict=False)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise ReplyError(f"This is not a whole {service} reply ({error}).", "Download it again.") from None


def is_tracker(device_type: str, product: str) -> bool:
    """The sync of a scale or a phone says nothing about the wearable's minutes.

    The phone is listed as a tracker, and one whose battery is always empty.
    """
    return device_type != "SCALE" and product != PHONE_COUNTER


def whole_values(channel: Channel, measured: Measurements) -> tuple[Values, int]:
    """Round half up. Also returns how many values were impossible, and so became MISSING."""
    low, high = POSSIBLE_VALUES[channel]
    rounded = np.floor(measured + 0.5)
    possible = (rounded >= low) & (rounded <= high)
    impossible = np.count_nonzero(~possible & ~np.isnan(measured))
    return np.where(possible, rounded, MISSING).astype(np.int32), int(impossible)


def resting_kcal(kcal: Measurements) -> float | None:
    """A day's energy use per minute at rest: the lowest value that three minutes share, to within 1%.

    The plain minimum would not do, as a minute cut short by a sync holds less.
    """
    ordered = np.sort(kcal[kcal > 0])
    shared = np.flatnonzero(ordered[2:] <= ordered[:-2] * 1.01)
    return float(ordered[shared[0] + 1]) if len(shared) else None


def derive_mets_x10(
    kcal: Measurements, first_minute: int, calendar: Calendar, first_resting: float | None = None
) -> Measurements:
    """Each minute's total calories over its local day's resting calories, which is how Fitbit's METs go.

    `first_resting` is the first day's figure, where `kcal` holds too little of that day to find it.
    """
    mets = np.full(len(kcal), np.nan)
    for date in dates_between(calendar.date_of(first_minute), calendar.date_of(first_minute + len(kcal))):
        start, end = (max(calendar.day_start(day) - first_minute, 0) for day in (date, date + ONE_DAY))
        if resting := (start == 0 and first_resting) or resting_kcal(kcal[start:end]):
            mets[start:end] = np.where(kcal[start:end] > 0, 10 * kcal[start:end] / resting, np.nan)
    return mets
