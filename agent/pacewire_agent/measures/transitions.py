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
    previous = MISSING
    for t in range(1, len(values)):
        state = MISSING if values[t] == MISSING else int(values[t] < threshold)
        if state != MISSING:
            tallies[2 * state] += state != previous
            tallies[2 * state + 1] += 1
            if t == 1 and values[0] != MISSING and int(values[0] < threshold) == state:
                tallies[4 + state] = 1
        previous = state


def transitions_of(values: Values, threshold: int) -> Transitions | None:
    """`values` begin with the minute before the day, and are MISSING where a minute is left out."""
    tallies = np.zeros(6, np.int32)
    _count(values, threshold, tallies)
    found = Transitions(*tallies.tolist())
    return found if found.active_minutes or found.rest_minutes else None


def day_transitions(values: ArrayLike, threshold: int = ACTIVE_STEPS) -> Transitions | None:
    """Of one day's steps or counts. Give a minute to be left out as missing: it ends a bout."""
    return transitions_of(np.insert(as_values(values), 0, MISSING), threshold)
