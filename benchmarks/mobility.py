"""Does the function profile help to predict self-reported mobility problems in NHANES 2005-2006?

`python -m benchmarks.mobility [DIR]` prints the result in docs/function.md. It makes a study in DIR, or
uses the one that it made there before, so that the commands and the report can be tried on it.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import nhanes
from benchmarks.harness import Row
from pacewire.analyses.clinical import Result, save_results
from pacewire.analyses.function import fit_study
from pacewire.cohort.function.gamma import Comparison, Estimate
from pacewire.cohort.function.training import Plan
from pacewire.ingest.days import ImportedPerson, import_days
from pacewire.study import Study, create_study
from pacewire_agent.measures import summarize
from pacewire_agent.protocol.settings import MeasureSettings, Person, Settings

ACTOR = "benchmark"
COLUMNS = {"mobility": "MobilityProblem", "age": "RIDAGEYR", "sex": "Gender", "BMI": "BMI"}
SPLITS = 20


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        return _results(Path(scratch) / "study")


def _make_study(folder: Path) -> None:
    settings = Settings(measures=MeasureSettings(wear_rule="oai", segments="counts"))
    people = [
        ImportedPerson(r.participant, Person(), summarize(r, settings)) for r in nhanes.reliable_recordings()
    ]
    covariates = nhanes.table("covariates.csv").astype({"SEQN": str, "RIDAGEYR": float}).set_index("SEQN")
    covariates = covariates.loc[[person.participant for person in people]]
    results = {
        name: {person: Result(value) for person, value in covariates[column].items() if pd.notna(value)}
        for name, column in COLUMNS.items()
    }
    create_study(folder, name="NHANES 2005-2006")
    with Study.open(folder) as study:
        import_days(study, people, actor=ACTOR)
        save_results(study, results, actor=ACTOR)


def _results(folder: Path) -> list[Row]:
    if not folder.exists():
        _make_study(folder)
    covariates, order = ("age", "sex", "BMI"), ("No Difficulty", "Any Difficulty")
    with Study.open(folder) as study:
        # The default seed comes last, so that its model is the one the study keeps.
        fits = [
            fit_study(
                study,
                Plan(outcome="mobility", covariates=covariates, order=order, seed=seed),
                actor=ACTOR,
                min_days=1,
            )
            for seed in reversed(range(SPLITS))
        ]
    default = fits[-1]
    people = f"{sum(default.training_class_sizes)} to train, {default.held_out_people} held out"
    rows = [Row("People", people), Row("Bin width chosen", f"{default.model.width:g} counts")]
    for name, attribute in (("predicted class", "class_gamma"), ("latent score", "latent_gamma")):
        for model in Comparison.__struct_fields__:
            found = [getattr(getattr(fit, attribute), model) for fit in fits]
            values = np.array([each.value for each in found])
            over_splits = (
                f"{values.mean():.2f} (SD {values.std(ddof=1):.2f}), above 0 in {(values > 0).sum()}"
            )
            rows.append(Row(f"The {name}: {model.replace('_', ' ')}", _interval(found[-1]), over_splits))
    return rows


def _interval(estimate: Estimate) -> str:
    return f"{estimate.value:.2f} ({estimate.low:.2f} to {estimate.high:.2f})"


if __name__ == "__main__":
    print(f"Gamma | With the default seed | Over {SPLITS} seeds")
    for row in _results(Path(sys.argv[1])) if sys.argv[1:] else measure():
        print(" | ".join(filter(None, (row.what, row.measured, row.baseline, row.ratio))))
