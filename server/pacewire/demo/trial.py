"""The simulated demo as a trial: two arms, two sites, two visits, and an effect that is known."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pacewire.analyses.arms import left_out_lines, read_trial
from pacewire.participants.groups import Groups
from pacewire.study import Study
from pacewire_agent.errors import AnalysisError
from pacewire_agent.sources.simulated import Story, Wearer

CONTROL, PROGRAMME = "Usual care", "Walking programme"
EFFECT_PERCENT = 40
_SITES = ("North", "South")


@dataclass(frozen=True, kw_only=True)
class _InProgramme(Wearer):
    first_day: int

    def trend(self, day: int) -> float:
        return super().trend(day) * (1 + EFFECT_PERCENT / 100 * (day >= self.first_day))


def _visit_days(days: int) -> int:
    return 14 if days >= 84 else 7


def design(days: int) -> dict[str, Any]:
    """The programme begins when the baseline ends, and the follow-up comes one visit's length later."""
    length = _visit_days(days)
    spans = {"Baseline": 0, f"Week {3 * length // 7}": 2 * length}
    return {
        "visits": [
            {"name": name, "first_day": day, "last_day": day + length - 1} for name, day in spans.items()
        ]
    }


def allocate(wearers: Sequence[Wearer], days: int) -> tuple[list[Wearer], dict[str, Groups]]:
    """Turn about among those with the same story, so that only the programme sets the arms apart."""
    allocated, groups, seen = [], {}, Counter[Story]()
    for number, wearer in enumerate(wearers):
        treated = (seen[wearer.story] + (wearer.story is Story.STOPS_WEARING)) % 2 == 1
        seen[wearer.story] += 1
        allocated.append(_InProgramme(**vars(wearer), first_day=_visit_days(days)) if treated else wearer)
        groups[wearer.participant] = Groups(PROGRAMME if treated else CONTROL, _SITES[number % 2])
    return allocated, groups


def effect_in_words(study: Study) -> list[str]:
    """Nothing where there are too few people or days to look for it."""
    try:
        trial = read_trial(study, ["steps"])
        (control, programme), left_out = trial.compare(trial.visits[-1], "steps", 0.05)
    except AnalysisError:
        return []
    planted = control["adjusted_mean"] * EFFECT_PERCENT / 100
    return [
        f"Planted: after the baseline, the {PROGRAMME.lower()} adds {EFFECT_PERCENT}%, "
        f"or about {planted:,.0f} steps a day.",
        f"Found at {trial.visits[-1]}, adjusted for baseline: {programme['difference']:+,.0f} "
        f"(95% interval {programme['low']:+,.0f} to {programme['high']:+,.0f}).",
        *left_out_lines(left_out),
        "",
    ]
