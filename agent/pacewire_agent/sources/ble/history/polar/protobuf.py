"""Just enough of the Protocol Buffers wire format, by field number. Reading raises only `BadReply`."""

import struct
from collections.abc import Iterator

from pacewire_agent.sources.ble.history.driver import BadReply

_VARINT, _EIGHT_BYTES, _BLOCK, _FOUR_BYTES = 0, 1, 2, 5
_FLOAT = struct.Struct("<f")


class Message:
    def __init__(self, data: bytes) -> None:
        # (number, wire type, value, the field's own bytes)
        self._fields = list(_fields(data))

    def has(self, number: int) -> bool:
        return any(field[0] == number for field in self._fields)

    def number(self, number: int, default: int | None = None) -> int:
        """Signed, as a negative number takes all 64 bits. Without a default, the field must be there."""
        values = self._values(number, _VARINT)
        if not values and default is None:
            raise BadReply(f"field {number} is missing")
        return _signed(int(values[-1])) if values else default or 0

    def numbers(self, number: int) -> list[int]:
        """A repeated field, whose values may be packed in any number of runs, or not at all."""
        found = []
        for value in self._values(number, _VARINT, _BLOCK):
            if isinstance(value, int):
                found.append(value)
                continue
            at = 0
            while at < len(value):
                each, at = _read_varint(value, at)
                found.append(each)
        return found

    def floats(self, number: int) -> list[float]:
        packed = b"".join(bytes(value) for value in self._values(number, _FOUR_BYTES, _BLOCK))
        if len(packed) % _FLOAT.size:
            raise BadReply(f"field {number} ends within a number")
        return [value for (value,) in _FLOAT.iter_unpack(packed)]

    def block(self, number: int) -> bytes:
        if not (values := self._values(number, _BLOCK)):
            raise BadReply(f"field {number} is missing")
        return bytes(values[-1])

    def message(self, number: int) -> "Message":
        return Message(self.block(number))

    def messages(self, number: int) -> list["Message"]:
        return [Message(bytes(value)) for value in self._values(number, _BLOCK)]

    def without(self, number: int) -> bytes:
        """All the other fields, untouched."""
        return b"".join(field[3] for field in self._fields if field[0] != number)

    def _values(self, number: int, *wire_types: int) -> list[int | bytes]:
        fields = [field for field in self._fields if field[0] == number]
        if any(field[1] not in wire_types for field in fields):
            raise BadReply(f"field {number} is of the wrong type")
        return [field[2] for field in fields]


def field(number: int, value: int | float | bytes) -> bytes:
    if isinstance(value, bytes):
        return _varint(number << 3 | _BLOCK) + _varint(len(value)) + value
    if isinstance(value, float):
        return _varint(number << 3 | _FOUR_BYTES) + _FLOAT.pack(value)
    return _varint(number << 3) + _varint(value % 2**64)


def fields(*values: int | float | bytes) -> bytes:
    """A message whose fields are numbered from 1."""
    return b"".join(field(number, value) for number, value in enumerate(values, 1))


def packed(values: list[int]) -> bytes:
    return b"".join(map(_varint, values))


def _fields(data: bytes) -> Iterator[tuple[int, int, int | bytes, bytes]]:
    at = 0
    while at < len(data):
        start, (key, at) = at, _read_varint(data, at)
        number, wire_type = divmod(key, 8)
        value: int | bytes
        if not number or wire_type not in (_VARINT, _EIGHT_BYTES, _BLOCK, _FOUR_BYTES):
            raise BadReply("it is no protobuf message")
        if wire_type == _VARINT:
            value, at = _read_varint(data, at)
        else:
            length = 8 if wire_type == _EIGHT_BYTES else 4
            if wire_type == _BLOCK:
                length, at = _read_varint(data, at)
            if at + length > len(data):
                raise BadReply("it ends within a field")
            value, at = data[at : at + length], at + length
        yield number, wire_type, value, data[start:at]


def _read_varint(data: bytes, at: int) -> tuple[int, int]:
    value = 0
    for count, byte in enumerate(data[at : at + 10]):
        value |= (byte & 0x7F) << 7 * count
        if byte < 0x80:
            return value % 2**64, at + count + 1
    raise BadReply("a number does not end")


def _varint(value: int) -> bytes:
    out = bytearray()
    while value > 0x7F:
        out.append(value & 0x7F | 0x80)
        value >>= 7
    return bytes([*out, value])


def _signed(value: int) -> int:
    return value - 2**64 if value >= 2**63 else value
