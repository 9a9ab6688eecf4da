"""A study's characteristics, survey answers and ties, into the store and back.

Saving adds to what is there and overwrites the same cell, unless `replace` clears the earlier ones.
"""

import datetime as dt
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import sqlalchemy as sa

from pacewire.cohort.surveys import Answer, Surveys, order_waves
from pacewire.cohort.ties import Tie
from pacewire.store import cohort_tables as tables
from pacewire.store.facts import read_fact, write_fact
from pacewire.store.people import UnknownParticipant, all_participants
from pacewire.store.schema import upsert
from pacewire.store.tables import participants
from pacewire.study import Study, audit
from pacewire_agent.errors import InputError

_WAVES_FACT = "survey_waves"


class Contact(NamedTuple):
    """Two participants were in touch on this day."""

    participant: str
    contact: str
    date: dt.date


class _Keys(dict[str, int]):
    """The store's own number for each study ID."""

    def __init__(self, db: sa.Connection) -> None:
        super().__init__((row.study_id, row.id) for row in all_participants(db))

    def __missing__(self, participant: str) -> int:
        raise UnknownParticipant(participant)

    def pair(self, one: str, other: str) -> tuple[int, int]:
        return min(self[one], self[other]), max(self[one], self[other])


def study_ids(study: Study) -> list[str]:
    with study.store.reading() as db:
        return list(_Keys(db))


def characteristics(study: Study) -> dict[str, dict[str, float | str]]:
    """By name and then by participant. A missing value is absent."""
    table = tables.characteristics
    query = sa.select(table.c.name, participants.c.study_id, table.c.number, table.c.category)
    found: dict[str, dict[str, float | str]] = {}
    with study.store.reading() as db:
        for name, participant, number, category in db.execute(query.join_from(table, participants)):
            found.setdefault(name, {})[participant] = category if number is None else number
    return {name: dict(sorted(values.items())) for name, values in sorted(found.items())}


def save_characteristics(
    study: Study, values: Mapping[str, Mapping[str, float | str]], *, actor: str, replace: bool = False
) -> None:
    with study.store.writing() as db:
        table = tables.characteristics
        keys, spelled = _Keys(db), _speller(db, table.c.name, replace)
        rows = []
        for name, by_person in values.items():
            blank = {"name": spelled(name), "number": None, "category": None}
            category = _speller(db, table.c.category, replace, table.c.name == spelled(name))
            for participant, value in by_person.items():
                cell = {"category": category(value)} if isinstance(value, str) else {"number": value}
                rows.append({"participant_id": keys[participant], **blank, **cell})
        _save(db, table, rows, replace)
        _refuse_mixed_kinds(db)
        audit.record(db, actor, "import-characteristics", detail=f"{len(rows)} values")


def _refuse_mixed_kinds(db: sa.Connection) -> None:
    """The amount 1 and the category "1" would be compared as two groups."""
    column = tables.characteristics.c
    both = sa.and_(sa.func.count(column.number) > 0, sa.func.count(column.category) > 0)
    if name := db.scalar(sa.select(column.name).group_by(column.name).having(both)):
        raise InputError(
            f"{name} would be an amount for some people and a category for others, so nothing was stored.",
            "Import it the same way as before (see --categorical), or for everyone at once.",
        )


def surveys(study: Study) -> Surveys:
    table = tables.survey_answers
    query = sa.select(participants.c.study_id, table.c.wave, table.c.question, table.c.value)
    with study.store.reading() as db:
        answers = [Answer(*row) for row in db.execute(query.join_from(table, participants))]
        waves: list[str] = read_fact(db, _WAVES_FACT) or []
    return Surveys(waves, sorted(answers, key=lambda a: (a.question, a.participant, waves.index(a.wave))))


def save_surveys(
    study: Study, answers: Sequence[Answer], *, actor: str, order: Sequence[str] = (), replace: bool = False
) -> list[str]:
    """Returns the study's waves, earliest first. `order` says which that is where their names do not."""
    with study.store.writing() as db:
        keys, spelled = _Keys(db), _speller(db, tables.survey_answers.c.question, replace)
        earlier = [] if replace else read_fact(db, _WAVES_FACT) or []
        waves = order_waves(earlier, [answer.wave for answer in answers], order)
        rows = [
            {"participant_id": keys[participant], "wave": wave, "question": spelled(question), "value": value}
            for participant, wave, question, value in answers
        ]
        _save(db, tables.survey_answers, rows, replace)
        write_fact(db, _WAVES_FACT, waves)
        audit.record(db, actor, "import-surveys", detail=f"{len(rows)} answers")
    return waves


def ties(study: Study) -> list[Tie]:
    """A pair that is both in a log and in a list stands twice."""
    log, listed = tables.contact_days.c, tables.listed_ties.c
    pair = (log.participant_id, log.contact_id)
    with study.store.reading() as db:
        rows = [
            *db.execute(sa.select(*pair, sa.func.count()).group_by(*pair)),
            *db.execute(sa.select(listed.participant_id, listed.contact_id, listed.days)),
        ]
        names = {key: name for name, key in _Keys(db).items()}
    return [Tie(names[one], names[other], days) for one, other, days in rows if {one, other} <= names.keys()]


def save_contacts(
    study: Study, contacts: Iterable[Contact | Tie], *, actor: str, replace: bool = False
) -> int:
    """Returns the number of pairs. Where two people give different days for their tie, the higher counts."""
    with study.store.writing() as db:
        keys = _Keys(db)
        dated: set[tuple[int, int, dt.date]] = set()
        listed: dict[tuple[int, int], int | None] = {}
        for contact in contacts:
            pair = keys.pair(contact.participant, contact.contact)
            if isinstance(contact, Contact):
                dated.add((*pair, contact.date))
            else:
                listed[pair] = max(
                    (d for d in (contact.days, listed.get(pair)) if d is not None), default=None
                )
        for table, rows in (
            (tables.contact_days, sorted(dated)),
            (tables.listed_ties, [(*pair, days) for pair, days in listed.items()]),
        ):
            _save(db, table, [dict(zip(table.c.keys(), row, strict=True)) for row in rows], replace)
        pairs = len({row[:2] for row in dated} | listed.keys())
        audit.record(db, actor, "import-contacts", detail=f"{pairs} pairs")
    return pairs


def _speller(
    db: sa.Connection, column: sa.ColumnElement[str], replace: bool, *among: sa.ColumnElement[bool]
) -> Callable[[str], str]:
    """Gives a name the letter case it was first stored in, so that "Mood" in a later file is still "mood"."""
    names = () if replace else db.scalars(sa.select(column).where(column.is_not(None), *among).distinct())
    stored = {name.casefold(): name for name in names}
    return lambda name: stored.get(name.casefold(), name)


def _save(db: sa.Connection, table: sa.Table, rows: Sequence[Mapping[str, object]], replace: bool) -> None:
    if replace:
        db.execute(sa.delete(table))
    upsert(db, table, rows)
