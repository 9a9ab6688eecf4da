"""Bouts of activity and of rest, whose numbers give the chance of passing from one to the other (Di 2017)."""

import numpy as np
from numpy.typing import ArrayLike

from pacewire_agent.measures.arrays import as_values
from pacewire_agent.measures.jit import kernel
from pacewire_agent.minutes import MISSING, Values
from pacewire_agent.protocol.records import Transitions

# Where a minute becomes active.
ACTIVE_STEPS = 1
ACTIVE_HIP_COUNTS = 100
ACTIVE_WRIST_MAGNITUDE = 1853  # Koster et al. 2016, as in R's arctools


@kernel
def _count(values: Values, threshold: int, tallies: Values) -> None:
    """`values` begin with the minute before the day. The tallies are in the order of `Transitions`."""
    active_bouts = active_minutes = rest_bouts = rest_minutes = 0
    for t in range(len(values) - 1):
        before, value = values[t], values[t + 1]
        was_active, was_resting = before >= threshold, (before != MISSING) & (before < threshold)
        active, resting = value >= threshold, (value != MISSING) & (value < threshold)
        active_bouts += active & (not was_active)
        rest_bouts += resting & (not was_resting)
        active_minutes += active
        rest_minutes += resting
    if len(values) > 1 and values[0] != MISSING and values[1] != MISSING:
        tallies[4] = min(values[0], values[1]) >= threshold
        tallies[5] = max(values[0], values[1]) < threshold
    tallies[0], tallies[1] = active_bouts + tallies[4], active_minutes
    tallies[2], tallies[3] = rest_bouts + tallies[5], rest_minutes


def transitions_of(values: Values, threshold: int) -> Transitions | None:
    """`values` begin with the minute before the day, and are MISSING where a minute is left out."""
    tallies = np.zeros(6, np.int32)
    _count(values, threshold, tallies)
    found = Transitions(*tallies.tolist())
    return found if found.active_minutes or found.rest_minutes else None


def day_transitions(values: ArrayLike, threshold: int = ACTIVE_STEPS) -> Transitions | None:
    """Of one day's steps or counts. Give a minute to be left out as missing: it ends a bout."""
    return transitions_of(np.insert(as_values(values), 0, MISSING), threshold)
