"""Function profiles, models and predictions for the people of a study."""

import datetime as dt
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import msgspec
import sqlalchemy as sa

from pacewire.analyses.clinical import Result, Results, known_values
from pacewire.analyses.profiles import periods, records_by_person
from pacewire.cohort.function.model import FunctionModel, Prediction, Subject, obstacle, predict
from pacewire.cohort.function.profiles import Activity, Unit, activity_of
from pacewire.cohort.function.training import FunctionFit, Plan, fit_function
from pacewire.cohort.progress import Progress, silent
from pacewire.store.function_tables import function_fits
from pacewire.store.schema import upsert, utc_now
from pacewire.study import Study, audit
from pacewire_agent.errors import AnalysisError, InputError
from pacewire_agent.tables.names import fold, listed

WITHIN_DAYS = 28
# The usual least for a habitual level from an accelerometer.
MIN_DAYS = 4


def fit_study(
    study: Study,
    plan: Plan,
    *,
    actor: str,
    within_days: int = WITHIN_DAYS,
    min_days: int = MIN_DAYS,
    held_out_by: str | None = None,
    progress: Progress = silent,
) -> FunctionFit:
    """Fit and store the model of one outcome.

    A dated result is set against the days within `within_days` of it. `held_out_by` names a value that is 1
    for the people to hold out, in place of a random fifth.
    """
    values = known_values(study)
    covariates = tuple(dict.fromkeys(_spelling(values, name) for name in plan.covariates))
    plan = msgspec.structs.replace(plan, outcome=_spelling(values, plan.outcome), covariates=covariates)
    results = values[plan.outcome]
    held_out = None if held_out_by is None else _flagged(values, _spelling(values, held_out_by))

    activities = _activities(study, results, plan.unit, within_days, min_days)
    subjects = [
        Subject(person, activity, {name: values[name][person].value for name in covariates})
        for person, activity in activities.items()
        if all(person in values[name] for name in covariates)
    ]
    if lacking := len(results) - len(activities):
        progress(f"Left out {lacking} people with under {min_days} valid, segmented days.")
    if lacking := len(activities) - len(subjects):
        progress(f"Left out {lacking} people who lack a covariate.")

    fit = fit_function(
        subjects, {name: result.value for name, result in results.items()}, plan, held_out, progress
    )
    with study.store.writing() as db:
        row = {"outcome": plan.outcome, "fitted_at": utc_now(), "content": msgspec.to_builtins(fit)}
        upsert(db, function_fits, [row])
        audit.record(db, actor, "fit-function", detail=f"{plan.outcome}, {len(subjects)} people")
    return fit


def _spelling(values: Results, name: str) -> str:
    for known in values:
        if fold(known) == fold(name):
            return known
    has = f"It has {listed(list(values))}. " if values else ""
    raise InputError(f"The study has no {name!r}.", f"{has}`pacewire import-clinical` adds a table.")


def _flagged(values: Results, name: str) -> set[str]:
    answers = {"0": False, "false": False, "no": False, "1": True, "true": True, "yes": True}
    flags = {
        p: answers.get(v.casefold() if isinstance(v, str) else f"{v:g}") for p, (v, _) in values[name].items()
    }
    if None in flags.values():
        raise InputError(f"{name} does not say who is held out.", "Give 1 or 0 for each person.")
    return {person for person, flag in flags.items() if flag}


def _activities(
    study: Study, results: Mapping[str, Result], unit: Unit | None, within_days: int, min_days: int
) -> dict[str, Activity]:
    found = {}
    for person, records in records_by_person(study):
        if person in results:
            tested = results[person].date
            near = [r for r in records if tested is None or abs((r.date - tested).days) <= within_days]
            if (activity := activity_of(near, unit)) and activity.days >= min_days:
                found[person] = activity
    return found


def stored_fits(study: Study) -> dict[str, tuple[FunctionFit, dt.datetime]]:
    """By outcome, with the time of fitting."""
    with study.store.reading() as db:
        rows = db.execute(sa.select(function_fits).order_by(function_fits.c.outcome)).all()
    return {row.outcome: (msgspec.convert(row.content, FunctionFit), row.fitted_at) for row in rows}


def stored_model(study: Study, outcome: str | None = None) -> FunctionModel:
    """With no `outcome`, the study's only model."""
    fits = stored_fits(study)
    chosen = [fit for name, (fit, _) in fits.items() if outcome is None or fold(name) == fold(outcome)]
    if not fits:
        raise InputError(
            "The study has no function model.", "Run `pacewire fit-function`, or give --model FILE."
        )
    if len(chosen) != 1:
        raise InputError(f"The study has models of {listed(list(fits))}.", "Choose one with --outcome.")
    return chosen[0].model


@dataclass(frozen=True)
class Forecast:
    """A prediction for one person or one of their weeks, or else why there is none."""

    participant: str
    week: dt.date | None
    days: int
    prediction: Prediction | None
    obstacle: str | None


def predict_study(
    study: Study, model: FunctionModel, participant: str | None = None, *, weekly: bool = False
) -> list[Forecast]:
    """Refused when the model fits nobody, as when it was trained on another unit or feature set."""
    values = {fold(name): by_person for name, by_person in known_values(study).items()}
    columns = {term.name: values.get(fold(term.name), {}) for term in model.covariates}
    forecasts = []
    for person, records in records_by_person(study, participant):
        covariates = {name: column[person].value for name, column in columns.items() if person in column}
        subjects = {
            week: Subject(person, activity, covariates)
            for week, days in periods(records, weekly)
            if (activity := activity_of(days, model.unit) or activity_of(days))
        }
        reasons = {week: obstacle(model, subject) for week, subject in subjects.items()}
        able = [week for week in subjects if not reasons[week]]
        predictions = dict(zip(able, predict(model, [subjects[week] for week in able]), strict=True))
        forecasts += [
            Forecast(person, week, subject.activity.days, predictions.get(week), reasons[week])
            for week, subject in subjects.items()
        ]
    if not any(forecast.prediction for forecast in forecasts):
        commonest = Counter(forecast.obstacle for forecast in forecasts).most_common(1)
        reason = commonest[0][0] if commonest else "no valid day has segments"
        raise AnalysisError(
            f"{model.outcome} cannot be predicted: {reason}.",
            "The model needs the same covariates and unit as in training.",
        )
    return forecasts
