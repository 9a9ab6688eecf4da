import numpy as np
import pytest
from scipy import stats

from pacewire.cohort.outcomes import outcomes_by_ties, outcomes_by_trend
from pacewire.cohort.settings import CohortSettings
from pacewire.cohort.signed_ranks import signed_rank_test
from pacewire.cohort.surveys import Answer, Surveys, order_waves
from pacewire.cohort.ties import Tie, strongest_ties
from pacewire_agent.errors import AnalysisError, InputError

SETTINGS = CohortSettings()
WAVES = ("spring", "autumn", "winter")


def surveys(rows):
    """A row of answers for each of P0, P1, ...; None where there is none."""
    cells = (
        (f"P{n}", wave, value) for n, row in enumerate(rows) for wave, value in zip(WAVES, row, strict=True)
    )
    return Surveys(
        WAVES, [Answer(person, wave, "mood", value) for person, wave, value in cells if value is not None]
    )


def among_rising(rows):
    return outcomes_by_trend(surveys(rows), {f"P{n}": "rising" for n in range(len(rows))}, SETTINGS)[0]


def test_three_waves_are_filled_forward_and_given_friedmans_test():
    found = among_rising([(1, 2, 4), (2, None, 5), (3, 4, None), (2, 3, 3), (None, 9, 9)])
    assert (found.people, found.left_out, found.filled) == (4, 1, 2)
    assert (found.means, found.change_percent, found.test) == ((2, 2.75, 4), 100, "friedman")
    assert (found.statistic, found.p) == tuple(
        stats.friedmanchisquare([1, 2, 3, 2], [2, 2, 4, 3], [4, 5, 4, 3])
    )


def test_a_question_asked_in_two_of_the_waves_is_given_wilcoxons_test():
    found = among_rising([(10, None, 10 - fall) for fall in range(1, 7)])
    assert (found.waves, found.filled, found.test) == (("spring", "winter"), 0, "wilcoxon")
    assert (found.change_percent, found.p) == (-35, 2 / 2**6)


def test_four_changes_among_thirty_people_cannot_be_significant():
    found = among_rising([(3, None, 4)] * 4 + [(3, None, 3)] * 26)
    assert (found.people, found.p) == (30, 2 / 2**4)
    assert "Too few answers changed" in found.note


@pytest.mark.parametrize("seed", range(10))
def test_the_signed_rank_test_counts_every_choice_of_signs(seed):
    changes = np.random.default_rng(seed).choice([-2.0, -1, 1, 1, 2, 3], 1 + seed)
    ranks = stats.rankdata(np.abs(changes))
    sums = (np.arange(2 ** len(ranks))[:, None] >> np.arange(len(ranks)) & 1) @ ranks
    smaller = min(ranks[changes > 0].sum(), ranks[changes < 0].sum())
    assert signed_rank_test(changes) == (smaller, np.mean(np.minimum(sums, ranks.sum() - sums) <= smaller))


@pytest.mark.parametrize("people", [20, 50, 51])
def test_without_ties_the_signed_rank_test_is_scipys(people):
    changes = np.random.default_rng(0).normal(0.3, 1, people)
    assert signed_rank_test(changes) == pytest.approx(tuple(stats.wilcoxon(changes)))


@pytest.mark.parametrize(("changed", "warned"), [(9, True), (10, False)])
def test_friedmans_p_is_called_approximate_when_few_answers_changed(changed, warned):
    found = among_rising([(1, 2, 3)] * changed + [(2, 2, 2)] * 20)
    assert ("approximate" in (found.note or "")) == warned


def test_a_rise_from_a_negative_mean_is_a_rise():
    assert among_rising([(-4, None, -3)] * 4).change_percent == 25


@pytest.mark.parametrize(
    ("rows", "note"),
    [
        ([(1, 2, 3)] * 3, "Too few people"),
        ([(1, None, None)] * 6, "one wave only"),
        ([(n, n, n) for n in range(6)], "Nobody's answer changed"),
        ([(1, None, None)] * 6 + [(None, 2, 3)], "answered after the first wave"),
    ],
)
def test_what_cannot_be_tested_gets_a_note_and_no_p(rows, note):
    found = among_rising(rows)
    assert (found.p, found.p_adjusted, note in found.note) == (None, None, True)


def test_there_is_no_percent_change_from_zero():
    found = among_rising([(0, 1, 2)] * 5)
    assert found.change_percent is None
    assert found.p < 0.05


def test_with_nobody_rising_or_falling_there_is_a_message():
    with pytest.raises(AnalysisError, match="Nobody has a rising or falling"):
        outcomes_by_trend(surveys([(1, 2, 3)]), {"P0": "none", "P1": "untested"}, SETTINGS)


def test_ties_are_mutual_and_the_strongest_are_kept():
    ties = [Tie("A", other, days) for other, days in zip("BCDEFGA", (1, 5, 5, 7, None, 2, 99), strict=True)]
    strongest = strongest_ties([*ties, Tie("B", "A", 9), Tie("A", "H", 0)])
    assert [(tie.contact, tie.days) for tie in strongest["A"]] == [
        ("B", 9),
        ("E", 7),
        ("C", 5),
        ("D", 5),
        ("G", 2),
    ]
    assert strongest["F"] == [Tie("F", "A", None)]
    assert "H" not in strongest


def test_only_a_strong_tie_of_the_same_trend_counts():
    trends = {f"P{n}": "rising" for n in range(5)} | {"Q": "falling"}
    ties = [Tie("P0", "P1", 9), Tie("P2", "P0", 1), Tie("P2", "Q", 5), Tie("P3", "Q", 2)]
    found = outcomes_by_ties(surveys([(1, 2, 3)] * 5), trends, ties, CohortSettings(strongest_ties=1))
    assert [(row.trend, row.same_trend_tie, row.people) for row in found[:2]] == [
        ("rising", False, 2),
        ("rising", True, 2),
    ]


@pytest.mark.parametrize(
    "waves",
    [
        ["-1", "0", "2", "10"],
        ["T1", "t2", "T10"],
        ["Baseline", "1 month", "6 months", "12 months"],
        ["pre", "post"],
        ["2023-11-01", "2024-02-01"],
    ],
)
def test_waves_whose_names_show_their_order(waves):
    assert order_waves([], reversed(waves)) == waves


@pytest.mark.parametrize("waves", [["Fall 2015", "Spring 2016"], ["week 4", "month 2"], ["T1", "T01"]])
def test_any_other_order_must_be_given(waves):
    with pytest.raises(InputError, match="--waves"):
        order_waves([], waves)
    assert order_waves([], reversed(waves), waves) == waves
    assert order_waves(waves, waves[:1]) == waves
    with pytest.raises(InputError, match="leaves out"):
        order_waves([], waves, waves[:1])
