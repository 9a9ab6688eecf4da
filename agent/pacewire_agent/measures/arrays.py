"""The one array type that kernels take, so that each compiles once."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pacewire_agent.minutes import MISSING, Channel, Values

Flags = NDArray[np.bool_]

if TYPE_CHECKING:
    SavedArray = NDArray[Any]
else:
    # In a saved state. msgspec hands a field to its extension hook only if the field is untyped.
    SavedArray = Any


def as_values(values: ArrayLike) -> Values:
    """Whole numbers, one a minute. NaN, None and negative numbers become MISSING."""
    array = np.asarray(values)
    if array.ndim != 1:
        raise ValueError(f"Expected one value a minute, not an array of shape {array.shape}.")
    if array.dtype.kind not in "iub":
        array = np.nan_to_num(array.astype(np.float64), nan=MISSING)
        if (array != np.floor(array)).any():
            raise ValueError("Minute values must be whole numbers.")
    if array.max(initial=0) > np.iinfo(np.int32).max:
        raise ValueError("Minute values must fit in 32 bits.")
    return np.where(array < 0, np.int32(MISSING), array).astype(np.int32)


def every_channel(channels: Mapping[Channel, ArrayLike]) -> dict[Channel, Values]:
    """The given channels, and the others as MISSING throughout."""
    given = {channel: as_values(values) for channel, values in channels.items()}
    lengths = {len(values) for values in given.values()}
    if len(lengths) > 1:
        raise ValueError(f"The channels differ in length: {sorted(lengths)}.")
    absent = np.full(max(lengths, default=0), MISSING, np.int32)
    return {channel: given.get(channel, absent) for channel in Channel}
