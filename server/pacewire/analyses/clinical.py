"""Clinical results and covariates: out of a table, into the store, and back."""

import datetime as dt
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

import sqlalchemy as sa

from pacewire.analyses.importing import read_characteristics
from pacewire.analyses.inputs import characteristics
from pacewire.store.function_tables import clinical_results
from pacewire.store.people import UnknownParticipant, all_participants
from pacewire.store.schema import upsert
from pacewire.store.tables import participants
from pacewire.study import Study, audit
from pacewire_agent.tables import DATE_NAMES, PARTICIPANT_NAMES, Table
from pacewire_agent.tables.names import fold


class Result(NamedTuple):
    value: float | str
    date: dt.date | None = None  # of the test


# By name and then by participant. A missing value is absent.
Results = Mapping[str, Mapping[str, Result]]


def read_results(
    table: Table,
    known: Collection[str],
    *,
    categorical: Iterable[str] = (),
    ignore: Iterable[str] = (),
    skip_unknown: bool = False,
) -> Results:
    """A row for each person, with the day of their test if it is known."""
    date_column = table.find(*DATE_NAMES, "test_date", "visit_date", "assessment_date")
    others = [*ignore, *([date_column] if date_column else [])]
    values = read_characteristics(
        table, known, categorical=categorical, ignore=others, skip_unknown=skip_unknown
    )
    dates: dict[str, dt.date] = {}
    if date_column:
        rows = zip(table.text(table.need(*PARTICIPANT_NAMES)), table.dates(date_column), strict=True)
        for row, (person, date) in enumerate(rows):
            if person and date and person in known and dates.setdefault(person, date) != date:
                fix = "Import each visit from a table of its own, under column names of its own."
                raise table.error(row, f"{person} has a second test date.", fix)
    return {
        name: {person: Result(value, dates.get(person)) for person, value in by_person.items()}
        for name, by_person in values.items()
    }


def save_results(study: Study, results: Results, *, actor: str, replace: bool = False) -> None:
    """Adds to what is there and overwrites the same cell, unless `replace` clears the earlier ones."""
    with study.store.writing() as db:
        keys = {row.study_id: row.id for row in all_participants(db)}
        if strangers := {person for by_person in results.values() for person in by_person} - keys.keys():
            raise UnknownParticipant(min(strangers))
        if replace:
            db.execute(sa.delete(clinical_results))
        # "BMI" in one table is "bmi" in the next.
        spellings = {fold(name): name for name in db.scalars(sa.select(clinical_results.c.name).distinct())}
        rows = [
            {"participant_id": keys[person], "name": spellings.get(fold(name), name), "date": date}
            | {"number": None, "category": None, "category" if isinstance(value, str) else "number": value}
            for name, by_person in results.items()
            for person, (value, date) in by_person.items()
        ]
        upsert(db, clinical_results, rows)
        audit.record(db, actor, "import-clinical", detail=f"{len(rows)} values")


def known_values(study: Study) -> Results:
    """Whatever can be an outcome or a covariate.

    A clinical result wins over a characteristic of the same name, and that over the age at enrolment.
    """
    table = clinical_results
    query = sa.select(table.c.name, participants.c.study_id, table.c.number, table.c.category, table.c.date)
    with study.store.reading() as db:
        ages = {row.study_id: Result(float(row.age)) for row in all_participants(db) if row.age}
        rows = db.execute(query.join_from(table, participants)).all()
    found = {"age": ages} if ages else {}
    spellings = {"age": "age"}
    for name, by_person in characteristics(study).items():
        found.setdefault(spellings.setdefault(fold(name), name), {}).update(
            {person: Result(value) for person, value in by_person.items()}
        )
    for name, person, number, category, date in rows:
        values = found.setdefault(spellings.setdefault(fold(name), name), {})
        values[person] = Result(category if number is None else number, date)
    return found
