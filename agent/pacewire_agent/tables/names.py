"""Comparing the names and words that people type."""

import functools
import re
import unicodedata
from collections.abc import Iterable, Sequence

# In order of preference. A bare `id` can be the row's, and `patient` can hold a name.
PARTICIPANT_NAMES = (
    "participant", "participant_identifier", "participant_id", "subject", "subject_id", "pid", "person_id",
    "patient_id", "user_id", "usubjid", "subjid", "seqn", "id", "person", "patient", "user", "record_id",
    "study_id",
)  # fmt: skip
DATE_NAMES = (
    "date", "day", "activity_date", "activity_day", "calendar_date", "summary_date", "local_date",
    "local_date_time", "datetime", "timestamp", "datum", "fecha", "time",
)  # fmt: skip
# What a column of values is called where another column names the measure.
VALUE_NAMES = ("value", "count", "val", "amount", "quantity", "reading")
# What a study calls its visits. None of these is a person.
VISITS = (
    r"baseline|follow[ _-]?up(?:[ _-]?\d)?|screening|pre|post|(?:pre|post|re)[ _-]?test|endline"
    r"|(?:visit|ses|session|wave|round|phase|period|time[ _-]?point|year)[ _-]?\d\d?"
    r"|\d\d?[ _-]?(?:months?|weeks?)"
)
# These mostly name a time or a place on the body, but can be somebody's name or ID.
OCCASIONS = re.compile(
    rf"{VISITS}|[tvw]\d|bl|fu\d?|before|after|spring|summer|autumn|fall|winter|morning|evening|night"
    r"|left|right|wrist|hip|waist|(?:mon|tues|wednes|thurs|fri|satur|sun)day|(?:day|week|month)[ _-]?\d+"
    r"|jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:tember)?"
    r"|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?",
    re.IGNORECASE,
)

_BOOLEANS = dict.fromkeys(("true", "t", "yes", "y", "on", "1", "wahr", "vrai", "verdadero"), True) | (
    dict.fromkeys(("false", "f", "no", "n", "off", "0", "falsch", "faux", "falso"), False)
)
_NO_VALUE = {"", "na", "n/a", "nan", "nat", "null", "none", "-", "--", ".", "#n/a", "<na>", "missing"}
# A unit in brackets, or what RADAR-base puts before every name.
_UNIT = re.compile(r"\s*[(\[].*[)\]]\s*$|^\s*(?i:(?:key|value)\.(?=[a-z]))")
_AROUND_A_TYPE = re.compile(
    r"^(activities|hkquantitytypeidentifier|comgoogle|fitbit|intraday)|(delta|intraday)$"
)
_INVISIBLE = dict.fromkeys(map(ord, "\0\u200b\ufeff")) | dict.fromkeys(map(ord, "\xa0\u202f"), " ")


def tidy(text: str) -> str:
    """Text without the differences that nobody can see."""
    if text.isascii() and "\0" not in text:
        return text.strip()
    return unicodedata.normalize("NFC", text.translate(_INVISIBLE)).strip()


@functools.lru_cache(4096)
def fold(name: str) -> str:
    """A name without its letter case, spaces and punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))


def words_of(name: str) -> str:
    """WearTime_min as "wear time min"."""
    return " ".join(re.findall(r"[^\W_]+|%", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))).lower()


def without_unit(name: str) -> str:
    return _UNIT.sub("", name)


def type_word(cell: str) -> str:
    """A measure's name less what platforms put around it: activities-steps, com.google.step_count.delta."""
    return _AROUND_A_TYPE.sub("", fold(without_unit(cell)))


@functools.lru_cache(16)
def _folded(columns: tuple[str, ...]) -> tuple[list[str], list[str]]:
    """A header is searched for dozens of names in turn."""
    return [fold(name) for name in columns], [fold(without_unit(name)) for name in columns]


def find_column(columns: Sequence[str], aliases: Iterable[str]) -> int | None:
    """The position of the first alias that is present. "Steps (count)" answers to "steps"."""
    whole, bare = _folded(tuple(columns))
    for alias in aliases:
        if alias in columns:
            return columns.index(alias)
        for folded in (whole, bare):
            if (key := fold(alias)) and key in folded:
                return folded.index(key)
    return None


def means_no_value(cell: str) -> bool:
    return tidy(cell).casefold() in _NO_VALUE


def parse_boolean(text: str) -> bool | None:
    return _BOOLEANS.get(tidy(text).casefold().removesuffix(".0"))


def shown(cell: str) -> str:
    """A cell as an error quotes it."""
    cell = cell.strip()
    return repr(cell if len(cell) <= 40 else f"{cell[:40]}...")


def listed(names: Sequence[str], most: int = 12) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
