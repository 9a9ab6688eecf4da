"""Dates and times of day as people spell them. Only the order of day and month needs the whole file."""

import datetime as dt
import re
import unicodedata
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import NamedTuple

from pacewire_agent.errors import Advice, InputError
from pacewire_agent.tables.names import shown
from pacewire_agent.tables.options import DateOrder

DAY_SECONDS = 86_400
EPOCH = dt.date(1970, 1, 1)
TICKS_AT_EPOCH = 621_355_968_000_000_000  # .NET counts 100 ns from the year 1
_SERIAL_AT_EPOCH = 25_569  # spreadsheets count days from 1899-12-30

# English, German, French, Spanish, Italian, Dutch and Portuguese, by their first letters.
_MONTHS = (
    "jan|ene|gen", "feb|fev", "mar|mrz|maa|mrt", "apr|avr|abr", "may|mai|mag|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott|out", "nov", "dec|dez|dic",
)  # fmt: skip
_NUMERIC = re.compile(r"(\d{1,4}) ?([-/.年]) ?(\d{1,2}) ?[-/.月] ?(\d{1,4})[.日]?", re.ASCII)
_TIME = re.compile(
    r"(\d{1,2})[:.](\d\d)(?:[:.](\d\d)(?:[.,:]\d+)?)?\s*(?:([ap])\.? ?m\.?)?"
    r"\s*(?:(z|utc|gmt)?\s*(?:([+-])(\d\d?):?(\d\d)?)?)(?:\[[\w/+-]+\])?",
    re.ASCII | re.IGNORECASE,
)
_DATE_THEN_TIME = re.compile(r"(.*?\d[.日]?)(?:,?\s+(?:at\s+)?|[Tt_]|(?<=[a-zA-Z]\d{4}):)(\d{1,2}[:.]\d\d.*)")


class Readings(NamedTuple):
    """What a written date means if the day comes first, and if the month does."""

    dmy: dt.date | None
    mdy: dt.date | None


class TimeOfDay(NamedTuple):
    second: int
    offset_minutes: int | None = None  # ahead of UTC, where the text says


def _date(written_year: str, month: int, day: int) -> dt.date | None:
    year = int(written_year)
    if len(written_year) <= 2:  # 0001 is no short year, but a database's mark for no date.
        year += 2000 if year < 69 else 1900
    try:
        return dt.date(year, month, day) if year >= 1800 else None
    except (ValueError, OverflowError):
        return None


def _with_month_name(text: str) -> dt.date | None:
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower()
    words, numbers = re.findall("[a-z]{3,}", plain), re.findall(r"\d+", plain)
    if not words or len(numbers) != 2:
        return None
    day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
    # A weekday's name can stand before the month's.
    month = next((n for n, names in enumerate(_MONTHS, 1) if re.match(names, words[-1])), 0)
    return _date(year, month, int(day))


def parse_date(text: str, order: DateOrder | None = None) -> Readings | None:
    """None for what is no date in either order."""
    text = unicodedata.normalize("NFKC", text).strip(" \t\0,")
    if len(text) > 40:
        return None
    if found := _NUMERIC.fullmatch(text):
        first, second, third = int(found[1]), int(found[3]), int(found[4])
        if len(found[1]) <= 2 and len(found[4]) in (2, 4) and (order != "ymd" or len(found[4]) == 4):
            readings = Readings(_date(found[4], second, first), _date(found[4], first, second))
            return readings if any(readings) else None
        date = _date(found[1], second, third) if len(found[1]) == 4 or order == "ymd" else None
    elif re.fullmatch(r"(19|20)\d{6}", text, re.ASCII):
        date = _date(text[:4], int(text[4:6]), int(text[6:]))
    else:
        date = _with_month_name(text)
    return Readings(date, date) if date else None


def parse_time(text: str) -> TimeOfDay | None:
    found = _TIME.fullmatch(text.strip() if text.isascii() else unicodedata.normalize("NFKC", text).strip())
    if not found:
        return None
    hours, minutes, seconds, half, utc, sign, offset_hours, offset_minutes = found.groups()
    hour = int(hours)
    if half and hour <= 12:
        hour = hour % 12 + (12 if half in "pP" else 0)
    second = hour * 3600 + int(minutes) * 60 + min(int(seconds or 0), 59)
    offset = int(offset_hours or 0) * 60 + int(offset_minutes or 0)
    if second > DAY_SECONDS or int(minutes) > 59 or int(seconds or 0) > 60 or offset > 16 * 60:
        return None
    return TimeOfDay(second, (-offset if sign == "-" else offset) if sign or utc else None)


def _from_number(text: str) -> tuple[int, int | None] | None:
    """Seconds since 1970 and the offset, from a spreadsheet's serial day, Unix time or .NET ticks."""
    # Java and R write Unix time with an exponent. A spreadsheet's 1.71E+09 has lost its minutes.
    if re.fullmatch(r"\d\.(\d{1,20}(E|e\+?)|\d{9,20}E\+)[01]?\d", text, re.ASCII):
        text = f"{Decimal(text):f}"
    found = re.fullmatch(r"(\d{5,19})(?:[.,](\d{1,20}))?", text, re.ASCII)
    if not found:
        return None
    whole, digits = int(found[1]), found[2] or ""
    if 10_000 <= whole < 80_000:
        second = float(f"0.{digits}0") * DAY_SECONDS
        # A serial with few decimals falls just short of the minute it stands for.
        minute = round(second / 60) * 60
        near = abs(second - minute) <= 0.51 * DAY_SECONDS / 10 ** max(len(digits), 4)
        return (whole - _SERIAL_AT_EPOCH) * DAY_SECONDS + (minute if near else round(second)), None
    if 6.2e17 < whole < 6.7e17:
        return (whole - TICKS_AT_EPOCH) // 10**7, None
    return next(((whole // unit, 0) for unit in (1, 10**3, 10**6, 10**9) if 6e8 < whole / unit < 4e9), None)


def split_moment(cell: str) -> tuple[str, str]:
    """The date and the time of day in a cell, the second empty where it has none."""
    text = cell.strip(" \t\0\xa0'")
    if len(text) > 80:
        return "", ""
    if found := _DATE_THEN_TIME.fullmatch(text):
        return found[1], found[2]
    if found := re.fullmatch(r"((?:19|20)\d{6})T?(\d\d)(\d\d)(\d\d)(Z|[+-]\d{4})?", text):
        return found[1], f"{found[2]}:{found[3]}:{found[4]}{found[5] or ''}"
    if number := _from_number(text):
        day, second = divmod(number[0], DAY_SECONDS)
        clock = f"{second // 3600}:{second // 60 % 60:02}:{second % 60:02}"
        return str(EPOCH + dt.timedelta(days=day)), clock + ("" if number[1] is None else "Z")
    return text, ""


def declared_order(column: str) -> DateOrder | None:
    """From a name such as "Date (dd/mm/yyyy)"."""
    found = re.search(r"(?i)(?<![a-z])(?:(dd?\Wmm?\Wyy)|mm?\Wdd?\Wyy)", column)
    return None if not found else "dmy" if found[1] else "mdy"


def _year_may_lead(texts: Iterable[str]) -> bool:
    """24-01-13, 24-01-14 and 24-01-15 are hardly one day in three years."""
    parts = [
        found.groups() for text in texts if (found := re.fullmatch(r"(\d\d)\D\d\d\D(\d\d)", text.strip()))
    ]
    return len({last for _, last in parts}) > len({first for first, _ in parts}) + 1


def settle_order(
    dates: Mapping[str, tuple[Readings, int]],
    name: str,
    given: DateOrder | None,
    usual: DateOrder | None = None,
) -> dict[str, dt.date]:
    """The meaning of each written date, from all of a file's dates with the line each is first on.

    `usual` is the order of the file's maker, taken where the dates themselves allow both.
    """
    by_line = sorted(dates.items(), key=lambda entry: entry[1][1])
    only_dmy = next((text for text, (both, _) in by_line if not both.mdy), None)
    only_mdy = next((text for text, (both, _) in by_line if not both.dmy), None)
    doubtful = next((text for text, (both, _) in by_line if both.dmy != both.mdy), None)

    def error(text: str, problem: str, fix: str) -> InputError:
        return InputError.at(name, f"line {dates[text][1]}", f"{shown(text)} {problem}", fix)

    if not given and not usual and _year_may_lead(dates):
        raise error(
            by_line[0][0],
            "could have the year first.",
            Advice.on("date_order", "Give --date-order ymd, dmy or mdy."),
        )
    if given in ("dmy", "mdy"):
        if misfit := only_mdy if given == "dmy" else only_dmy:
            raise error(
                misfit, f"is not a date in the order {given}.", Advice.on("date_order", "Check --date-order.")
            )
        day_first = given == "dmy"
    elif only_dmy and only_mdy:
        problem = (
            f"has the month first, but {shown(only_dmy)} on line {dates[only_dmy][1]} has the day first."
        )
        raise error(only_mdy, problem, "Write all dates one way, best as 2024-01-31.")
    elif only_dmy or only_mdy or not doubtful:
        day_first = not only_mdy
    elif usual or "." in doubtful:  # No country writes the month first with points.
        day_first = usual != "mdy"
    else:
        problem = "could have the day or the month first, and no date in the file settles it."
        raise error(doubtful, problem, Advice.on("date_order", "Give --date-order dmy or --date-order mdy."))
    return {text: date for text, (both, _) in dates.items() if (date := both.dmy if day_first else both.mdy)}
