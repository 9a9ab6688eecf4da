"""Whatever is declared gets through. These go over the declarations, so they cover a new one unasked."""

import datetime as dt
from enum import StrEnum
from typing import Annotated

import pytest
from msgspec import Struct, defstruct, structs

from pacewire_agent.protocol.channels import MINUTE_CHANNELS, Channel
from pacewire_agent.protocol.daily_measures import DAILY_MEASURES
from pacewire_agent.protocol.day_codec import decode_day, encode_day
from pacewire_agent.protocol.day_rows import bout_rows, day_row
from pacewire_agent.protocol.errors import MessageError
from pacewire_agent.protocol.records import DayRecord
from pacewire_agent.protocol.tags import Tag, TaggedFields
from pacewire_agent.protocol.varint import Reader, pack
from pacewire_agent.tables.names import fold
from tests.records import full_day

DATE = dt.date(2026, 3, 29)
FIELDS = [field for field in structs.fields(DayRecord) if field.name != "date"]
# They reach people by way of the function profiles.
NOT_IN_ROWS = {"segments", "segments_of_counts"}


def with_value(field):
    return full_day(DATE, finished=False, valid=False) if field.name == "finished" else full_day(DATE)


@pytest.mark.parametrize("field", FIELDS, ids=lambda field: field.name)
def test_every_field_of_the_record_goes_through_the_codec(field):
    record = with_value(field)
    assert getattr(record, field.name) != field.default, "give it a value in tests/records.py"
    back = decode_day(DATE, encode_day(record))
    assert getattr(back, field.name) == getattr(record, field.name), "give it a Tag in records.py"


@pytest.mark.parametrize("field", [f for f in FIELDS if f.name not in NOT_IN_ROWS], ids=lambda f: f.name)
def test_every_field_of_the_record_shows_in_a_row(field):
    def shown(record):
        return day_row("P1", record) | {"record_bytes": None}, bout_rows("P1", record)

    record = with_value(field)
    without = structs.replace(record, **{field.name: field.default})
    assert shown(without) != shown(record), "declare it in daily_measures.py or day_rows.py"


def test_every_channel_is_declared_and_no_name_has_two_meanings():
    assert set(MINUTE_CHANNELS) == set(Channel)
    for names in (
        [declared.headings for declared in MINUTE_CHANNELS.values()],
        [(name, *measure.aliases) for name, measure in DAILY_MEASURES.items()],
    ):
        folded = [name for own in names for name in set(map(fold, own))]
        assert len(folded) == len(set(folded))


@pytest.mark.parametrize("measure", DAILY_MEASURES.values(), ids=lambda measure: measure.name)
def test_a_measure_of_a_day_with_nothing_is_missing_and_not_zero(measure):
    assert measure.of(DayRecord(date=DATE)) is None


class Colour(StrEnum):
    RED = "red"
    BLUE = "blue"


class Shapes(Struct, kw_only=True):
    shift: Annotated[int | None, Tag(1, signed=True)] = None
    pair: Annotated[tuple[int, int] | None, Tag(1, within_day=True)] = None
    colour: Annotated[Colour | None, Tag(1)] = None
    hours: Annotated[tuple[int, ...] | None, Tag(1)] = None
    rate: Annotated[float | None, Tag(2, scale=10)] = None


@pytest.mark.parametrize(
    ("values", "written"),
    [
        ({}, []),
        ({"rate": 0.0}, [(2, [0])]),
        ({"shift": 0}, [(1, [1, 0, 0])]),
        ({"hours": (0,)}, [(1, [0, 0, 0, 0])]),
        (
            {"shift": -3, "pair": (0, 7), "colour": Colour.BLUE, "hours": (4, 0, 900), "rate": 12.3},
            [(1, [6, 1, 7, 2, 4, 0, 900]), (2, [123])],
        ),
    ],
)
def test_tagged_fields_keep_zero_and_missing_apart(values, written):
    tagged = TaggedFields(Shapes)
    assert list(tagged.write(Shapes(**values))) == written
    read = [tagged.read(tag, Reader(pack(numbers))) for tag, numbers in written]
    assert {name: value for part in read for name, value in part.items()} == values


def test_a_choice_from_a_later_version_is_missing_and_a_cut_tag_is_refused():
    tagged = TaggedFields(Shapes)
    assert tagged.read(1, Reader(pack([0, 0, 9]))) == {"colour": None}
    with pytest.raises(MessageError):
        tagged.read(1, Reader(pack([0, 1])))


def test_tagged_minutes_cannot_exceed_the_day():
    with pytest.raises(MessageError, match="1441 minutes"):
        decode_day(DATE, encode_day(DayRecord(date=DATE, calibrated_level_minutes=(1440, 0, 0, 1))))


def test_a_list_of_any_length_cannot_stand_before_another_field_of_its_tag():
    fields = [("a", Annotated[tuple[int, ...] | None, Tag(1)], None), ("b", Annotated[int, Tag(1)], 0)]
    with pytest.raises(TypeError, match="tag 1"):
        TaggedFields(defstruct("Unreadable", fields))
