"""Each minute's intensity level: 0 sedentary, 1 light, 2 moderate, 3 vigorous."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from pacewire_agent.measures.arrays import as_values, every_channel
from pacewire_agent.measures.jit import kernel
from pacewire_agent.minutes import MISSING, Channel, Values
from pacewire_agent.protocol.records import LevelSource
from pacewire_agent.protocol.settings import Placement

# Where light, moderate and vigorous begin.
VECTOR_MAGNITUDE_CUTS = (200, 2691, 6167)  # on the hip: Winfree and Dominick 2018
COUNT_CUTS = (100, 2020, 5999)  # on the hip: Troiano et al. 2008, and the usual sedentary limit
WRIST_MAGNITUDE_CUTS = (2860, 3941, 5613)  # Montoye et al. 2020
METS_X10_CUTS = (16, 30, 60)
# Steps a minute (Tudor-Locke et al. 2019). They serve a day's composition only, where nothing else does.
CADENCE_CUTS = (1, 100, 130)

# A minute's level comes from the first of these that was measured, and that suits the placement.
LEVEL_CHANNELS = (Channel.INTENSITY, Channel.VECTOR_MAGNITUDE, Channel.COUNTS, Channel.METS)
LEVEL_SOURCES = (
    LevelSource.DEVICE,
    LevelSource.HIP_VECTOR_MAGNITUDE,
    LevelSource.HIP_COUNTS,
    LevelSource.WRIST_VECTOR_MAGNITUDE,
    LevelSource.METS,
)
_CUTS = ((1, 2, 3), VECTOR_MAGNITUDE_CUTS, COUNT_CUTS, WRIST_MAGNITUDE_CUTS, METS_X10_CUTS)
_ON_HIP, _ON_WRIST, _ELSEWHERE = range(3)
PLACEMENTS = {"auto": _ON_HIP, "hip": _ON_HIP, "wrist": _ON_WRIST, "other": _ELSEWHERE}


@kernel
def mark_levels(
    channels: tuple[Values, Values, Values, Values],
    placement: int,
    levels: Values,
    sources: Values,
    first: int,
    end: int,
) -> None:
    """Write each minute's level, and the place of its source in `LEVEL_SOURCES`."""
    device, magnitude, counts, mets = channels
    for t in range(first, end):
        if device[t] != MISSING:
            value, source = device[t], 0
        elif placement != _ELSEWHERE and magnitude[t] != MISSING:
            value, source = magnitude[t], 1 if placement == _ON_HIP else 3
        elif placement == _ON_HIP and counts[t] != MISSING:
            value, source = counts[t], 2
        elif mets[t] != MISSING:
            value, source = mets[t], 4
        else:
            levels[t] = sources[t] = MISSING
            continue
        light, moderate, vigorous = _CUTS[source]
        levels[t], sources[t] = int(value >= light) + int(value >= moderate) + int(value >= vigorous), source


def intensity_levels(channels: Mapping[Channel, ArrayLike], placement: Placement = "hip") -> Values:
    """The device's own level, or else one from vector magnitude, counts or METs; MISSING with none."""
    if placement not in PLACEMENTS:
        raise ValueError(f"{placement!r} is not a placement. Use hip, wrist or other.")
    rows = every_channel(channels)
    device, magnitude, counts, mets = (rows[channel] for channel in LEVEL_CHANNELS)
    levels, sources = np.empty_like(device), np.empty_like(device)
    mark_levels((device, magnitude, counts, mets), PLACEMENTS[placement], levels, sources, 0, len(levels))
    return levels


def pa_minutes(steps: ArrayLike, threshold: int = 50) -> int:
    """Minutes of physical activity, as Cheung et al. 2018 count them."""
    return int(np.count_nonzero(as_values(steps) >= threshold))
