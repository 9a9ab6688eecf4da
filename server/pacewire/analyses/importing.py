"""Characteristics, survey answers and contacts out of the tables that people keep.

Each reader checks the whole table before anything is stored. What it passes over goes into `table.remarks`.
"""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Sequence

from pacewire.analyses.inputs import Contact
from pacewire.cohort.surveys import Answer
from pacewire.cohort.ties import Tie
from pacewire_agent.errors import Advice, InputError
from pacewire_agent.tables import DATE_NAMES, PARTICIPANT_NAMES, Table
from pacewire_agent.tables.dates import parse_date, split_moment
from pacewire_agent.tables.names import fold, listed, means_no_value, shown
from pacewire_agent.tables.numerals import parse_number

WAVE_NAMES = ("wave", "visit", "timepoint", "redcap_event_name", "event", "round", "semester", "survey")
QUESTION_NAMES = ("question", "item", "scale", "measure", "variable")
VALUE_NAMES = ("value", "answer", "score", "response")
SENDER_NAMES = ("participant", "sender", "from", "ego", "caller", "source", *PARTICIPANT_NAMES)
CONTACT_NAMES = (
    "contact",
    "contact_id",
    "recipient",
    "receiver",
    "to",
    "alter",
    "callee",
    "friend",
    "target",
)
CONTACT_DATE_NAMES = ("date", "sent", "sent_at", *DATE_NAMES)
DAYS_NAMES = ("days", "days_in_contact", "contact_days")
_MOST_DAYS = 36_500


def read_characteristics(
    table: Table,
    known: Collection[str],
    *,
    categorical: Iterable[str] = (),
    ignore: Iterable[str] = (),
    skip_unknown: bool = False,
) -> dict[str, dict[str, float | str]]:
    """A row for each person. Every other column is a characteristic: numbers, or else categories."""
    id_column = table.need(*PARTICIPANT_NAMES)
    people = _participants(table, id_column, known, skip_unknown)
    as_categories = _named(table, categorical)
    found: dict[str, dict[str, float | str]] = {}
    for column in _other_columns(table, {id_column, *_named(table, ignore)}):
        for row, value in enumerate(_characteristic(table, column, column in as_categories)):
            person = people[row]
            if (
                person
                and value is not None
                and found.setdefault(column, {}).setdefault(person, value) != value
            ):
                raise table.error(
                    row, f"{person} has a second, different {column}.", "Keep one row a person."
                )
    if not found:
        raise _nothing_in(
            table, "characteristics", "Give a participant column, and one for each characteristic."
        )
    return found


def _characteristic(table: Table, column: str, as_category: bool) -> Sequence[float | str | None]:
    cells = table.text(column)
    filled = [(row, cell) for row, cell in enumerate(cells) if cell and not means_no_value(cell)]
    words = [(row, cell) for row, cell in filled if parse_number(cell) is None]
    if as_category or 2 * len(words) > len(filled):
        # "None" is a fair category, and "Male" and "male" are one.
        kept = [
            cell if cell and (fold(cell) == "none" or not means_no_value(cell)) else None for cell in cells
        ]
        spellings = {cell.casefold(): cell for cell, _ in reversed(Counter(filter(None, kept)).most_common())}
        return [cell and spellings[cell.casefold()] for cell in kept]
    if words:
        problem = f"{shown(words[0][1])} under {column} is not a number, though most of that column is."
        raise table.error(
            words[0][0], problem, Advice.on("categorical", f"Correct it, or give --categorical {column!r}.")
        )
    return [None if math.isnan(value) else value for value in table.numbers(column).tolist()]


def read_surveys(
    table: Table,
    known: Collection[str],
    *,
    wave: str | None = None,
    ignore: Iterable[str] = (),
    skip_unknown: bool = False,
) -> list[Answer]:
    """A row for each person and wave with a column for each question, or a row for each answer.

    `wave` names the one wave of a table that has no such column.
    """
    id_column = table.need(*PARTICIPANT_NAMES)
    people = _participants(table, id_column, known, skip_unknown)
    wave_column = table.find(*WAVE_NAMES)
    if wave and wave_column:
        problem = f"a wave was given, but the column {wave_column} names the waves."
        raise InputError.at(table.name, None, problem, "Leave out one of them.")
    waves = _waves(table, wave_column) if wave_column else [wave] * len(table)
    found: dict[tuple[str, str, str], float] = {}
    not_questions = {id_column, wave_column, table.find(*DATE_NAMES), *_named(table, ignore)}
    for row, question, value in _answers(table, not_questions):
        person, when = people[row], waves[row]
        if person and not when:
            raise table.error(
                row, "there is no wave.", Advice.on("wave", "Name it in a wave column, or give --wave NAME.")
            )
        if person and when and found.setdefault((person, when, question), value) != value:
            problem = f"{person} has a second, different answer to {question} in wave {when}."
            raise table.error(row, problem, "Keep one.")
    if not found:
        raise _nothing_in(table, "answers", "Give each question's answers as numbers in a column of its own.")
    return [Answer(*key, value) for key, value in found.items()]


def _waves(table: Table, column: str) -> list[str | None]:
    """Numbers and dates are spelled one way, so that "1.0" in one file is wave "1" in another."""
    cells = table.text(column)
    if table.is_numeric(column):
        return [None if math.isnan(number) else f"{number:.15g}" for number in table.numbers(column)]
    if all(parse_date(split_moment(cell)[0]) for cell in cells if cell):
        return [None if date is None else date.isoformat() for date in table.dates(column)]
    return [None if means_no_value(cell or "") else cell for cell in cells]


def _answers(table: Table, not_questions: Collection[str | None]) -> list[tuple[int, str, float]]:
    """Each answer's row, question and value."""
    question_column, value_column = table.find(*QUESTION_NAMES), table.find(*VALUE_NAMES)
    columns: list[tuple[Sequence[str | None], str]] = []
    if question_column and value_column:
        columns.append((table.text(question_column), value_column))
    else:
        for column in _other_columns(table, not_questions):
            if any(cell and parse_number(cell) is not None for cell in table.text(column)):
                columns.append(([column] * len(table), column))
            else:
                table.remarks.append(f"{table.name}: left out {column}, which holds no numbers.")
    answers = []
    for questions, column in columns:
        for row, (question, value) in enumerate(zip(questions, table.numbers(column).tolist(), strict=True)):
            if not math.isnan(value):
                if question is None:
                    raise table.error(row, "the answer has no question.", "Name it.")
                answers.append((row, question, value))
    return answers


def read_contacts(table: Table, known: Collection[str], *, skip_unknown: bool = False) -> list[Contact | Tie]:
    """A log with a row for each message or call, or a list of pairs with their days in contact if known."""
    senders = _participants(table, table.need(*SENDER_NAMES), known, skip_unknown)
    others = _participants(table, table.need(*CONTACT_NAMES), known, skip_unknown)
    pairs = [
        (row, one, other)
        for row, (one, other) in enumerate(zip(senders, others, strict=True))
        if one and other and one != other
    ]
    if not pairs:
        raise _nothing_in(table, "contacts between two participants", "Give the study IDs of both people.")
    days_column, date_column = table.find(*DAYS_NAMES), table.find(*CONTACT_DATE_NAMES)
    if date_column and not days_column:
        dates = table.dates(date_column)
        if undated := [row for row, _, _ in pairs if dates[row] is None]:
            raise table.error(undated[0], "the contact has no date.", "Give one, or remove the row.")
        return [Contact(one, other, date) for row, one, other in pairs if (date := dates[row])]
    days = table.integers(days_column) if days_column else [None] * len(table)
    if wrong := [row for row, _, _ in pairs if not 0 <= (days[row] or 0) <= _MOST_DAYS]:
        raise table.error(wrong[0], f"{days[wrong[0]]} cannot be a number of days in contact.", "Correct it.")
    if not days_column:
        remark = f"{table.name} has neither a date nor a days column, so its ties have no strength."
        advice = "If it does, name it with --column date=NAME or --column days=NAME."
        table.remarks.append(Advice.on("columns", f"{remark} {advice}", remark))
    return [Tie(one, other, days[row]) for row, one, other in pairs]


def _participants(table: Table, column: str, known: Collection[str], skip_unknown: bool) -> list[str | None]:
    """Each row's study ID. None for a row that is skipped."""
    ids, known = table.text(column), set(known)
    strangers = [row for row, participant in enumerate(ids) if participant not in known]
    if strangers and not skip_unknown:
        cell = ids[strangers[0]]
        problem = f"{shown(cell)} is not in this study" if cell else f"there is no ID under {column}"
        more = f" (the first of {len(strangers):,} such rows)" if len(strangers) > 1 else ""
        fix = Advice.on(
            "skip_unknown",
            Advice.on(
                "skip_unknown",
                Advice.on(
                    "skip_unknown",
                    "Correct the ID, enrol that person, or give --skip-unknown to leave such rows out.",
                ),
            ),
        )
        raise table.error(strangers[0], f"{problem}{more}.", fix)
    if strangers:
        table.remarks.append(
            f"{table.name}: left out {len(strangers):,} rows whose {column} is not in this study."
        )
    return [participant if participant in known else None for participant in ids]


def _named(table: Table, names: Iterable[str]) -> set[str]:
    """The table's own spelling of columns that the user named."""
    columns = {fold(column): column for column in table.columns}
    wanted = list(names)
    if absent := [name for name in wanted if fold(name) not in columns]:
        raise InputError.at(
            table.name, None, f"there is no column {absent[0]!r}.", f"It has {listed(table.columns)}."
        )
    return {columns[fold(name)] for name in wanted}


def _other_columns(table: Table, taken: Collection[str | None]) -> list[str]:
    """A column with no name is the row numbers that R and pandas write."""
    return [column for column in table.columns if column and column not in taken]


def _nothing_in(table: Table, what: str, fix: str) -> InputError:
    return InputError.at(table.name, None, f"it holds no {what}.", fix)
