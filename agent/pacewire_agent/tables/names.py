"""Comparing the names and words that people type."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

# In order of preference. A bare `id` can be the row's, and `patient` can hold a name.
PARTICIPANT_NAMES = (
    "participant", "participant_id", "subject", "subject_id", "pid", "person_id", "patient_id", "user_id",
    "usubjid", "subjid", "seqn", "id", "person", "patient", "user", "record_id", "study_id",
)  # fmt: skip
DATE_NAMES = (
    "date", "day", "activity_date", "activity_day", "calendar_date", "summary_date", "datetime", "timestamp",
    "datum", "fecha", "time",
)  # fmt: skip

_BOOLEANS = dict.fromkeys(("true", "t", "yes", "y", "on", "1", "wahr", "vrai", "verdadero"), True) | (
    dict.fromkeys(("false", "f", "no", "n", "off", "0", "falsch", "faux", "falso"), False)
)
_NO_VALUE = {"", "na", "n/a", "nan", "nat", "null", "none", "-", "--", ".", "#n/a", "<na>", "missing"}
_UNIT = re.compile(r"\s*[(\[].*[)\]]\s*$")
_INVISIBLE = dict.fromkeys(map(ord, "\0\u200b\ufeff")) | dict.fromkeys(map(ord, "\xa0\u202f"), " ")


def tidy(text: str) -> str:
    """Text without the differences that nobody can see."""
    if text.isascii() and "\0" not in text:
        return text.strip()
    return unicodedata.normalize("NFC", text.translate(_INVISIBLE)).strip()


def fold(name: str) -> str:
    """A name without its letter case, spaces and punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))


def without_unit(name: str) -> str:
    return _UNIT.sub("", name)


def find_column(columns: Sequence[str], aliases: Iterable[str]) -> int | None:
    """The position of the first alias that is present. "Steps (count)" answers to "steps"."""
    whole, bare = [fold(name) for name in columns], [fold(without_unit(name)) for name in columns]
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
