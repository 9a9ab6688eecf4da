"""Tune the bin width, fit the model, and test it on people it has never seen.

`_train` is given the training people only, so nobody held out can influence a cut-off, a pattern class, a
knot or the width.
"""

import hashlib
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from msgspec import Struct, structs

from pacewire.cohort.function.gamma import Comparison, compare, gamma
from pacewire.cohort.function.model import (
    PROFILE_PREFIX,
    FunctionModel,
    Subject,
    covariate_columns,
    model_columns,
    profile_columns,
)
from pacewire.cohort.function.ordinal import Classes, Columns, OrdinalFit, fit_ordinal
from pacewire.cohort.function.outcome_classes import check_order, learn_classes
from pacewire.cohort.function.profiles import CANDIDATE_WIDTHS, PatternClass, Profile, Unit
from pacewire.cohort.function.terms import Value
from pacewire.cohort.progress import Progress, silent
from pacewire_agent.errors import AnalysisError

HELD_OUT_SHARE = 0.2
MIN_TRAINING_PEOPLE, MIN_HELD_OUT_PEOPLE = 32, 8
FOLDS = 5
MAX_CATEGORIES = 20
# A pattern class gets a term when a twentieth of the people, and 10 at least, spend time in it.
_MIN_SHARE, _MIN_VISITORS = 0.05, 10
_PEOPLE_PER_TERM, _MAX_PATTERN_CLASSES = 10, 20
_CURVE_POINTS = 40


class Plan(Struct, frozen=True, kw_only=True):
    outcome: str
    covariates: tuple[str, ...] = ()
    order: tuple[str, ...] = ()  # of results in words, lowest first
    unit: Unit | None = None  # needed where people's days differ in it
    widths: tuple[float, ...] = ()  # by default, the candidates for the unit
    repeats: int = 5
    seed: int = 0


class WidthScore(Struct, frozen=True):
    """Over the folds in which gamma exists."""

    width: float
    mean_gamma: float | None
    sd: float | None


class Curve(Struct, frozen=True):
    """A term's effect on the latent score, for drawing."""

    name: str
    freedom: float
    at: tuple[float | str, ...]
    effect: tuple[float, ...]
    standard_error: tuple[float, ...]


class FunctionFit(Struct, frozen=True, kw_only=True):
    """A model with its evidence. It names nobody."""

    plan: Plan
    model: FunctionModel
    training_class_sizes: tuple[int, ...]
    # Held-out people by observed class (rows) and predicted class.
    confusion: tuple[tuple[int, ...], ...]
    class_gamma: Comparison
    latent_gamma: Comparison
    tuning: tuple[WidthScore, ...]
    curves: tuple[Curve, ...]

    @property
    def held_out_people(self) -> int:
        return sum(map(sum, self.confusion))

    def gamma_rows(self) -> list[dict[str, Any]]:
        """Held-out gamma with its 95% interval: with the profile, without it, and the gain.

        The same against total activity follows.
        """
        comparisons = {"predicted class": self.class_gamma, "latent score": self.latent_gamma}
        rows = [
            {"outcome": self.model.outcome, "gamma_of": name, "model": model.replace("_", " ")}
            | {"gamma": found.value, "low": found.low, "high": found.high, "people": self.held_out_people}
            for name, comparison in comparisons.items()
            for model, found in structs.asdict(comparison).items()
            if found
        ]
        return sorted(rows, key=lambda row: "total" in str(row["model"]))


@dataclass(frozen=True)
class _Trained:
    model: FunctionModel
    fit: OrdinalFit
    without_profile: OrdinalFit
    with_total: OrdinalFit
    classes: Classes
    tuning: tuple[WidthScore, ...]


def choose_held_out(participants: Collection[str], seed: int = 0) -> set[str]:
    """A fifth of the people, by their IDs and the seed alone. Adding a person moves hardly anyone."""
    drawn = sorted(participants, key=lambda name: hashlib.sha256(f"{seed} {name}".encode()).digest())
    return set(drawn[: round(HELD_OUT_SHARE * len(drawn))])


def fit_function(
    subjects: Sequence[Subject],
    results: Mapping[str, Value],
    plan: Plan,
    held_out: Collection[str] | None = None,
    progress: Progress = silent,
) -> FunctionFit:
    """Every subject needs a result, under their ID, and each of the plan's covariates."""
    subjects = sorted(subjects, key=lambda subject: subject.participant)
    if held_out is None:
        held_out = choose_held_out([subject.participant for subject in subjects], plan.seed)
    training = [subject for subject in subjects if subject.participant not in held_out]
    testing = [subject for subject in subjects if subject.participant in held_out]
    _check(training, testing, results, plan)
    trained = _train(training, [results[subject.participant] for subject in training], plan, progress)

    model, plain = trained.model, trained.without_profile.model
    observed = model.classes.of([results[subject.participant] for subject in testing])
    if len(set(observed.tolist())) < 2:
        raise AnalysisError(
            f"All {len(testing)} held-out people are in one class of {plan.outcome}, so there is no gamma.",
            "Add people.",
        )
    columns = model_columns(model, testing)
    latent, plain_latent = model.ordinal.latent(columns, len(testing)), plain.latent(columns, len(testing))
    total = trained.with_total.model
    total_latent = total.latent(_total_columns(testing, plan), len(testing))
    predicted = model.ordinal.classes(latent)
    confusion = np.zeros((len(model.classes.names),) * 2, int)
    np.add.at(confusion, (observed, predicted), 1)
    return FunctionFit(
        plan=plan,
        model=model,
        training_class_sizes=tuple(np.bincount(trained.classes).tolist()),
        confusion=tuple(map(tuple, confusion.tolist())),
        class_gamma=compare(
            observed, predicted, plain.classes(plain_latent), plan.seed, total.classes(total_latent)
        ),
        latent_gamma=compare(observed, latent, plain_latent, plan.seed, total_latent),
        tuning=trained.tuning,
        curves=_curves(trained.fit),
    )


def _check(training: list[Subject], testing: list[Subject], results: Mapping[str, Value], plan: Plan) -> None:
    everyone = training + testing
    if len(training) < MIN_TRAINING_PEOPLE or len(testing) < MIN_HELD_OUT_PEOPLE:
        raise AnalysisError(
            f"Too few people: {len(everyone)} have {plan.outcome}, every covariate and segmented days. "
            f"The model needs {MIN_TRAINING_PEOPLE} to train on and {MIN_HELD_OUT_PEOPLE} to hold out.",
            "Add people, or drop a covariate that many lack.",
        )
    if len({plan.unit, *(subject.activity.unit for subject in everyone)} - {None}) > 1:
        raise AnalysisError(
            "Some people's days were segmented on counts and others' on steps.", "Choose one with --unit."
        )
    check_order(plan.outcome, [results[subject.participant] for subject in everyone], plan.order)
    for name, values in covariate_columns(everyone, plan.covariates).items():
        if name == plan.outcome or name.startswith(PROFILE_PREFIX):
            raise AnalysisError(f"{name} cannot be a covariate of {plan.outcome}.", "Leave it out.")
        words = {value for value in values if isinstance(value, str)}
        if words and len(words) < len(set(values)):
            raise AnalysisError(f"{name} mixes numbers with words such as {min(words)!r}.", "Correct it.")
        if len(words) > MAX_CATEGORIES:
            raise AnalysisError(
                f"{name} has {len(words)} different words, and a covariate can have {MAX_CATEGORIES}.",
                "Give it as numbers, or in fewer groups.",
            )


def _train(subjects: list[Subject], results: list[Value], plan: Plan, progress: Progress) -> _Trained:
    outcome_classes = learn_classes(plan.outcome, results, plan.order)
    classes, unit = outcome_classes.of(results), subjects[0].activity.unit
    widths, tuning = sorted(set(plan.widths or CANDIDATE_WIDTHS[unit])), []
    if len(widths) > 1:
        for width in widths:
            progress(f"Cross-validating a bin width of {width:g} {unit}")
            tuning.append(_cross_validate(subjects, classes, width, plan))
        # Of equal scores the widest bins win, as they make the simplest model.
        widths = [max(tuning, key=lambda s: (-2 if s.mean_gamma is None else s.mean_gamma, s.width)).width]

    profiles = [subject.activity.profile(widths[0]) for subject in subjects]
    pattern_classes, fit = _fit(subjects, profiles, classes, plan)
    model = FunctionModel(
        outcome=plan.outcome,
        classes=outcome_classes,
        unit=unit,
        width=widths[0],
        pattern_classes=pattern_classes,
        ordinal=fit.model,
    )
    without_profile = fit_ordinal(covariate_columns(subjects, plan.covariates), classes)
    with_total = fit_ordinal(_total_columns(subjects, plan), classes)
    return _Trained(model, fit, without_profile, with_total, classes, tuple(tuning))


def _total_columns(subjects: Sequence[Subject], plan: Plan) -> Columns:
    """The rival that a profile must beat to be worth having: one number, the mean daily steps or counts."""
    totals = [subject.activity.daily_total for subject in subjects]
    return {**covariate_columns(subjects, plan.covariates), f"{PROFILE_PREFIX}total": totals}


def _fit(
    subjects: Sequence[Subject], profiles: Sequence[Profile], classes: Classes, plan: Plan
) -> tuple[tuple[PatternClass, ...], OrdinalFit]:
    visitors = Counter(pattern_class for profile in profiles for pattern_class in profile.minutes)
    commonest = visitors.most_common(min(len(profiles) // _PEOPLE_PER_TERM, _MAX_PATTERN_CLASSES))
    needed = max(_MIN_VISITORS, _MIN_SHARE * len(profiles))
    pattern_classes = tuple(sorted(pattern_class for pattern_class, n in commonest if n >= needed))
    minutes = profile_columns(profiles, pattern_classes)
    columns = {**covariate_columns(subjects, plan.covariates), **minutes}
    return pattern_classes, fit_ordinal(columns, classes, shrunk=minutes)


def _cross_validate(subjects: list[Subject], classes: Classes, width: float, plan: Plan) -> WidthScore:
    """Repeated 5-fold gamma of the predicted class. Every width meets the same folds."""
    profiles = [subject.activity.profile(width) for subject in subjects]
    generator, gammas = np.random.default_rng(plan.seed), []
    for _ in range(plan.repeats):
        # Dealt out class by class, so that every fold holds every class.
        dealt = np.lexsort((generator.random(len(classes)), classes))
        for fold in range(FOLDS):
            out = dealt[fold::FOLDS]
            kept = np.setdiff1d(dealt, out)
            pattern_classes, fit = _fit(
                [subjects[i] for i in kept], [profiles[i] for i in kept], classes[kept], plan
            )
            columns = {
                **covariate_columns([subjects[i] for i in out], plan.covariates),
                **profile_columns([profiles[i] for i in out], pattern_classes),
            }
            gammas.append(gamma(classes[out], fit.model.classes(fit.model.latent(columns, len(out)))))
    found = [value for value in gammas if value is not None]
    if len(found) < 2:
        return WidthScore(width, None, None)
    return WidthScore(width, float(np.mean(found)), float(np.std(found, ddof=1)))


def _curves(fit: OrdinalFit) -> tuple[Curve, ...]:
    curves = []
    for term in fit.model.terms:
        at = term.categories or tuple(np.linspace(term.knots[0], term.knots[-1], _CURVE_POINTS).tolist())
        weights = term.weights(at)
        variances = ((weights @ fit.covariances[term.name]) * weights).sum(axis=1)
        effect, errors = term.effect(at).tolist(), np.sqrt(np.maximum(variances, 0)).tolist()
        curves.append(Curve(term.name, fit.freedom[term.name], at, tuple(effect), tuple(errors)))
    return tuple(curves)
