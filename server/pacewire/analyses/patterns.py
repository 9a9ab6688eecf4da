"""A study's day patterns: fitting them, keeping the fit, and publishing it to the agents."""

import datetime as dt
import hashlib
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np

from pacewire.cohort.days import CohortDays, Floats, Wholes, collect_days
from pacewire.cohort.mixture import Mixture, fit_mixture
from pacewire.cohort.patterns import PatternSummary, Signature, mean_curves, signatures, summarise
from pacewire.cohort.progress import Progress, silent
from pacewire.cohort.settings import CohortSettings
from pacewire.participants import remote
from pacewire.store.days import read_records
from pacewire.store.facts import read_fact, write_fact
from pacewire.study import Study
from pacewire_agent.errors import AnalysisError
from pacewire_agent.measures.patterns import PatternModel, assign_patterns, read_model

# The model shares one message of 64 kB with the rest of a person's settings.
MAX_MODEL_BYTES = 48_000
_FIT_FACT, _TOTALS_FIT_FACT = "pattern_fit", "pattern_fit_on_totals"


class _StoredFit(msgspec.Struct, frozen=True):
    digest: str  # of the days and settings it was made from
    mixture: Mixture


@dataclass(frozen=True, eq=False)
class Clustering:
    """A study's days, each with its pattern. A published model has no `candidates`."""

    days: CohortDays
    mixture: Mixture
    patterns: Wholes

    def table(self) -> list[PatternSummary]:
        return summarise(self.days, self.patterns, self.mixture.model.patterns)

    def curves(self) -> Floats:
        return mean_curves(self.days, self.patterns, self.mixture.model.patterns)

    def signatures(self) -> dict[str, Signature]:
        return signatures(self.days, self.patterns, self.mixture.model.patterns)

    def assignments(self) -> list[tuple[str, dt.date, int]]:
        people = [self.days.participants[person] for person in self.days.person]
        return list(zip(people, self.days.dates, self.patterns.tolist(), strict=True))

    def remarks(self) -> list[str]:
        """What was fitted to what, in a few sentences."""
        model, days, tried = self.mixture.model, self.days, self.mixture.candidates
        origin = f"BIC {self.mixture.bic:,.0f}" if tried else f"published as version {model.version}"
        lines = [
            f"{len(days):,} valid days of {_counted(len(days.participants), 'participant')} fall in "
            f"{_counted(model.patterns, 'pattern')} ({model.form} covariance, {origin})."
        ]
        lines += _left_out(days)
        sizes = {candidate.patterns for candidate in tried}
        if len(sizes) > 1 and model.patterns == max(sizes):
            lines.append("BIC chose the largest size tried; a higher max_patterns may find more.")
        return lines


def _left_out(days: CohortDays) -> list[str]:
    return [f"Left out {_counted(count, 'day')} {reason}." for reason, count in days.left_out.items()]


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def fit_patterns(
    study: Study,
    settings: CohortSettings | None = None,
    progress: Progress = silent,
    *,
    total_only: bool = False,
) -> Clustering:
    """Cluster the study's valid days. The fit is kept until the days or the settings change."""
    settings = settings or study.settings.cohort
    days = collect_days(read_records(study, usable_only=True))
    features = days.features[:, :1] if total_only else days.features
    name, digest = _TOTALS_FIT_FACT if total_only else _FIT_FACT, _digest(features, settings)
    stored = _stored_fit(study, name)
    if stored is None or stored.digest != digest:
        try:
            stored = _StoredFit(digest, fit_mixture(features, settings, progress))
        except AnalysisError as error:  # waiting will not help a study whose days all stay out
            raise AnalysisError(" ".join([error.problem, *_left_out(days)]), error.fix) from None
        # Other settings, or a part of the people, must not change the patterns that the pages show.
        if digest == _digest(features, study.settings.cohort) and not study.sight.filters_people:
            with study.store.writing() as db:
                write_fact(db, name, msgspec.to_builtins(stored))
    return Clustering(days, stored.mixture, assign_patterns(stored.mixture.model, features))


def published_patterns(study: Study) -> Clustering:
    """The study's valid days under the model that the agents have."""
    published = remote.current_model(study, "patterns")
    if published is None:
        raise AnalysisError("No pattern model is published.", "Publish one with `pacewire publish-patterns`.")
    model = read_model(published)
    days = collect_days(read_records(study, usable_only=True), model.quantiles)
    return Clustering(days, Mixture(model, ()), assign_patterns(model, days.features))


def publish(
    study: Study, settings: CohortSettings | None = None, progress: Progress = silent, *, actor: str
) -> Clustering:
    """Fit the patterns and send the model to the agents, under a new version unless they have it already."""
    fitted = fit_patterns(study, settings, progress)
    model = fitted.mixture.model
    _check_publishable(model, study.settings.measures.quantiles)
    current = remote.current_model(study, "patterns")
    if current is not None and read_model(current | {"version": 0}) == model:
        version = current["version"]
    else:
        content: dict[str, Any] = msgspec.json.decode(msgspec.json.encode(model))
        version = remote.publish_model(study, "patterns", content, actor=actor)
    return Clustering(
        fitted.days, Mixture(msgspec.structs.replace(model, version=version), ()), fitted.patterns
    )


def _check_publishable(model: PatternModel, agents_quantiles: int) -> None:
    if model.quantiles != agents_quantiles:
        raise AnalysisError(
            f"Most days have {model.quantiles} quantiles, but the agents now compute {agents_quantiles}, "
            "so they could not use this model.",
            "Run `pacewire recompute DIR --all`, and publish once the days have come back.",
        )
    if (size := len(msgspec.msgpack.encode(model))) > MAX_MODEL_BYTES:
        raise AnalysisError(
            f"The model takes {size:,} bytes, and an agent can be sent {MAX_MODEL_BYTES:,}.",
            "Use fewer quantiles or patterns, or a tied or diagonal covariance.",
        )


def stored_signature(study: Study, participant: str) -> Signature | None:
    """One person's days under the last fit. It never fits, so it is None until something else has."""
    stored = _stored_fit(study, _FIT_FACT)
    if stored is None:
        return None
    model = stored.mixture.model
    days = collect_days(read_records(study, participant, usable_only=True), model.quantiles)
    return signatures(days, assign_patterns(model, days.features), model.patterns).get(participant)


def _stored_fit(study: Study, name: str) -> _StoredFit | None:
    with study.store.reading() as db:
        value = read_fact(db, name)
    try:
        return msgspec.convert(value, _StoredFit)
    except msgspec.ValidationError:  # there is none, or it is of another format and is made again
        return None


def _digest(features: Floats, settings: CohortSettings) -> str:
    chosen = (features.shape, settings.patterns, settings.max_patterns, settings.covariance, settings.seed)
    return hashlib.sha256(repr(chosen).encode() + np.ascontiguousarray(features).tobytes()).hexdigest()
