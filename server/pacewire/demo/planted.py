"""Simulated characteristics, surveys and ties for the simulated cohort, with effects that are known.

Planted in the characteristics: full-time work goes with commuter days, and eveningness with evening days.
Height and sex go with nothing. In the surveys: health follows the trend either way; depression and anxiety
rise where activity falls; people notice their own change only when no close tie shares it. Sleep never moves.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pacewire.analyses import inputs
from pacewire.cohort.surveys import Answer
from pacewire.cohort.ties import Tie
from pacewire.study import Study
from pacewire_agent.sources.simulated import DayPattern, Story, Wearer

WAVES = ("1", "2", "3", "4")
TRUE_TRENDS = {Story.IMPROVING: "rising", Story.DECLINING: "falling", Story.DROP: "falling"}
_ACTOR = "demo"
_MISSED_WAVE_SHARE = 0.05


class _Question(NamedTuple):
    name: str
    usual: float
    sd_between_people: float
    sd_within_person: float
    # The change from the first wave to the last, by trend.
    rising: float = 0
    falling: float = 0
    waves: tuple[str, ...] = WAVES
    hidden_by_ties: bool = False


_QUESTIONS = (
    _Question("health", 65, 8, 2.5, rising=12, falling=-12),
    _Question("depression", 16, 3, 1.2, falling=7),
    _Question("anxiety", 36, 6, 2, falling=8, waves=(WAVES[0], WAVES[-1])),
    _Question("own_activity", 55, 8, 2.5, rising=16, falling=-16, hidden_by_ties=True),
    _Question("sleep_hours", 7.2, 0.6, 0.3),
)


def plant(study: Study, people: Sequence[Wearer], seed: int = 0) -> None:
    """Store all three for wearers who are already in the study."""
    rng = np.random.default_rng(seed)
    ties, mirrored = _ties(rng, people)
    inputs.save_characteristics(study, _characteristics(rng, people), actor=_ACTOR)
    inputs.save_contacts(study, ties, actor=_ACTOR)
    inputs.save_surveys(study, _answers(rng, people, mirrored), actor=_ACTOR, order=WAVES)


def _share(wearer: Wearer, pattern: DayPattern) -> float:
    """Of all this wearer's days."""
    mixes = ((5, wearer.weekday_patterns), (2, wearer.weekend_patterns))
    return sum(days * mix.get(pattern, 0) / sum(mix.values()) for days, mix in mixes) / 7


def _characteristics(rng: np.random.Generator, people: Sequence[Wearer]) -> dict[str, dict[str, float | str]]:
    usual_commuting = np.median([_share(wearer, DayPattern.COMMUTER) for wearer in people])
    found: dict[str, dict[str, float | str]] = {}
    for wearer in people:
        commutes = _share(wearer, DayPattern.COMMUTER) >= usual_commuting
        own: dict[str, float | str] = {
            "employment": "full-time" if commutes else "part-time",
            "eveningness": round(30 + 60 * _share(wearer, DayPattern.EVENING) + rng.normal(0, 2)),
            "height_cm": round(rng.normal(170, 9)),
            "sex": "female" if rng.random() < 0.5 else "male",
        }
        for name, value in own.items():
            found.setdefault(name, {})[wearer.participant] = value
    return found


def _ties(rng: np.random.Generator, people: Sequence[Wearer]) -> tuple[list[Tie], set[str]]:
    """The ties, and the people who have a strong one of their own trend: about half of each group."""
    trends = {wearer.participant: TRUE_TRENDS.get(wearer.story) for wearer in people}
    ties: list[Tie] = []
    mirrored: set[str] = set()
    for person, trend in trends.items():
        unlike = [other for other in trends if other != person and (trend is None or trends[other] != trend)]
        friends = rng.permutation(len(unlike))[:5]
        ties += [Tie(person, unlike[friend], int(rng.integers(20, 60))) for friend in friends]
    for trend in ("rising", "falling"):
        group = [person for person in trends if trends[person] == trend]
        for number, pair in enumerate(zip(group[::2], group[1::2], strict=False)):
            # The other pairs know each other too, but too slightly to be among the strongest ties.
            strong = number % 2 == 1
            ties.append(Tie(*pair, int(rng.integers(80, 140) if strong else rng.integers(1, 5))))
            mirrored.update(pair if strong else ())
    return ties, mirrored


def _answers(rng: np.random.Generator, people: Sequence[Wearer], mirrored: set[str]) -> list[Answer]:
    answers = []
    for wearer in people:
        trend = TRUE_TRENDS.get(wearer.story)
        missed = {wave for wave in WAVES[1:] if rng.random() < _MISSED_WAVE_SHARE}
        for question in _QUESTIONS:
            unnoticed = question.hidden_by_ties and wearer.participant in mirrored
            change = 0 if trend is None or unnoticed else getattr(question, trend)
            level = rng.normal(question.usual, question.sd_between_people)
            values = rng.normal(
                level + np.linspace(0, change, len(question.waves)), question.sd_within_person
            )
            answers += [
                Answer(wearer.participant, wave, question.name, round(value, 1))
                for wave, value in zip(question.waves, values.tolist(), strict=True)
                if wave not in missed
            ]
    return answers
