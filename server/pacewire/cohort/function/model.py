"""A fitted model of one clinical outcome, and its predictions for new people."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal

import msgspec
from msgspec import Struct

from pacewire.cohort.function.ordinal import Columns, OrdinalModel
from pacewire.cohort.function.outcome_classes import OutcomeClasses
from pacewire.cohort.function.profiles import MAX_WIDTH, MIN_WIDTH, Activity, PatternClass, Profile, Unit
from pacewire.cohort.function.terms import Term, Value
from pacewire_agent.errors import AnalysisError, InputError

FORMAT = 1
# The terms of the profile are named apart from any covariate.
PROFILE_PREFIX = "profile: "
RARE_CLASSES = f"{PROFILE_PREFIX}rarer classes"


@dataclass(frozen=True)
class Subject:
    """What the model sees of one person."""

    participant: str
    activity: Activity
    covariates: Mapping[str, Value]


class FunctionModel(Struct, frozen=True, kw_only=True):
    kind: Literal["function"] = "function"
    format: int = FORMAT
    outcome: str
    classes: OutcomeClasses
    unit: Unit
    width: float
    # Those with a term of their own. Minutes in all others share one term.
    pattern_classes: tuple[PatternClass, ...]
    ordinal: OrdinalModel

    @property
    def covariates(self) -> list[Term]:
        return [term for term in self.ordinal.terms if not term.name.startswith(PROFILE_PREFIX)]


@dataclass(frozen=True)
class Prediction:
    class_number: int  # from 1
    class_name: str
    latent: float
    probabilities: tuple[float, ...]  # were all classes equally common


def term_name(pattern_class: PatternClass) -> str:
    return PROFILE_PREFIX + pattern_class.name


def profile_columns(profiles: Sequence[Profile], pattern_classes: Sequence[PatternClass]) -> Columns:
    columns = {term_name(own): [p.minutes.get(own, 0.0) for p in profiles] for own in pattern_classes}
    rare = [sum((m for other, m in p.minutes.items() if other not in pattern_classes), 0.0) for p in profiles]
    return columns | {RARE_CLASSES: rare}


def covariate_columns(subjects: Sequence[Subject], names: Sequence[str]) -> Columns:
    return {name: [subject.covariates[name] for subject in subjects] for name in names}


def model_columns(model: FunctionModel, subjects: Sequence[Subject]) -> Columns:
    profiles = [subject.activity.profile(model.width) for subject in subjects]
    covariates = covariate_columns(subjects, [term.name for term in model.covariates])
    return {**covariates, **profile_columns(profiles, model.pattern_classes)}


def obstacle(model: FunctionModel, subject: Subject) -> str | None:
    """Why the model cannot be applied to this person."""
    if subject.activity.unit != model.unit:
        return (
            f"the model was trained on {model.unit}, and these days were segmented on {subject.activity.unit}"
        )
    for term in model.covariates:
        value = subject.covariates.get(term.name)
        if value is None:
            return f"the model was trained with {term.name}, which is missing"
        if term.categories and value not in term.categories:
            return f"{term.name} is {value!r}, and the model knows {', '.join(term.categories)}"
        if term.knots and isinstance(value, str):
            return f"{term.name} is {value!r}, and the model was trained on numbers"
    return None


def predict(model: FunctionModel, subjects: Sequence[Subject]) -> list[Prediction]:
    """Refuses another unit or feature set; `obstacle` tells beforehand whom that concerns."""
    for subject in subjects:
        if reason := obstacle(model, subject):
            raise AnalysisError(
                f"{model.outcome} cannot be predicted for {subject.participant}: {reason}.",
                "Give the same covariates and unit as in training, or fit a model on what these people have.",
            )
    if not subjects:
        return []
    latent = model.ordinal.latent(model_columns(model, subjects), len(subjects))
    found = zip(
        model.ordinal.classes(latent).tolist(), latent, model.ordinal.probabilities(latent), strict=True
    )
    return [
        Prediction(index + 1, model.classes.names[index], float(score), tuple(chances.tolist()))
        for index, score, chances in found
    ]


def read_model(contents: Any, origin: str) -> FunctionModel:
    """The model in a JSON object that came from `origin`."""
    fix = "Use a file written by `pacewire fit-function --out`."
    if not isinstance(contents, dict) or contents.get("kind") != "function":
        raise InputError.at(origin, None, "this is not a function model.", fix)
    if contents.get("format") != FORMAT:
        problem = f"the model has format {contents.get('format')}, and this program reads {FORMAT}."
        raise InputError.at(origin, None, problem, "Upgrade Pacewire.")
    try:
        model = msgspec.convert(contents, FunctionModel)
    except msgspec.ValidationError as error:
        raise InputError.at(origin, None, f"the model is damaged: {error}.", fix) from None
    if not _is_whole(model):
        raise InputError.at(origin, None, "the model is damaged: its parts do not fit together.", fix)
    return model


def _is_whole(model: FunctionModel) -> bool:
    terms, thresholds = model.ordinal.terms, model.ordinal.thresholds
    profile_terms = {*map(term_name, model.pattern_classes), RARE_CLASSES}
    numbers = [*thresholds, *(number for term in terms for number in (*term.knots, *term.effects))]
    return (
        MIN_WIDTH <= model.width <= MAX_WIDTH
        and len(thresholds) == len(model.classes.names) - 1 > 0
        and all(abs(number) < 1e100 for number in numbers)
        and all(
            a < b for rising in (thresholds, *(term.knots for term in terms)) for a, b in pairwise(rising)
        )
        and all(len(term.effects) == len(term.knots or term.categories) > 1 for term in terms)
        and not any(term.knots and term.categories for term in terms)
        and all(term.name in profile_terms for term in terms if term.name.startswith(PROFILE_PREFIX))
    )
