"""Train every classifier under every sampling scheme, and keep the one that does best on new people."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

import numpy as np
from msgspec import structs
from numpy.typing import NDArray

from pacewire.cohort.calibration.agreement import Confusion
from pacewire.cohort.calibration.classifiers import (
    METHODS,
    NAIVE_BAYES,
    NEIGHBOURS,
    PAPER_METHODS,
    features_for,
    train,
)
from pacewire.cohort.calibration.pairing import FEATURE_CHANNELS, Wearer
from pacewire.cohort.calibration.results import (
    DEVICE,
    LEAVE_ONE_OUT,
    Calibration,
    DailyMvpa,
    Trial,
    WearerResult,
)
from pacewire.cohort.progress import Progress, silent
from pacewire_agent.errors import AnalysisError
from pacewire_agent.measures import intensity_levels
from pacewire_agent.measures.calibrated import Floats, classify, day_features
from pacewire_agent.measures.calibrated_model import LEVEL_NAMES, Feature
from pacewire_agent.minutes import MISSING, Channel, Values

Mask = NDArray[np.bool_]
# The minutes that train and the minutes that test.
Split = tuple[Mask, Mask]

MIN_PEOPLE = 3
MVPA_TOLERANCE_POINTS = 1.0


class _Minutes:
    """Every paired minute of every wearer, end to end."""

    def __init__(self, wearers: Sequence[Wearer]) -> None:
        self.days = [day for wearer in wearers for day in wearer.days]
        self.reference = np.concatenate([day.reference for day in self.days])
        self.device = np.concatenate([intensity_levels(day.fitbit.channels)[day.paired] for day in self.days])
        self.has_device = bool((self.device != MISSING).all())
        people = [number for number, wearer in enumerate(wearers) for _ in wearer.days]
        early = [(day.fitbit.date - w.days[0].fitbit.date).days < 7 for w in wearers for day in w.days]
        sizes = [len(day.reference) for day in self.days]
        self.person, self.first_week = np.repeat(people, sizes), np.repeat(early, sizes)

    def features(self, features: Sequence[Feature]) -> Floats:
        return np.vstack([day_features(features, day.fitbit.channels)[day.paired] for day in self.days])

    def predictions(
        self, method: str, channels: Sequence[Channel], schemes: Mapping[str, list[Split]]
    ) -> dict[str, Values]:
        """By scheme, each test minute's level. The other minutes are MISSING."""
        if method == DEVICE:
            tested = {name: np.any([test for _, test in splits], axis=0) for name, splits in schemes.items()}
            return {name: np.where(test, self.device, np.int32(MISSING)) for name, test in tested.items()}
        features = features_for(method, channels)
        x, found = self.features(features), {name: np.full_like(self.reference, MISSING) for name in schemes}
        for name, splits in schemes.items():
            for training, test in splits:
                found[name][test] = classify(
                    train(method, features, x[training], self.reference[training]), x[test]
                )
        return found

    def trial(self, method: str, scheme: str, channels: Sequence[Channel], predicted: Values) -> Trial:
        tested = predicted != MISSING
        names = tuple(channel.value for channel in channels)
        return Trial(method, scheme, names, Confusion.of(self.reference[tested], predicted[tested]))


def calibrate(
    wearers: Sequence[Wearer],
    channels: Sequence[Channel] = FEATURE_CHANNELS,
    *,
    method: str | None = None,
    bodies: Mapping[str, Mapping[str, float]] | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> Calibration:
    """`channels` are those the wearers were paired with. `bodies` holds measures of size by participant."""
    if method not in (None, *METHODS):
        raise AnalysisError(f"There is no method {method!r}.", f"Choose from {', '.join(METHODS)}.")
    _check(wearers)
    minutes = _Minutes(wearers)
    schemes, trials, unseen = _schemes(minutes, seed), [], {}
    for name in (DEVICE,) * minutes.has_device + METHODS:
        progress(f"Scoring {name}")
        predictions = minutes.predictions(name, channels, schemes)
        trials += [minutes.trial(name, scheme, channels, found) for scheme, found in predictions.items()]
        unseen[name] = predictions[LEAVE_ONE_OUT]

    reason = "It was asked for."
    if method is None:
        method, reason = choose_method({t.method: t.confusion for t in trials if t.scheme == LEAVE_ONE_OUT})
    features = features_for(method, channels)
    model = train(method, features, minutes.features(features), minutes.reference)
    people = sum(bool(wearer.days) for wearer in wearers)
    about = f"Trained on {len(minutes.reference):,} minutes of {people} people who wore both devices."
    three_way = 16 * minutes.reference + 4 * minutes.device + unseen[method]
    return Calibration(
        model=structs.replace(model, about=about),
        reason=reason,
        seed=seed,
        trials=tuple(trials),
        subsets=tuple(_subsets(minutes, channels, schemes[LEAVE_ONE_OUT])),
        three_way=tuple(np.bincount(three_way, minlength=64).tolist()) if minutes.has_device else (),
        wearers=tuple(
            _wearer_result(wearer, minutes, minutes.person == number, unseen[method], bodies or {})
            for number, wearer in enumerate(wearers)
        ),
    )


def choose_method(unseen: Mapping[str, Confusion]) -> tuple[str, str]:
    """The paper's naive Bayes, unless the neighbouring minutes win. With the reason."""
    rival, paper = unseen[NEIGHBOURS], unseen[NAIVE_BAYES]
    if (rival.kappa or 0) <= max(unseen[method].kappa or 0 for method in PAPER_METHODS):
        return (
            NAIVE_BAYES,
            "It is the paper's choice, and the neighbouring minutes did not give the best kappa.",
        )
    if abs(rival.mvpa - rival.reference_mvpa) > max(
        MVPA_TOLERANCE_POINTS, abs(paper.mvpa - paper.reference_mvpa)
    ):
        return NAIVE_BAYES, "It is the paper's choice, and the neighbouring minutes misjudged MVPA by more."
    return (
        NEIGHBOURS,
        "It had the best kappa on new people, with MVPA within a point or closer than naive Bayes.",
    )


def _check(wearers: Sequence[Wearer]) -> None:
    usable = [wearer for wearer in wearers if wearer.days]
    if len(usable) < MIN_PEOPLE:
        raise AnalysisError(
            f"Too few people: {len(usable)} of {len(wearers)} paired have a valid day whose clocks align, "
            f"and {MIN_PEOPLE} are needed to test on people the model has not seen.",
            "Add wearers, and check that each ID names the same person in both folders.",
        )
    sizes = sum(np.bincount(day.reference, minlength=4) for wearer in usable for day in wearer.days)
    for name, size in zip(LEVEL_NAMES, np.asarray(sizes), strict=True):
        if not size:
            raise AnalysisError(
                f"The {name} class is empty: the ActiGraph scored no paired minute as {name}.",
                "Add wearers or days with such activity.",
            )


def _schemes(minutes: _Minutes, seed: int) -> dict[str, list[Split]]:
    generator, everything = np.random.default_rng(seed), np.ones(len(minutes.reference), np.bool_)
    quarter = generator.permutation(len(everything)) < len(everything) // 4
    schemes = {
        LEAVE_ONE_OUT: [(minutes.person != one, minutes.person == one) for one in np.unique(minutes.person)],
        "random-quarter": [(quarter, ~quarter)],
    }
    if (later := ~minutes.first_week).any():
        pools = [np.flatnonzero(minutes.first_week & (minutes.reference == level)) for level in range(4)]
        pools, balanced = [pool for pool in pools if len(pool)], ~everything
        for pool in pools:
            balanced[generator.choice(pool, min(map(len, pools)), replace=False)] = True
        schemes |= {"first-week": [(minutes.first_week, later)], "balanced-first-week": [(balanced, later)]}
    return schemes | {"all": [(everything, everything)]}


def _subsets(minutes: _Minutes, channels: Sequence[Channel], splits: list[Split]) -> Iterator[Trial]:
    for size in range(len(channels), 0, -1):
        for subset in combinations(channels, size):
            predicted = minutes.predictions(NAIVE_BAYES, subset, {LEAVE_ONE_OUT: splits})[LEAVE_ONE_OUT]
            yield minutes.trial(NAIVE_BAYES, LEAVE_ONE_OUT, subset, predicted)


def _wearer_result(
    wearer: Wearer,
    minutes: _Minutes,
    own: Mask,
    calibrated: Values,
    bodies: Mapping[str, Mapping[str, float]],
) -> WearerResult:
    if not wearer.days:
        return WearerResult(participant=wearer.participant, alignments=wearer.alignments)
    reference, device, calibrated = minutes.reference[own], minutes.device[own], calibrated[own]
    starts = np.cumsum([0, *(len(day.reference) for day in wearer.days[:-1])])
    daily = (
        np.add.reduceat((levels >= 2).astype(int), starts).tolist()
        for levels in (reference, device, calibrated)
    )
    return WearerResult(
        participant=wearer.participant,
        alignments=wearer.alignments,
        days=tuple(
            DailyMvpa(day.fitbit.date, actigraph, fitbit if minutes.has_device else None, ours)
            for day, actigraph, fitbit, ours in zip(wearer.days, *daily, strict=True)
        ),
        fitbit=Confusion.of(reference, device) if minutes.has_device else None,
        calibrated=Confusion.of(reference, calibrated),
        body=dict(bodies.get(wearer.participant, {})),
    )
