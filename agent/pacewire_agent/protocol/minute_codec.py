"""One day's raw minutes, without loss, for the studies that ask for them."""

import zlib
from collections.abc import Mapping, Sequence
from itertools import accumulate, pairwise

from pacewire_agent.protocol.channels import MINUTE_CHANNELS, Channel
from pacewire_agent.protocol.day_codec import MAX_DAY_MINUTES
from pacewire_agent.protocol.errors import MessageError
from pacewire_agent.protocol.varint import Reader, pack, zigzag

CHANNELS = tuple(channel.value for channel in Channel)
_DIFFERENCED = {channel.value for channel, declared in MINUTE_CHANNELS.items() if declared.drifts}
_MAX_BLOCK_BYTES = 5 * MAX_DAY_MINUTES
_RAW_DEFLATE = -15


def encode_minutes(channels: Mapping[str, Sequence[int]]) -> bytes:
    """Each channel holds one value for each elapsed minute of the day, and -1 where it has none."""
    body = b""
    for name, values in channels.items():
        if name in _DIFFERENCED:
            numbers = [zigzag(b - a) for a, b in pairwise((0, *values))]
        else:
            numbers = [value + 1 for value in values]
        block = zlib.compress(pack(numbers), 9, _RAW_DEFLATE)
        body += pack([CHANNELS.index(name), len(block)]) + block
    return body


def decode_minutes(body: bytes) -> dict[str, list[int]]:
    reader, channels = Reader(body), {}
    while not reader.done:
        index, block = reader.number(), reader.block()
        if index < len(CHANNELS):
            if CHANNELS[index] in channels:
                raise MessageError(f"The minutes hold {CHANNELS[index]} twice.")
            channels[CHANNELS[index]] = _decode_channel(CHANNELS[index], block)
    return channels


def _decode_channel(name: str, block: bytes) -> list[int]:
    inflater = zlib.decompressobj(_RAW_DEFLATE)
    try:
        reader = Reader(inflater.decompress(block, _MAX_BLOCK_BYTES))
    except zlib.error:
        raise MessageError(f"The {name} minutes are damaged.") from None
    numbers = []
    while not reader.done:
        numbers.append(reader.signed() if name in _DIFFERENCED else reader.number() - 1)
    values = list(accumulate(numbers)) if name in _DIFFERENCED else numbers
    if not inflater.eof or len(values) > MAX_DAY_MINUTES or min(values, default=0) < -1:
        raise MessageError(f"The {name} minutes are damaged or longer than any day.")
    return values
