"""One wearer's two recordings as pairs of minutes: aligned, worn on both, and each used once."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from msgspec import structs
from numpy.typing import NDArray

from pacewire.cohort.calibration.alignment import MAX_OFFSET_MINUTES, DayAlignment, align_day
from pacewire_agent.errors import AnalysisError
from pacewire_agent.measures import intensity_levels, worn_minutes
from pacewire_agent.measures.calibrated_model import UNITS
from pacewire_agent.minutes import MISSING, Channel, DayMinutes, Recording, Series, Values
from pacewire_agent.protocol.records import WearRule

FEATURE_CHANNELS = tuple(map(Channel, UNITS))
# The paper's valid day: 8 hours of ActiGraph wear.
VALID_DAY_MINUTES = 480

_WORDS = {Channel.METS: "METs", Channel.VECTOR_MAGNITUDE: "three-axis counts"}


@dataclass(frozen=True, eq=False)
class PairedDay:
    fitbit: DayMinutes
    paired: NDArray[np.bool_]  # the Fitbit's minutes that have a partner
    reference: Values  # the ActiGraph's Freedson VM3 level in each of those


@dataclass(frozen=True, eq=False)
class Wearer:
    participant: str
    days: tuple[PairedDay, ...]
    alignments: tuple[DayAlignment, ...]  # of every day that both devices were worn on, used or not


def pair_minutes(
    fitbit: Recording,
    actigraph: Recording,
    channels: Sequence[Channel] = FEATURE_CHANNELS,
    max_offset_minutes: int = MAX_OFFSET_MINUTES,
) -> Wearer:
    """`channels` are those of the Fitbit's that a model is to use."""
    _require(fitbit, "Fitbit", [Channel.STEPS, *channels], "Export it too, or choose others with --feature.")
    _require(
        actigraph, "ActiGraph", [Channel.STEPS, Channel.VECTOR_MAGNITUDE], "Export three axes and steps."
    )
    if actigraph.placement not in ("auto", "hip"):
        problem = (
            f"The ActiGraph of {actigraph.participant} was not worn on the hip, where its cut points hold."
        )
        raise AnalysisError(problem, "Leave that person out.")
    # Wear is judged on whole recordings, as runs cross midnight. Movement on any axis shows wear.
    fitbit_steps = _worn_only(fitbit, Channel.STEPS, WearRule.ZERO_RUN)
    magnitude = _worn_only(actigraph, Channel.VECTOR_MAGNITUDE, WearRule.TROIANO)
    counted = actigraph.channels[Channel.STEPS].between(magnitude.first_minute, magnitude.end_minute)
    steps = Series(magnitude.first_minute, np.where(magnitude.values == MISSING, magnitude.values, counted))

    days, alignments, taken_through = [], [], magnitude.first_minute
    for day in fitbit.days():
        start = fitbit.calendar.day_start(day.date)
        own = Series(start, fitbit_steps.between(start, start + day.received_minutes))
        if not _both_worn(day.date, own, steps, actigraph):
            continue
        found = align_day(day.date, own, steps, max_offset_minutes)
        if found.offset_minutes is not None:
            first, end = start + found.offset_minutes, own.end_minute + found.offset_minutes
            partners = magnitude.between(first, end)
            # Where the offset falls, yesterday has already used the first of these minutes.
            partners[: max(taken_through - first, 0)] = MISSING
            paired_day = _pair_day(day, own.values, partners, channels)
            if isinstance(paired_day, PairedDay):
                days.append(paired_day)
                taken_through = end
            else:
                found = structs.replace(found, left_out=paired_day)
        alignments.append(found)
    return Wearer(fitbit.participant, tuple(days), tuple(alignments))


def _require(recording: Recording, device: str, channels: Sequence[Channel], fix: str) -> None:
    for channel in channels:
        if channel not in recording.channels:
            name = _WORDS.get(channel, channel.value)
            raise AnalysisError(f"The {device} files of {recording.participant} have no minute {name}.", fix)


def _worn_only(recording: Recording, channel: Channel, rule: WearRule) -> Series:
    series = recording.channels[channel]
    worn = worn_minutes(rule, {channel: series.values})
    return Series(series.first_minute, np.where(worn, series.values, np.int32(MISSING)))


def _both_worn(date: dt.date, fitbit: Series, steps: Series, actigraph: Recording) -> bool:
    same_date = steps.between(*(actigraph.calendar.day_start(date + dt.timedelta(n)) for n in (0, 1)))
    return bool((fitbit.values > 0).any() and (same_date > 0).any())


def _pair_day(
    day: DayMinutes, steps: Values, magnitude: Values, channels: Sequence[Channel]
) -> PairedDay | str:
    """The day, or why it is left out."""
    paired = magnitude != MISSING
    if paired.sum() < VALID_DAY_MINUTES:
        return f"the ActiGraph was worn for {paired.sum()} minutes, under {VALID_DAY_MINUTES}"
    paired &= steps != MISSING
    for channel in channels:
        paired &= day.channels.get(channel, MISSING) != MISSING
    if not paired.any():
        return "the Fitbit's files lack a feature"
    return PairedDay(day, paired, intensity_levels({Channel.VECTOR_MAGNITUDE: magnitude[paired]}))
