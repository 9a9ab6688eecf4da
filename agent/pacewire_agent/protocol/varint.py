"""Unsigned LEB128 integers, the only number format in a day record."""

from collections.abc import Iterable

from pacewire_agent.protocol.errors import MessageError

# Fits every SQL INTEGER column, so a number that decodes can always be stored.
MAX_VALUE = 2**31 - 1


def pack(values: Iterable[int]) -> bytes:
    packed = bytearray()
    for value in values:
        if not 0 <= value <= MAX_VALUE:
            raise MessageError(f"{value} does not fit a record, whose numbers run from 0 to {MAX_VALUE}.")
        while value > 0x7F:
            packed.append(value & 0x7F | 0x80)
            value >>= 7
        packed.append(value)
    return bytes(packed)


def zigzag(value: int) -> int:
    """Fold a signed number so that small ones stay small: 0, -1, 1, -2 become 0, 1, 2, 3."""
    return 2 * value if value >= 0 else -2 * value - 1


def unzigzag(value: int) -> int:
    return -(value + 1) // 2 if value & 1 else value // 2


class Reader:
    def __init__(self, data: bytes) -> None:
        self._data = data
        self._at = 0

    @property
    def done(self) -> bool:
        return self._at >= len(self._data)

    def number(self) -> int:
        data, at = self._data, self._at
        try:
            byte = data[at]
            value, shift = byte & 0x7F, 7
            while byte > 0x7F and shift < 35:
                at += 1
                byte = data[at]
                value |= (byte & 0x7F) << shift
                shift += 7
        except IndexError:
            raise MessageError("The record ends in the middle of a number.") from None
        if byte > 0x7F or value > MAX_VALUE:
            raise MessageError(f"A number in the record is above {MAX_VALUE}.")
        self._at = at + 1
        return value

    def signed(self) -> int:
        return unzigzag(self.number())

    def block(self) -> bytes:
        """A length, then that many bytes."""
        length = self.number()
        start, self._at = self._at, self._at + length
        if self._at > len(self._data):
            raise MessageError("The record ends in the middle of a field.")
        return self._data[start : self._at]
