import datetime as dt

import pytest

from pacewire.cohort.arms import Pair, ancova
from pacewire.demo.trial import CONTROL, EFFECT_STEPS, PROGRAMME, allocate
from pacewire_agent.protocol.channels import Channel
from pacewire_agent.sources.simulated import cohort, simulate


@pytest.mark.slow
@pytest.mark.parametrize("days", [84, 182])
@pytest.mark.parametrize("weekday", range(7))
def test_the_planted_effect_shows_on_whichever_day_the_demo_is_run(days, weekday):
    wearers, groups = allocate(cohort(12, days), days)
    pairs = []
    for wearer in wearers:
        minutes = simulate(wearer, dt.date(2026, 6, 1 + weekday), 56).recording.channels[Channel.STEPS].values
        visits = minutes.clip(0).reshape(2, 28, 1440).sum(axis=2)
        pairs.append(Pair(groups[wearer.participant].arm, *(steps[steps > 0].mean() for steps in visits)))
    found = ancova(pairs, [CONTROL, PROGRAMME])[1]
    assert 0 < found["low"] < EFFECT_STEPS < found["high"], found
