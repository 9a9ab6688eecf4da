"""The whole way from simulated minutes to results: what was planted is found, and nothing else."""

from collections import Counter

import pytest

from pacewire.analyses.associations import study_associations
from pacewire.analyses.outcomes import study_outcomes
from pacewire.analyses.patterns import fit_patterns
from pacewire.demo.planted import TRUE_TRENDS, plant
from pacewire.participants.remote import change_settings
from pacewire_agent.measures import summarize
from pacewire_agent.protocol.settings import MeasureSettings, Settings
from pacewire_agent.sources.simulated import DayPattern, cohort, simulate
from tests.studies import ACTOR, MONDAY, day, fill


def significant(rows):
    return [row for row in rows if row.p_adjusted is not None and row.p_adjusted < 0.05]


def main_kinds(clustering, truth):
    """Each pattern's commonest true kind of day, and the share of all days that are of their pattern's."""
    tallies = {}
    for participant, date, pattern in clustering.assignments():
        tallies.setdefault(pattern, Counter())[truth[participant][date]] += 1
    kinds = {pattern: tally.most_common(1)[0][0] for pattern, tally in tallies.items()}
    return kinds, sum(max(tally.values()) for tally in tallies.values()) / len(clustering.days)


def test_the_planted_changes_in_the_surveys_are_found_and_no_others(study):
    wearers = cohort(120)
    fill(study, {wearer.participant: [day(0)] for wearer in wearers})
    plant(study, wearers)
    trends = {wearer.participant: TRUE_TRENDS.get(wearer.story, "none") for wearer in wearers}

    found = significant(study_outcomes(study, trends=trends))
    assert {(row.question, row.trend, row.change_percent > 0, row.test) for row in found} - {
        ("own_activity", "rising", True, "friedman"),  # planted in half of the group only
        ("own_activity", "falling", False, "friedman"),
    } == {
        ("health", "rising", True, "friedman"),
        ("health", "falling", False, "friedman"),
        ("depression", "falling", True, "friedman"),
        ("anxiety", "falling", True, "wilcoxon"),
    }
    by_ties = significant(study_outcomes(study, by_ties=True, trends=trends))
    noticed = {(row.trend, row.same_trend_tie) for row in by_ties if row.question == "own_activity"}
    assert noticed == {("rising", False), ("falling", False)}
    assert "sleep_hours" not in {row.question for row in by_ties}


@pytest.mark.slow
def test_the_planted_effects_are_found_from_the_minutes_and_no_others(study):
    wearers, settings = cohort(48, 126), Settings(measures=MeasureSettings(segments="off"))
    truth, records = {}, {}
    for wearer in wearers:
        simulation = simulate(wearer, MONDAY, 126)
        truth[wearer.participant] = simulation.patterns
        records[wearer.participant] = summarize(simulation.recording, settings)
    fill(study, records)
    plant(study, wearers)
    chosen = {
        "cohort": {"max_patterns": 6, "covariance": "full"},
        "patx": {"measure": "steps", "compliant_minutes": 0},
    }
    change_settings(study, chosen, actor=ACTOR)

    kind, matched = main_kinds(fit_patterns(study), truth)
    _, matched_on_totals = main_kinds(fit_patterns(study, total_only=True), truth)
    print(f"Days of their pattern's main kind: {matched:.1%}; on the total alone: {matched_on_totals:.1%}")
    assert set(kind.values()) == set(DayPattern)
    assert 1 - matched < (1 - matched_on_totals) / 2

    found = significant(study_associations(study))
    assert {row.characteristic for row in found} == {"employment", "eveningness"}
    effects = {(row.level or row.characteristic, kind[row.pattern], row.odds_ratio > 1) for row in found}
    assert {("part-time", DayPattern.COMMUTER, False), ("eveningness", DayPattern.EVENING, True)} <= effects
    assert len(significant(study_associations(study, total_only=True))) < len(found)

    changed = {(row.question, row.trend) for row in significant(study_outcomes(study))}
    assert ("depression", "falling") in changed
    assert not changed & {("sleep_hours", "rising"), ("sleep_hours", "falling"), ("depression", "rising")}
