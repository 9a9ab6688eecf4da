import datetime as dt

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pacewire_agent.tables.columns import NO_MOMENT, NO_OFFSET, MomentColumn, unpack_moments
from pacewire_agent.tables.dates import settle_order
from pacewire_agent.tables.numerals import parse_number
from pacewire_agent.tables.slices import Slices, distinct


@pytest.mark.parametrize(
    ("cell", "number"),
    [
        (" 12 ", 12), ("12,5", 12.5), ("1.25e3", 1250), ("1,234.5", 1234.5), ("1.234,5", 1234.5),
        ("1\xa0234,5", 1234.5), ("1'234", 1234), ("1.234.567", 1234567), ("12,34,567", 1234567),
        ("0,123", 0.123), ("\u22125", -5), ("(5)", -5), ("5-", -5), ("\uff11\uff12", 12),
        ("", None), ("-", None), ("inf", None), ("1e999", None), ("1_000", None), ("1,2,3", None),
        ("about 3", None), ("13.01.2024", None),
    ],
)  # fmt: skip
def test_numbers(cell, number):
    assert parse_number(cell) == number


def parsed(cells):
    column = MomentColumn(None)
    codes = column.read(cells, range(len(cells)))
    dates = list(settle_order(column.dates, "file", None).values())
    return [
        None if code == NO_MOMENT else (dt.datetime.combine(dates[n], dt.time()) + dt.timedelta(seconds=s), o)
        for code, n, s, o in zip(codes, *(part.tolist() for part in unpack_moments(codes)), strict=True)
    ]


@pytest.mark.parametrize(
    "cell",
    [
        "2024-01-31 13:05:07", "2024-01-31T13:05:07.250", "1/31/2024 1:05:07 PM", "31/01/2024 13:05:07",
        "31.01.2024 13.05.07", " 2024/1/31  13:05:07 ", "01/31/24 01:05:07 p.m.", "31 Jan 2024 13:05:07",
        "January 31, 2024 1:05:07\u202fPM", "Wed, 31 Jan 2024 13:05:07", "31-JAN-24 13:05:07",
        "31JAN2024:13:05:07", "31. Januar 2024 13:05:07", "20240131T130507", "45322.545219907",
        "638423031070000000",
    ],
)  # fmt: skip
def test_spellings_of_one_moment(cell):
    assert parsed([cell]) == [(dt.datetime(2024, 1, 31, 13, 5, 7), NO_OFFSET)]


@pytest.mark.parametrize(
    ("cell", "offset"),
    [
        ("2024-01-31T13:05:00Z", 0), ("2024-01-31 13:05:00 UTC", 0), ("2024-01-31T13:05:00+05:30", 330),
        ("2024-01-31 13:05:00-0800", -480), ("1706706300", 0), ("1706706300000", 0),
    ],
)  # fmt: skip
def test_offsets(cell, offset):
    assert parsed([cell]) == [(dt.datetime(2024, 1, 31, 13, 5), offset)]


def test_twelve_o_clock_and_short_serials():
    cells = ["1/31/2024 12:00:00 AM", "1/31/2024 12:00:00 PM", "45322.5451"]
    assert [f"{moment:%H:%M:%S}" for moment, _ in parsed(cells)] == ["00:00:00", "12:00:00", "13:05:00"]


@pytest.mark.parametrize(
    "cell", ["", "Total", "2024-02-30 10:00", "2024-01-31 25:00", "2024-01-31 10:61", "12"]
)
def test_what_is_no_moment(cell):
    assert parsed([cell, "2024-01-31 10:00"])[0] is None


@given(st.lists(st.datetimes(dt.datetime(1990, 1, 1), dt.datetime(2060, 1, 1)), min_size=1), st.booleans())
def test_moments_agree_with_the_standard_library(moments, twelve_hour):
    moments = [moment.replace(microsecond=0) for moment in moments]
    cells = [
        f"{m:%Y-%m-%d} {m.hour % 12 or 12}:{m:%M:%S %p}" if twelve_hour else m.isoformat() for m in moments
    ]
    assert [moment for moment, _ in parsed(cells)] == moments


@given(st.lists(st.lists(st.text("ab é1:", max_size=70), min_size=2, max_size=2), min_size=1))
def test_slices_agree_with_splitting(rows):
    columns = Slices.columns_of("".join(",".join(row) + "\n" for row in rows), ",", 2)
    for column, cells in zip(columns, zip(*rows, strict=True), strict=True):
        texts, which = distinct(column)
        assert sorted(texts) == sorted(set(cells))
        assert np.array(texts, object)[which].tolist() == list(cells)


def test_slices_refuse_lines_whose_faults_cancel_out():
    assert Slices.columns_of("1,2,3\n4\n", ",", 2) is None
