"""Columns that nothing reads, watched for one that divides the rows as an ID would."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from pacewire_agent.errors import Advice, InputError
from pacewire_agent.tables.names import OCCASIONS, means_no_value, parse_boolean, words_of
from pacewire_agent.tables.numerals import parse_number
from pacewire_agent.tables.slices import distinct

_NAMES_PEOPLE = re.compile(
    r"\b((?!\w*(valid|humid|rapid|fluid|lipid|grid)\b|mid\b)\w*id|ident\w*|serial|mrn|who|initials|e ?mail)\b"
    r"|^(\w+ )?(code|name|key|no|nr|number|account|case)$"
    r"|subj|partic|person|patient|user|wearer|volunteer|respondent|member|proband|teilnehm"
)
_NAMES_SITES = re.compile(r"(study )?(site|cent(re|er)|clinic|cohort)( (id|code|name|no|number))?")
# These change along one person's rows. The first also differ between two copies of a row.
_BOOKKEEPING = re.compile(
    r"\b(time\w*|date\w*|offset|zone|tz|utc|log|row|sync\w*|upload\w*|batch|export\w*|version"
    r"|firmware|(week|w|pax)?days?|dow|weeks?|months?|quarter|year|hours?|minutes?|epoch|segments?)\b"
)
_CIRCUMSTANCES = re.compile(
    r"\b(visit|phase|period|wave|session|condition|season|activity|type|state|status|stage|label|level|source"
    r"|device|model|unit|sleep\w*|wear|posture|position|location|mood|notes?|comments?|flag|quality|goal"
    r"|weather|event|reason|mark\w*|rule|weight|height|age|bmi|battery|temp\w*|score|resting|dose"
    r"|arm|treatment|intervention|medication|block|cycle|target|context|intensity|bout|error|(in)?valid|floors"
    r"|elevation|altitude|calories|distance)\b"
)
_LIKE_AN_ID = re.compile(r"[A-Za-z]{1,12}[-_]?\d[\w-]*|[0-9a-f-]{20,}|\d+[-_]\d{3,}")
_SURELY_AN_ID = re.compile(r"(?i)(p|pp|pt|id|sub|subj|subject|participant)[-_ ]?\d{2,}")
_MOST_VALUES = 100_000


@dataclass
class _Column:
    name: str
    values: set[str] = field(default_factory=set)
    pairs: set[tuple[int, str]] = field(default_factory=set)  # with the person, for a column of sites
    runs: int = 0
    last: str | None = None
    told_apart: int = 0  # rows that share their time with another, and differ from it here


class Partitions:
    def __init__(self, unread: Mapping[int, str], *, repeats_expected: bool = False) -> None:
        self._columns = {
            index: _Column(name)
            for index, name in unread.items()
            if not _BOOKKEEPING.search(words_of(name)) or re.search("subj|partic", words_of(name))
        }
        self._repeats_expected, self._rows = repeats_expected, 0

    def add(
        self,
        columns: Sequence[Sequence[str]],
        good: NDArray[np.bool_],
        moments: NDArray[np.int64],
        who: NDArray[np.int32],
    ) -> None:
        """Only the `good` rows count. `who` numbers the people that the rows are known to be of."""
        if not self._columns or not good.any():
            return
        moments, who = moments[good], who[good]
        self._rows += len(moments)
        times, when = np.unique(moments, return_inverse=True)
        for index, column in list(self._columns.items()):
            texts, which = distinct(columns[index])
            which = which[good]
            column.values.update(texts[number] for number in np.unique(which).tolist())
            if len(column.values) > _MOST_VALUES or any(re.fullmatch(r"-?\d+[.,]\d*[1-9]", t) for t in texts):
                del self._columns[index]  # a measurement
                continue
            column.runs += int(np.count_nonzero(np.diff(which))) + (texts[which[0]] != column.last)
            column.last = texts[which[-1]]
            if len(times) < len(moments) and len(texts) > 1 and not who.any():
                column.told_apart += len(np.unique(when * len(texts) + which)) - len(times)
            if _NAMES_SITES.fullmatch(words_of(column.name)):
                column.pairs.update(zip(who.tolist(), map(texts.__getitem__, which.tolist()), strict=True))

    def forget(self, index: int | None) -> None:
        self._columns = {n: column for n, column in self._columns.items() if n != index}

    def check(self, name: str, people: int) -> None:
        """No cell is quoted, as it may be somebody's name."""
        for column in self._columns.values():
            pairs = {pair for pair in column.pairs if not means_no_value(pair[1])}
            if len(pairs) > len({person for person, _ in pairs}) and people:
                problem = f"one participant ID stands under more than one {column.name}."
                raise InputError.at(name, None, problem, "Give each person an ID of their own.")
            if people <= 1 and self._divides(column, people):
                problem = f"the column {column.name} divides the rows as if they were several people's."
                words = "If they are, {}. If it names measures or devices, keep the rows of one."
                fix = Advice.on(
                    "one_person",
                    words.format("name it with --column participant=NAME; if not, give --one-person"),
                    words.format("name it as the ID column"),
                )
                raise InputError.at(name, None, problem, fix)

    def _divides(self, column: _Column, people: int) -> bool:
        values = {value.strip() for value in column.values if not means_no_value(value)}
        words = words_of(column.name)
        named = _NAMES_PEOPLE.search(words) is not None
        if len(values) < 2 or (len(values) > self._rows * (0.9 if named else 0.5) and not column.told_apart):
            return False
        numbers = all(parse_number(value) is not None for value in values)
        in_runs = column.runs == len(column.values) == len(values)
        if column.told_apart * 4 >= self._rows and not self._repeats_expected:
            return named or in_runs or not numbers or len(values) * 10 <= self._rows
        if all(_SURELY_AN_ID.fullmatch(value) for value in values):
            return True
        if all(OCCASIONS.fullmatch(value) for value in values):
            return False
        # Beside a column that names the one person, another device is a replacement.
        owned = r"subj|partic" if people else r"(device|source|unit) (id|serial)|device$|subj|partic"
        if _CIRCUMSTANCES.search(words) and not re.search(owned, words):
            return False
        if named or all(_LIKE_AN_ID.fullmatch(value) for value in values):
            return True
        if all(parse_boolean(value) is not None for value in values) or "device" in words:
            return False
        # 1001 and 1002, but not a goal of 8000 and then 9000, or a measurement that is seldom repeated
        return in_runs and not (
            numbers and (len(values) * 3 > self._rows or all(v[-2:] == "00" for v in values))
        )
