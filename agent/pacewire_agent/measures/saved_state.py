"""A stream's state as bytes: a format number, then deflated MessagePack."""

import zlib
from typing import Any

import numpy as np
from msgspec import MsgspecError, msgpack, structs
from numpy.typing import NDArray

from pacewire_agent.errors import StoreError
from pacewire_agent.measures.stream import Basis, State
from pacewire_agent.measures.tape import ROWS

# Raise it whenever the state's layout or the meaning of a measure changes.
FORMAT = 4

_ARRAY_TYPES = (np.dtype("<i4"), np.dtype("<i8"))
_FIX = "Compute the days again from their minutes."


def encode_state(state: State) -> bytes:
    received = structs.replace(state, tape=state.tape[:, : state.taken])
    return bytes([FORMAT]) + zlib.compress(msgpack.encode(received, enc_hook=_encode_array))


def decode_state(saved: bytes, basis: Basis) -> State:
    if saved[:1] != bytes([FORMAT]):
        raise StoreError("The measures were saved by another version of Pacewire.", _FIX)
    try:
        state = msgpack.decode(zlib.decompress(saved[1:]), type=State, ext_hook=_decode_array)
    except (zlib.error, MsgspecError, ValueError):
        raise StoreError("The saved measures are damaged.", _FIX) from None
    if len(state.tape) != ROWS:
        raise StoreError("The measures were saved by a version of Pacewire with other channels.", _FIX)
    if state.basis != basis:
        raise StoreError("The measures were saved under other settings.", _FIX)
    return state


def _encode_array(array: NDArray[Any] | np.generic) -> Any:
    if isinstance(array, np.generic):  # Kernels return these when they run uncompiled.
        return array.item()
    # All the low bytes first, then the next, and so on: small numbers then deflate to about a byte each.
    # Adding one turns MISSING into zeros.
    planes = (array.ravel() + 1).view(np.uint8).reshape(-1, array.itemsize).T
    return msgpack.Ext(_ARRAY_TYPES.index(array.dtype), msgpack.encode((array.shape, planes.tobytes())))


def _decode_array(code: int, data: memoryview) -> NDArray[Any]:
    shape, packed = msgpack.decode(data, type=tuple[list[int], bytes])
    dtype = _ARRAY_TYPES[code]
    planes = np.frombuffer(packed, np.uint8).reshape(dtype.itemsize, -1)
    return planes.T.flatten().view(dtype).reshape(shape) - 1
