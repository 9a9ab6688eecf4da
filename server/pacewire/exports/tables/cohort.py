"""What the study imported about its people."""

from pacewire.analyses import inputs
from pacewire.cohort.columns import TIE_COLUMNS
from pacewire.cohort.ties import strongest_ties
from pacewire.exports import Export, Rows
from pacewire.study import Study

_CHARACTERISTIC_COLUMNS = {
    "participant": "The study ID.",
    "characteristic": "The column that was imported.",
    "number": "Its value, where it is an amount.",
    "category": "Its value, where it is a group.",
}
_ANSWER_COLUMNS = {
    "participant": "The study ID.",
    "wave": "The survey wave.",
    "question": "The question or scale.",
    "value": "The answer as it was given. A missing one has no row.",
}


def _characteristics(study: Study, participant: str | None) -> Rows:
    for name, values in inputs.characteristics(study).items():
        for person, value in values.items():
            if participant in (None, person):
                number, category = (None, value) if isinstance(value, str) else (value, None)
                yield {"participant": person, "characteristic": name, "number": number, "category": category}


def _answers(study: Study, participant: str | None) -> Rows:
    return (row._asdict() for row in inputs.surveys(study).answers if participant in (None, row.participant))


def _ties(study: Study, participant: str | None) -> Rows:
    ties = inputs.ties(study)
    for person, own in strongest_ties(ties, len(ties)).items():
        if participant in (None, person):
            yield from (tie._asdict() for tie in own)


EXPORTS = [
    Export(
        "characteristics",
        "One row for each participant and characteristic.",
        _CHARACTERISTIC_COLUMNS,
        _characteristics,
    ),
    Export("surveys", "One row for each survey answer.", _ANSWER_COLUMNS, _answers),
    Export(
        "ties",
        "One row for each participant and each of their contacts, strongest first.",
        TIE_COLUMNS,
        _ties,
    ),
]
