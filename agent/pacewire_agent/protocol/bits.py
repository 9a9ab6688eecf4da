"""Numbers packed by the bit, in Exp-Golomb codes, where whole bytes would waste a third of the room.

A number of order k is written in binary with 2**k added, behind a zero for each of its bits beyond k + 1.
"""

from itertools import chain, islice, repeat

from pacewire_agent.protocol.errors import MessageError
from pacewire_agent.protocol.varint import MAX_VALUE

# No list in a record is longer than the longest day.
_MOST_NUMBERS = 3002


class BitWriter:
    def __init__(self) -> None:
        self._bits = self._length = 0

    def flag(self, flag: bool) -> bool:
        self._bits, self._length = self._bits << 1 | flag, self._length + 1
        return flag

    def number(self, value: int, order: int) -> None:
        if not 0 <= value <= MAX_VALUE:
            raise MessageError(f"{value} does not fit a record, whose numbers run from 0 to {MAX_VALUE}.")
        code = value + (1 << order)
        width = 2 * code.bit_length() - order - 1
        self._bits, self._length = self._bits << width | code, self._length + width

    def numbers(self, values: list[int], orders: tuple[int, ...], sparse: bool) -> None:
        """With `sparse`, a flag says of each whether it is above zero."""
        for value, order in zip(values, chain(orders, repeat(orders[-1])), strict=False):
            if not sparse or self.flag(value != 0):
                self.number(value, order)

    def packed(self) -> bytes:
        """Zeros at the end are left off, and a reader supplies them."""
        size = (self._length + 7) // 8
        return (self._bits << 8 * size - self._length).to_bytes(size).rstrip(b"\0")


class BitReader:
    def __init__(self, data: bytes) -> None:
        self._bits, self._at = f"{int.from_bytes(data):0{8 * len(data)}b}", 0

    def flag(self) -> bool:
        self._at += 1
        return self._bits[self._at - 1 : self._at] == "1"

    def number(self, order: int) -> int:
        start = self._bits.find("1", self._at)
        if start < 0:
            raise MessageError("The record ends in the middle of a number.")
        width = start - self._at + order + 1
        self._at = start + width
        value = int(self._bits[start : self._at].ljust(width, "0"), 2) - (1 << order)
        if value > MAX_VALUE:
            raise MessageError(f"A number in the record is above {MAX_VALUE}.")
        return value

    def numbers(self, count: int, orders: tuple[int, ...], sparse: bool) -> list[int]:
        if count > _MOST_NUMBERS:
            raise MessageError(f"The record claims a list of {count} numbers.")
        each = islice(chain(orders, repeat(orders[-1])), count)
        return [self.number(order) if not sparse or self.flag() else 0 for order in each]
