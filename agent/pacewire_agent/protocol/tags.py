"""Fields of a record that say how they travel: `counts: Annotated[int | None, Tag(4)] = None`.

Such a field is an int, a float, a StrEnum or a tuple of numbers. Fields that share a tag travel together in
the order of their declaration, which saves two bytes for each. Once released, a tag's fields never change.
All but the last have 1 added to their first number, so that 0 can stand for None. The last is left off when
it has its default, and only the last can be a tuple of any length.

A tag whose fields give `orders` is packed by the bit instead: for each field a flag, then the length of a
tuple that can have any, then its numbers. Such a tag can gain fields at its end.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum
from itertools import accumulate, pairwise
from types import UnionType
from typing import Any, get_args, get_origin

from msgspec import Struct, structs

from pacewire_agent.protocol.bits import BitReader, BitWriter
from pacewire_agent.protocol.varint import Reader, pack, unzigzag, zigzag


@dataclass(frozen=True)
class Tag:
    number: int
    scale: int = 1  # a float travels to one part in this many
    signed: bool = False
    within_day: bool = False  # minutes that cannot add up to more than the day
    # For each member, about how many bits it usually has. The last serves any further members.
    orders: tuple[int, ...] = ()
    rising: bool = False  # the differences between members travel
    sparse: bool = False  # many members are zero, and each of those takes one bit


_LENGTH_ORDER = 3


class _Field:
    def __init__(self, field: structs.FieldInfo, tag: Tag) -> None:
        self.name, self.default, self.tag = field.name, field.default, tag
        shape = get_args(field.type)[0]
        shape = get_args(shape)[0] if isinstance(shape, UnionType) else shape
        self._is_tuple = get_origin(shape) is tuple
        members = get_args(shape) if self._is_tuple else (shape,)
        self.length = None if ... in members else len(members)
        self._type = members[0]
        self._choices = list(self._type) if issubclass(self._type, StrEnum) else None

    def numbers(self, value: Any) -> list[int]:
        members = value if self._is_tuple else (value,)
        if self._choices:
            return [self._choices.index(member) for member in members]
        numbers = [round(member * self.tag.scale) for member in members]
        return list(map(zigzag, numbers)) if self.tag.signed else numbers

    def read(self, first: int, reader: Reader) -> Any:
        numbers = [first]
        while len(numbers) < self.length if self.length else not reader.done:
            numbers.append(reader.number())
        return self._value(numbers)

    def write_bits(self, value: Any, writer: BitWriter) -> None:
        if not writer.flag(value is not None):
            return
        numbers = self.numbers(value)
        if self.tag.rising:
            numbers = [b - a for a, b in pairwise((0, *numbers))]
        if self.length is None:
            writer.number(len(numbers), _LENGTH_ORDER)
        writer.numbers(numbers, self.tag.orders, self.tag.sparse)

    def read_bits(self, reader: BitReader) -> Any:
        numbers = reader.numbers(
            self.length or reader.number(_LENGTH_ORDER), self.tag.orders, self.tag.sparse
        )
        return self._value(list(accumulate(numbers)) if self.tag.rising else numbers)

    def _value(self, numbers: list[int]) -> Any:
        members = tuple(numbers if self._type is int and not self.tag.signed else map(self._member, numbers))
        return members if self._is_tuple else members[0]

    def _member(self, number: int) -> Any:
        if self._choices:  # A later version may have more of them.
            return self._choices[number] if number < len(self._choices) else None
        number = unzigzag(number) if self.tag.signed else number
        return number / self.tag.scale if self._type is float else self._type(number)


class TaggedFields:
    def __init__(self, record_type: type[Struct]) -> None:
        by_tag = defaultdict(list)
        for field in structs.fields(record_type):
            for tag in getattr(field.type, "__metadata__", ()):
                by_tag[tag.number].append(_Field(field, tag))
        self._packed = {number: fields for number, fields in by_tag.items() if fields[0].tag.orders}
        self._by_tag = {number: fields for number, fields in by_tag.items() if number not in self._packed}
        self._within_day = [field for fields in by_tag.values() for field in fields if field.tag.within_day]
        for number, (*others, _) in self._by_tag.items():
            if any(field.length is None or field.default is not None for field in others):
                raise TypeError(f"Only the last field of tag {number} can vary in length or have a default.")

    def write(self, record: Struct) -> Iterator[tuple[int, list[int]]]:
        """Each tag that has something to say, with its numbers."""
        for tag, (*others, last) in self._by_tag.items():
            numbers = []
            for field in others:
                value = getattr(record, field.name)
                first, *rest = (-1,) if value is None else field.numbers(value)
                numbers += [first + 1, *rest]
            if (value := getattr(record, last.name)) != last.default:
                yield tag, numbers + last.numbers(value)
            elif any(numbers):
                yield tag, numbers

    def blocks(self, record: Struct) -> Iterator[tuple[int, bytes]]:
        """The same as bytes, with the tags that are packed by the bit."""
        for tag, numbers in self.write(record):
            yield tag, pack(numbers)
        for tag, fields in self._packed.items():
            writer = BitWriter()
            for field in fields:
                field.write_bits(getattr(record, field.name), writer)
            if block := writer.packed():
                yield tag, block

    def read_block(self, tag: int, block: bytes) -> dict[str, Any]:
        """Nothing, for a tag of a later version."""
        if tag in self._packed:
            reader = BitReader(block)
            return {field.name: field.read_bits(reader) for field in self._packed[tag] if reader.flag()}
        return self.read(tag, Reader(block)) if tag in self._by_tag else {}

    def read(self, tag: int, reader: Reader) -> dict[str, Any]:
        *others, last = self._by_tag[tag]
        values = {each.name: each.read(n - 1, reader) for each in others if (n := reader.number())}
        return values if reader.done else values | {last.name: last.read(reader.number(), reader)}

    def minutes(self, record: Struct) -> Iterator[int]:
        """The totals that the day's length bounds."""
        for field in self._within_day:
            value = getattr(record, field.name)
            yield sum(value) if isinstance(value, tuple) else value or 0
