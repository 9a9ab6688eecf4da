"""The simulated demo as a trial: two arms, two sites, two visits, and an effect that is known."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pacewire.analyses.arms import left_out_lines, read_trial
from pacewire.participants.groups import Groups
from pacewire.study import Study
from pacewire_agent.errors import AnalysisError
from pacewire_agent.sources.simulated import Wearer

CONTROL, PROGRAMME = "Usual care", "Walking programme"
# Twelve people whose steps wander as real ones do can show only a large effect.
EFFECT_STEPS = 6000
_SITES = ("North", "South")


@dataclass(frozen=True, kw_only=True)
class _InProgramme(Wearer):
    first_day: int

    def trend(self, day: int) -> float:
        return super().trend(day) * (1 + EFFECT_STEPS / self.usual_steps * (day >= self.first_day))


def _visit_days(days: int) -> int:
    return 28 if days >= 84 else 7


def design(days: int) -> dict[str, Any]:
    """The programme begins when the baseline ends, and the follow-up with it."""
    length = _visit_days(days)
    spans = {"Baseline": 0, f"Week {2 * length // 7}": length}
    return {
        "visits": [
            {"name": name, "first_day": day, "last_day": day + length - 1} for name, day in spans.items()
        ]
    }


def allocate(wearers: Sequence[Wearer], days: int) -> tuple[list[Wearer], dict[str, Groups]]:
    """In pairs of like story, so as to keep the arms' usual steps level too."""
    alike = sorted(wearers, key=lambda wearer: (wearer.story.value, wearer.usual_steps))
    treated, lead = set(), 0
    for pair in zip(alike[::2], alike[1::2], strict=False):
        chosen, other = sorted(pair, key=lambda wearer: wearer.usual_steps, reverse=lead < 0)
        treated.add(chosen.participant)
        lead += chosen.usual_steps - other.usual_steps
    groups = {
        wearer.participant: Groups(
            PROGRAMME if wearer.participant in treated else CONTROL, _SITES[number % 2]
        )
        for number, wearer in enumerate(wearers)
    }
    start = _visit_days(days)
    return [
        _InProgramme(**vars(w), first_day=start) if w.participant in treated else w for w in wearers
    ], groups


def effect_in_words(study: Study) -> list[str]:
    """Nothing where there are too few people or days to look for it."""
    try:
        trial = read_trial(study, ["steps"])
        (_, programme), left_out = trial.compare(trial.visits[-1], "steps", 0.05)
    except AnalysisError:
        return []
    return [
        f"Planted: after the baseline, the {PROGRAMME.lower()} adds about {EFFECT_STEPS:,} steps a day.",
        f"Found at {trial.visits[-1]}, adjusted for baseline: {programme['difference']:+,.0f} "
        f"(95% interval {programme['low']:+,.0f} to {programme['high']:+,.0f}).",
        *left_out_lines(left_out),
        "",
    ]
