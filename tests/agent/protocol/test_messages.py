import datetime as dt
import re
import zlib
from contextlib import suppress
from pathlib import Path

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pacewire_agent.protocol.control import Instructions, Receipt, ReceiptLine, Status
from pacewire_agent.protocol.day_codec import decode_day, encode_day
from pacewire_agent.protocol.errors import MessageError
from pacewire_agent.protocol.messages import (
    MAX_ITEMS,
    MAX_MESSAGE_BYTES,
    Item,
    Kind,
    date_key,
    decode_control,
    decode_items,
    decode_message,
    encode_control,
    encode_items,
    encode_message,
    key_date,
)
from pacewire_agent.protocol.minute_codec import CHANNELS, decode_minutes, encode_minutes
from pacewire_agent.protocol.records import Bout, BoutKind, DayClock, DayRecord
from pacewire_agent.protocol.varint import pack

MESSAGE = encode_message(Kind.DAYS, 7, encode_items([Item(9000, 1, b"abc"), Item(9001, 300, b"")]))


def documented_vector(name):
    """The bytes in the left column of that block in the protocol page."""
    page = (Path(__file__).parents[3] / "docs" / "protocol.md").read_text()
    block = re.search(rf"```text {name}\n(.*?)```", page, re.DOTALL)[1]
    return bytes.fromhex("".join(line.split("  ")[0] for line in block.splitlines()))


def test_the_documented_days_message():
    ordinary = DayRecord(
        date=dt.date(2026, 3, 28),
        settings_version=1,
        wear_minutes=900,
        valid=True,
        steps=8412,
        pa_minutes=41,
        quantile_minutes=(520, 760, 1090),
        midday_minute=760,
        level_minutes=(640, 220, 28, 12),
        bouts=(Bout(BoutKind.CADENCE, 1075, 23),),
    )
    short = DayRecord(date=dt.date(2026, 3, 29), clock=DayClock(1380, 60, ((120, 60),)), received_minutes=200,
                      finished=False, settings_version=1)  # fmt: skip
    items = [Item(date_key(day.date), n, encode_day(day)) for n, day in ((2, ordinary), (1, short))]
    vector = documented_vector("days")
    assert encode_message(Kind.DAYS, 0x01020304, encode_items(items)) == vector
    decoded = decode_items(decode_message(vector).body)
    assert [decode_day(key_date(item.key), item.body) for item in decoded] == [ordinary, short]


def test_the_documented_receipt():
    receipt = Receipt(Kind.DAYS, (ReceiptLine(9583, 2), ReceiptLine(9584, 1)))
    assert encode_message(Kind.RECEIPT, 0x01020304, encode_control(receipt)) == documented_vector("receipt")


def test_every_flipped_bit_and_every_cut_is_noticed():
    for at in range(len(MESSAGE)):
        for damaged in (
            MESSAGE[:at],
            *(MESSAGE[:at] + bytes([MESSAGE[at] ^ 1 << n]) + MESSAGE[at + 1 :] for n in range(8)),
        ):
            with pytest.raises(MessageError):
                decode_message(damaged)


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (b"\x02" + MESSAGE[1:], "unknown version 2"),
        (encode_message(Kind.DAYS, 7, bytes(MAX_MESSAGE_BYTES)), "oversized"),
        (encode_message(99, 7, b""), "unknown kind 99"),
    ],
)
def test_a_refusal_gives_its_reason(payload, reason):
    with pytest.raises(MessageError, match=reason):
        decode_message(payload)


def test_too_many_items_are_refused():
    with pytest.raises(MessageError, match="oversized"):
        decode_items(encode_items([Item(1, 1, b"")] * (MAX_ITEMS + 1)))


@given(st.dates(dt.date(1970, 1, 1), dt.date(2199, 12, 31)))
def test_dates_come_back(date):
    assert key_date(date_key(date)) == date


def test_members_added_by_a_later_version_are_passed_over():
    status = Status(agent_version="9.0", backlog=3)
    longer = msgspec.msgpack.encode([*msgspec.msgpack.decode(encode_control(status)), "new", 1])
    assert decode_control(longer, Status) == status
    later = msgspec.msgpack.encode([[], {"version": 4, "link": {"new": 1}}, [{"number": 1, "action": "new"}]])
    assert decode_control(later, Instructions).settings.version == 4


@given(st.dictionaries(st.sampled_from(CHANNELS), st.lists(st.integers(-1, 175_000), max_size=60)))
def test_minutes_come_back_without_loss(channels):
    assert decode_minutes(encode_minutes(channels)) == channels


def test_minutes_cannot_unpack_into_more_than_a_day():
    block = zlib.compress(bytes(10_000_000), 9, -15)
    with pytest.raises(MessageError, match="longer than any day"):
        decode_minutes(pack([0, len(block)]) + block)


@given(st.binary(max_size=80))
def test_noise_raises_only_our_error(noise):
    for decode in (decode_items, decode_minutes, lambda body: decode_control(body, Status)):
        with suppress(MessageError):
            assert decode(noise) is not None
