"""Each minute's intensity level: 0 sedentary, 1 light, 2 moderate, 3 vigorous."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from pacewire_agent.measures.arrays import as_values, every_channel
from pacewire_agent.measures.jit import kernel
from pacewire_agent.minutes import MISSING, Channel, Values

# Where light, moderate and vigorous begin.
VECTOR_MAGNITUDE_CUTS = (200, 2691, 6167)  # Winfree and Dominick 2018
COUNT_CUTS = (100, 2020, 5999)  # Troiano et al. 2008, and the usual sedentary limit
METS_X10_CUTS = (16, 30, 60)

# A minute's level comes from the first of these that was measured.
LEVEL_CHANNELS = (Channel.INTENSITY, Channel.VECTOR_MAGNITUDE, Channel.COUNTS, Channel.METS)


@kernel
def mark_levels(
    device: Values, magnitude: Values, counts: Values, mets: Values, levels: Values, first: int, end: int
) -> None:
    for t in range(first, end):
        if device[t] != MISSING:
            levels[t] = min(device[t], 3)
            continue
        if magnitude[t] != MISSING:
            value, cuts = magnitude[t], VECTOR_MAGNITUDE_CUTS
        elif counts[t] != MISSING:
            value, cuts = counts[t], COUNT_CUTS
        else:
            value, cuts = mets[t], METS_X10_CUTS
        levels[t] = (
            MISSING if value == MISSING else (value >= cuts[0]) + (value >= cuts[1]) + (value >= cuts[2])
        )


def intensity_levels(channels: Mapping[Channel, ArrayLike]) -> Values:
    """The device's own level, or else one from vector magnitude, counts or METs; MISSING with none."""
    rows = every_channel(channels)
    device, magnitude, counts, mets = (rows[channel] for channel in LEVEL_CHANNELS)
    levels = np.empty_like(device)
    mark_levels(device, magnitude, counts, mets, levels, 0, len(levels))
    return levels


def pa_minutes(steps: ArrayLike, threshold: int = 50) -> int:
    """Minutes of physical activity, as Cheung et al. 2018 count them."""
    return int(np.count_nonzero(as_values(steps) >= threshold))
