"""Function profiles, and the clinical results that they are set against."""

import sqlalchemy as sa

from pacewire.analyses.profiles import PROFILE_COLUMNS, profile_rows
from pacewire.exports import Export, Rows
from pacewire.store.days import rows_by_person
from pacewire.store.function_tables import clinical_results
from pacewire.store.tables import participants
from pacewire.study import Study

_CLINICAL = {
    "participant": "The study ID.",
    "name": "The clinical result or covariate, as its column was called.",
    "date": "The day of the test, if it was given.",
    "number": "The value, if it is a number.",
    "category": "The value, if it is a word.",
}


def _weekly_profiles(study: Study, participant: str | None) -> Rows:
    return profile_rows(study, participant, weekly=True)


def _clinical(study: Study, participant: str | None) -> Rows:
    columns = (clinical_results.c[name] for name in _CLINICAL if name != "participant")
    query = sa.select(*columns).join(participants).order_by(clinical_results.c.name)
    return ({"participant": name, **row._asdict()} for name, row in rows_by_person(study, query, participant))


EXPORTS = [
    Export(
        "profiles", "One row for each participant, week and pattern class.", PROFILE_COLUMNS, _weekly_profiles
    ),
    Export("clinical", "One row for each imported clinical result or covariate.", _CLINICAL, _clinical),
]
