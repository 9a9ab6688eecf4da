"""The tables that a coordinator can upload for the analyses."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import sqlalchemy as sa

from pacewire.store.cohort_tables import characteristics, contact_days, listed_ties, survey_answers
from pacewire.store.function_tables import clinical_results
from pacewire.study import Study
from pacewire.web.visits import Visit
from pacewire.web.wording import counted

if TYPE_CHECKING:
    from pacewire_agent.tables import Table


@dataclass(frozen=True)
class Upload:
    title: str
    purpose: str
    example: str
    fields: tuple[str, ...]  # the form's own, beside those that every upload has
    stored_in: tuple[sa.Table, ...]
    take: Callable[[Visit], tuple["Table", str]]  # stores the visit's file, and says what it held


def held_counts(study: Study) -> dict[str, int]:
    """For how many people the study holds each kind."""
    counts = {}
    with study.store.reading() as db:
        for kind, upload in UPLOADS.items():
            named = [column for table in upload.stored_in for column in table.c if column.foreign_keys]
            people = sa.union_all(*(sa.select(column.label("id")).distinct() for column in named)).subquery()
            counts[kind] = db.scalar(sa.select(sa.func.count(people.c.id.distinct()))) or 0
    return counts


def _names(visit: Visit, field: str) -> list[str]:
    return [name.strip() for name in visit.text(field).split(",") if name.strip()]


def _reading(visit: Visit, *lists: str) -> dict[str, Any]:
    from pacewire.analyses.inputs import study_ids

    common = {"known": set(study_ids(visit.study)), "skip_unknown": bool(visit.text("skip_unknown"))}
    return common | {name: _names(visit, name) for name in lists}


def _saving(visit: Visit) -> dict[str, Any]:
    return {"actor": visit.actor, "replace": bool(visit.text("replace"))}


def _characteristics(visit: Visit) -> tuple["Table", str]:
    from pacewire.analyses import importing, inputs

    found = importing.read_characteristics(table := visit.table(), **_reading(visit, "categorical", "ignore"))
    inputs.save_characteristics(visit.study, found, **_saving(visit))
    return table, f"Saved {counted(len(found), 'characteristic')}: {', '.join(found)}."


def _surveys(visit: Visit) -> tuple["Table", str]:
    from pacewire.analyses import importing, inputs

    table = visit.table(importing.WAVE_NAMES)
    answers = importing.read_surveys(table, wave=visit.text("wave") or None, **_reading(visit, "ignore"))
    waves = inputs.save_surveys(visit.study, answers, order=_names(visit, "waves"), **_saving(visit))
    return table, f"Saved {counted(len(answers), 'answer')}. The waves, earliest first: {', '.join(waves)}."


def _contacts(visit: Visit) -> tuple["Table", str]:
    from pacewire.analyses import importing, inputs

    contacts = importing.read_contacts(table := visit.table(importing.CONTACT_NAMES), **_reading(visit))
    pairs = inputs.save_contacts(visit.study, contacts, **_saving(visit))
    return table, f"Saved {counted(pairs, 'pair')} of people in contact."


def _clinical(visit: Visit) -> tuple["Table", str]:
    from pacewire.analyses import clinical

    results = clinical.read_results(table := visit.table(), **_reading(visit, "categorical", "ignore"))
    clinical.save_results(visit.study, results, **_saving(visit))
    return table, f"Saved {counted(len(results), 'clinical measure')}: {', '.join(results)}."


UPLOADS = {
    "characteristics": Upload(
        "Characteristics",
        "A row for each person. They show which kinds of people have which kinds of day.",
        "participant,sex,bmi\nP001,female,24.1\nP002,male,27.8",
        ("categorical", "ignore"),
        (characteristics,),
        _characteristics,
    ),
    "surveys": Upload(
        "Surveys",
        "A row for each person and wave. Answers are compared between people whose activity rose or fell.",
        "participant,wave,health,mood\nP001,1,4,3\nP001,2,5,4",
        ("wave", "waves", "ignore"),
        (survey_answers,),
        _surveys,
    ),
    "contacts": Upload(
        "Contacts",
        "A row for each message, or for each pair. Answers are compared by the trends of close ties.",
        "participant,contact,date\nP001,P002,2026-03-02\nP002,P007,2026-03-04",
        (),
        (contact_days, listed_ties),
        _contacts,
    ),
    "clinical": Upload(
        "Clinical results",
        "A row for each person, such as a timed walk. Your statistician then runs `pacewire fit-function`.",
        "participant,date,walk_400m_s\nP001,2026-03-02,288\nP002,2026-03-05,341",
        ("categorical", "ignore"),
        (clinical_results,),
        _clinical,
    ),
}
