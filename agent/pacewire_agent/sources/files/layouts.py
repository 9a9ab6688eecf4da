"""Which column of a table is which, from the header, the first rows and the file's name."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from pacewire_agent.errors import InputError
from pacewire_agent.minutes import Channel, SleepState
from pacewire_agent.sources.files.intake import READABLE, Ingredient, Measure, NotMinutes
from pacewire_agent.tables.dates import parse_date, parse_time, split_moment
from pacewire_agent.tables.names import (
    DATE_NAMES,
    PARTICIPANT_NAMES,
    VALUE_NAMES,
    find_column,
    fold,
    listed,
    tidy,
    type_word,
    words_of,
)
from pacewire_agent.tables.numerals import parse_number

SLEEP_WORDS = {
    **dict.fromkeys(("asleep", "light", "deep", "rem"), SleepState.ASLEEP),
    "restless": SleepState.RESTLESS,
    **dict.fromkeys(("wake", "awake"), SleepState.AWAKE),
}
LEVEL_WORDS = {
    "sedentary": 0.0, "light": 1.0, "lightlyactive": 1.0, "moderate": 2.0, "moderatelyactive": 2.0,
    "fairlyactive": 2.0, "vigorous": 3.0, "veryactive": 3.0, "activityleveltypeunspecified": float("nan"),
}  # fmt: skip

# The first name of each is its role in --column.
MEASURE_NAMES = {measure: declared.headings for measure, declared in READABLE.items() if declared.headings}
TIME_NAMES = (
    "activity_minute", "activity_hour", "local_time", "local_timestamp", "local_datetime", "timestamp",
    "datetime", "time", "start_time", "start_datetime", "start", "start_date", "minute", "time_of_day",
    "epoch", "timestamp_utc", "time_utc", "datetime_utc", "utc", "ts", "unix_time", "zeitstempel", "zeit",
    "uhrzeit", "heure", "hora",
)  # fmt: skip
RESTING_NAMES = ("resting_heart_rate", "resting_hr", "rhr", "heartrate_daily_restinghr")
ROLES = ("participant", "time", "date", *(names[0] for names in MEASURE_NAMES.values()))
KNOWN_NAMES = (*TIME_NAMES, "value", *RESTING_NAMES, *(n for names in MEASURE_NAMES.values() for n in names))

_WIDE = {"steps": Channel.STEPS, "met": Channel.METS, "mets": Channel.METS, "intensity": Channel.INTENSITY}
_OTHER_CONTENT = re.compile(
    r"sleep|spo2|oxygen|hrv|variab|temperature|stress|breath|calor|distance|floors|zone|resting"
)
_IN_FILE_NAME = {
    r"heart|pulse|bpm|(?<![a-z])hr(?![a-z])": Channel.HEART_RATE,
    r"step": Channel.STEPS,
    r"mets": Channel.METS,
    r"intensit": Channel.INTENSITY,
    r"counts": Channel.COUNTS,
}
_TYPES = {fold(name): measure for measure, names in MEASURE_NAMES.items() for name in names} | {
    "heart": Channel.HEART_RATE,
    "countmin": Channel.HEART_RATE,
}
_DOTTED_TIME = re.compile(r"\s*\d\d?\.\d\d\.\d\d\s*")


@dataclass(kw_only=True)
class Layout:
    names: Sequence[str]
    # One column, or a date and a time of day. None where the table has no times.
    time: tuple[int, ...] = ()
    participant: int | None = None
    device: int | None = None
    # A wide table has a column for each minute of the hour; any other has only minute 0.
    values: dict[Measure, dict[int, int]] = field(default_factory=dict)
    guessed: Measure | None = None  # from a name that does not say what the column holds
    # Where measures share a column: the one that names each row's measure, and the one with its value.
    typed: tuple[int, int] | None = None

    @property
    def wide(self) -> bool:
        return any(len(columns) > 1 for columns in self.values.values())

    @property
    def from_fitabase(self) -> bool:
        time = fold(self.names[self.time[0]]) if len(self.time) == 1 else ""
        if self.values.keys() & {Channel.SLEEP, Ingredient.SLEEP_STAGE}:
            return True
        return time in ("activityminute", "activityhour") or (time == "time" and _only_value(self))

    def unread(self) -> dict[int, str]:
        read = {*self.time, self.participant, self.device, *(self.typed or ())}
        read.update(*(columns.values() for columns in self.values.values()))
        return {index: name for index, name in enumerate(self.names) if name and index not in read}


def measure_of_type(word: str) -> Measure | None:
    return _TYPES.get(type_word(word))


def check_roles(mapping: Mapping[str, str]) -> dict[str, str]:
    """The mapping by the roles' own names."""
    roles = {fold(role): role for role in ROLES} | {"hr": "heart_rate", "id": "participant"}
    for role in mapping:
        if fold(role) not in roles:
            raise InputError(f"--column {role}=...: there is no such role.", f"Choose from {listed(ROLES)}.")
    return {roles[fold(role)]: name for role, name in mapping.items()}


def recognise(
    header: Sequence[str], rows: Sequence[Sequence[str]], file_words: str, mapping: Mapping[str, str]
) -> Layout:
    names = [tidy(name) for name in header]
    samples = [[row[n] for row in rows if n < len(row) and row[n].strip()] for n in range(len(names))]
    mapped = {role: n for role, name in mapping.items() if (n := find_column(names, [name])) is not None}
    free = ["" if n in mapped.values() else name for n, name in enumerate(names)]

    def column(role: str, aliases: Sequence[str]) -> int | None:
        return mapped[role] if role in mapped else find_column(free, aliases)

    layout = Layout(
        names=names,
        time=_time_columns(free, samples, mapped),
        participant=column("participant", PARTICIPANT_NAMES),
        device=find_column(free, ["data source", "source_name", "source", "device_name", "device"]),
        values=_wide_columns(names),
    )
    if "participant" not in mapped and layout.participant is not None and _numbers_rows(layout, samples):
        free[layout.participant] = ""
        layout.participant = find_column(free, PARTICIPANT_NAMES)
    for measure, aliases in MEASURE_NAMES.items():
        if not layout.wide and (index := column(aliases[0], aliases)) is not None:
            layout.values[measure] = {0: index}
    if layout.values.keys() >= {Channel.COUNTS, Ingredient.AXIS_2, Ingredient.AXIS_3}:
        layout.values.pop(Channel.VECTOR_MAGNITUDE, None)  # A minute's magnitude is that of its axes' sums.
    _find_types(layout, samples, mapped)
    _add_vague_columns(layout, free, samples, file_words)
    return layout


def _find_types(layout: Layout, samples: Sequence[Sequence[str]], mapped: Mapping[str, int]) -> None:
    """A column that names each row's measure beats both the file's name and --column."""
    given = [at[0] for at in layout.values.values() if at[0] in mapped.values() and len(layout.values) == 1]
    value = next(iter(given), find_column(layout.names, VALUE_NAMES))

    def merit(index: int) -> tuple[int, float]:
        words = {cell.lower() for cell in samples[index]}
        ours = sum(measure_of_type(word) is not None for word in words)
        others = sum(type_word(word) != fold(word) or bool(_OTHER_CONTENT.search(word)) for word in words)
        named = re.search(r"(?i)type|measure|metric|variable|parameter", layout.names[index])
        if named and not given and len(words) > 1 and all(word.strip().isdecimal() for word in words):
            others = len(words)  # codes, which only their maker can read
        return ours, (ours + others) / len(words) if words and (ours or named) else 0

    if value is not None and (kinds := [n for n in layout.unread() if n != value and merit(n)[1] > 0]):
        layout.typed = max(kinds, key=lambda n: ("unit" not in layout.names[n].lower(), merit(n))), value
        layout.values = {measure: at for measure, at in layout.values.items() if at[0] != value}


def _numbers_rows(layout: Layout, samples: Sequence[Sequence[str]]) -> bool:
    """A database export's `id` goes up with every row as time goes on, and names nobody."""
    cells = samples[layout.participant or 0]
    numbers = [int(cell) for cell in map(str.strip, cells) if cell.isdecimal() and len(cell) < 20]
    counting = len(numbers) == len(cells) > 10 and numbers == sorted(set(numbers))
    return counting and bool(layout.time) and len(set(samples[layout.time[-1]])) == len(cells)


def _wide_columns(names: Sequence[str]) -> dict[Measure, dict[int, int]]:
    wide: dict[Measure, dict[int, int]] = {}
    for index, name in enumerate(names):
        if (found := re.fullmatch(r"([a-z]+)([0-5]\d)", fold(name))) and found[1] in _WIDE:
            wide.setdefault(_WIDE[found[1]], {})[int(found[2])] = index
    return {measure: columns for measure, columns in wide.items() if 0 in columns and len(columns) > 30}


def kind_of(cells: Sequence[str]) -> str | None:
    """Whether most cells hold a "moment", only a "date" or only a "time"."""

    def kind(cell: str) -> str | None:
        date, time = split_moment(cell)
        if parse_date(date):
            return "moment" if time else "date"
        return "time" if ":" in cell and parse_time(cell) else None

    kinds = [kind(cell) for cell in cells[:12]]
    return max(kinds, key=lambda found: (kinds.count(found), found is not None), default=None)


def _time_columns(
    names: Sequence[str], samples: Sequence[Sequence[str]], mapped: Mapping[str, int]
) -> tuple[int, ...]:
    named = [mapped.get("time"), mapped.get("date")]
    named += [find_column(names, [alias]) for alias in (*TIME_NAMES, *DATE_NAMES)]
    unnamed = [n for n, cells in enumerate(samples) if n not in named and cells and ":" in cells[0]]
    unnamed = [
        n for n in unnamed if not re.search(r"\b(end|stop|until|finish|duration)\b", words_of(names[n]))
    ]
    candidates = [n for n in dict.fromkeys(named) if n is not None] + (unnamed if len(unnamed) == 1 else [])
    kinds = {index: kind_of(samples[index]) for index in candidates}
    # 10.11.12 is a time of day only beside a date.
    if (dated := mapped.get("date", find_column(names, DATE_NAMES))) is not None and kinds[dated]:
        for index in set(candidates) - {dated}:
            if samples[index] and all(map(_DOTTED_TIME.fullmatch, samples[index])):
                kinds[index] = "time"

    def first(*wanted: str) -> int | None:
        return next((index for index, kind in kinds.items() if kind in wanted), None)

    moment, date, time = first("moment"), first("date"), first("time")
    # A workbook gives a date as midnight, so the time of day beside it must not be lost.
    if time is not None and (date is not None or moment is not None) and mapped.get("time", time) == time:
        return next(
            n for n in (dated, date, moment) if n is not None and kinds[n] in ("date", "moment")
        ), time
    return next(((index,) for index in (moment, date) if index is not None), ())


def _only_value(layout: Layout) -> bool:
    others = [name for n, name in enumerate(layout.names) if n not in layout.time and n != layout.participant]
    return "value" in map(fold, others) and not any(
        find_column(others, [n]) is not None for n in ("type", "unit")
    )


def _add_vague_columns(
    layout: Layout, names: Sequence[str], samples: Sequence[Sequence[str]], file_words: str
) -> None:
    """Names such as "value" count only where the cells or the file's name bear them out."""
    level, value = find_column(names, ["level"]), find_column(names, ["value", "count", "activity"])
    levels = level is not None and all(fold(cell) in (*LEVEL_WORDS, *"0123") for cell in samples[level])
    if level is not None and levels and not any("sleep" in name.lower() for name in names):  # light sleep
        layout.values.setdefault(Channel.INTENSITY, {0: level})
    if value is None or layout.typed or (layout.values and fold(names[value]) == "value"):
        return
    numbers = sorted(number for cell in samples[value] if (number := parse_number(cell)) is not None)
    if len(numbers) * 2 <= len(samples[value]):
        return
    name, named = fold(names[value]), _named_last(file_words)
    if not layout.values and _OTHER_CONTENT.search(file_words):
        return
    if not layout.values and named:
        measure = named
    elif name in ("count", "activity"):
        measure = Channel.COUNTS
    elif name == "value" and layout.from_fitabase and 30 <= numbers[len(numbers) // 2] <= 220:
        measure = Channel.HEART_RATE
    else:
        return
    if measure not in layout.values:
        layout.values[measure] = {0: value}
        layout.guessed = None if layout.from_fitabase and "heartrate" in file_words else measure


def _named_last(file_words: str) -> Measure | None:
    """An ID comes first in a name, and can hold such a word too: HEART01_steps."""
    found = {
        word.start(): measure
        for pattern, measure in _IN_FILE_NAME.items()
        for word in re.finditer(pattern, file_words)
    }
    return found[max(found)] if found else None


def require_minutes(layout: Layout) -> None:
    if not layout.values and not layout.typed:
        raise NotMinutes("no column of steps, heart rate, METs, intensity or counts")
    if not layout.time:
        raise NotMinutes("no column with a date and time")
