"""Each kernel beside its plain-loop twin, fed whole and in pieces, and at the edges of its definition."""

import subprocess
import sys
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec import msgpack

from pacewire_agent import measures
from pacewire_agent.measures.bouts import BoutFinder, BoutRule
from pacewire_agent.measures.heart_rate import GapFiller
from pacewire_agent.measures.quantiles import Quantiles
from pacewire_agent.measures.wear import RunFinder
from pacewire_agent.minutes import MISSING, Channel
from tests.agent.measures import plain


def stretches(*values, longest=8):
    parts = st.lists(st.tuples(st.sampled_from(values), st.integers(1, longest)), max_size=25)
    return parts.map(lambda parts: [value for value, minutes in parts for _ in range(minutes)])


def pieces(data, length):
    cuts = data.draw(st.lists(st.integers(0, length), max_size=12))
    return pairwise([0, *sorted(cuts), length])


def restarted(finder):
    return msgpack.decode(msgpack.encode(finder), type=type(finder))


run_rules = st.builds(
    measures.RunRule,
    window_minutes=st.integers(4, 12),
    spike_minutes=st.integers(0, 5),
    spike_ceiling=st.sampled_from([None, 99]),
    stream_minutes=st.integers(1, 4),
    open_ends=st.booleans(),
)


@given(stretches(0, 0, 0, MISSING, 1, 99, 100, longest=4), run_rules, st.data())
def test_wear_equals_its_twin_after_every_piece(counts, rule, data):
    values, finder = np.array(counts, np.int32), RunFinder.start(rule)
    worn = np.zeros_like(values)
    for first, end in pieces(data, len(counts)):
        before, finder = worn.copy(), restarted(finder)
        changed = finder.add(rule, values, values, worn, first, end)
        assert worn[:end].tolist() == plain.worn_by_runs(counts[:end], *vars(rule).values())
        assert changed >= first - rule.reach_minutes
        assert (worn == before)[:changed].all()


@pytest.mark.parametrize(
    ("rule", "between", "unworn"),
    [
        ("zero-run", [0] * 60, 0),
        ("zero-run", [0] * 61, 61),
        ("zero-run", [0] * 40 + [1] + [0] * 40, 0),
        ("troiano", [0] * 59, 0),
        ("troiano", [0] * 29 + [99, 99] + [0] * 29, 60),
        ("troiano", [0] * 30 + [100] + [0] * 30, 0),
        ("troiano", [0] * 30 + [1, 1, 1] + [0] * 30, 0),
        ("troiano", [5] + [0] * 60 + [5], 60),
        ("oai", [0] * 90, 0),
        ("oai", [0] * 45 + [99] + [0] * 45, 91),
        ("choi", [0] * 89, 0),
        ("choi", [0] * 30 + [5000, 5000] + [0] * 58, 90),
        ("choi", [0] * 29 + [5] + [0] * 89, 0),
        ("choi", [0] * 50 + [5, 0, 5] + [0] * 50, 0),
        ("choi", [MISSING] * 5, 5),
    ],
)
def test_run_rules_at_their_limits(rule, between, unworn):
    values = [500] * 5 + between + [500] * 5
    worn = measures.worn_minutes(rule, {Channel.STEPS if rule == "zero-run" else Channel.COUNTS: values})
    assert (~worn).sum() == unworn


def test_heart_rate_rules_go_minute_by_minute():
    channels = {Channel.HEART_RATE: [70, None, None, None], Channel.STEPS: [0, 12, 0, None]}
    assert measures.worn_minutes("heart-rate", channels).tolist() == [True, False, False, False]
    assert measures.worn_minutes("heart-rate-or-steps", channels).tolist() == [True, True, False, False]


@pytest.mark.parametrize(
    ("rule", "channel", "lacking"),
    [
        ("auto", Channel.METS, None),
        ("heart-rate", Channel.STEPS, "heart rate"),
        ("heart-rate-or-steps", Channel.STEPS, "heart rate"),
        ("zero-run", Channel.COUNTS, "steps"),
        ("choi", Channel.STEPS, "counts"),
        ("oai", Channel.VECTOR_MAGNITUDE, None),
    ],
)
def test_a_rule_names_the_channel_it_lacks(rule, channel, lacking):
    assert measures.missing_channel(rule, [channel]) == lacking


@given(stretches(0, 0, MISSING, 1, 7, 100_000), st.integers(0, 45), st.data())
def test_quantiles_equal_their_twin_and_only_move_forward(steps, k, data):
    values, quantiles = np.array(steps, np.int32), Quantiles.start(k)
    for first, end in pieces(data, len(steps)):
        before = quantiles.marks.copy()
        quantiles.add(values[:end], first)
        midday = (plain.quantiles(steps[:end], 1) or [None])[0]
        assert quantiles.read() == (plain.quantiles(steps[:end], k), midday)
        assert (quantiles.marks >= before).all()


@given(stretches(0, 0, 0, 1, 3, 180).filter(any), st.integers(0, 45))
def test_the_coarse_curve_keeps_the_total_and_the_quantiles(steps, k):
    minutes = measures.quantile_minutes(steps, k)
    curve = measures.coarse_curve(sum(steps), minutes, len(steps))
    assert len(curve) == len(steps)
    assert curve.sum() == pytest.approx(sum(steps))
    assert measures.quantile_minutes(curve, k) == minutes


def test_coinciding_quantiles_put_their_share_in_the_minute_that_ends_there():
    assert measures.quantile_minutes([0, 80, 0, 0], 3) == (2, 2, 2)
    assert measures.coarse_curve(80, (2, 2, 2), 4).tolist() == [10, 50, 10, 10]
    assert measures.midday_minute([0, 0]) is None


def test_pa_minutes_begin_at_fifty_steps():
    assert measures.pa_minutes([49, 50, None, 120]) == 2


@given(stretches(0, 1, longest=5), st.integers(1, 6), st.integers(0, 3), st.booleans(), st.data())
def test_bouts_equal_their_twin_as_minutes_arrive_and_are_revised(flags, minutes, gap, join_first, data):
    assert measures.find_bouts(flags, minutes, gap, join_first=join_first) == plain.bouts(
        flags, minutes, gap, join_first
    )
    values, finder = np.array(flags, np.int32), BoutFinder()
    for first, end in pieces(data, len(flags)):
        if first and data.draw(st.booleans()):
            first = data.draw(st.integers(0, first - 1))
            values[first] ^= 1
        finder = restarted(finder)
        finder.add(BoutRule(1, minutes, gap, join_first), values, first, end)
        assert finder.spans == plain.bouts(values[:end].tolist(), minutes, gap, join_first)


def test_the_two_readings_of_joining():
    flags = [1] * 10 + [0] + [1] * 10 + [0] + [1] * 9 + [0, 0] + [1] * 4 + [0] + [1] * 5
    assert measures.find_bouts(flags) == [(0, 21)]
    assert measures.find_bouts(flags, join_first=True) == [(0, 31), (33, 43)]


@given(stretches(MISSING, MISSING, 48, 61, 163), st.integers(0, 12), st.data())
def test_gap_filling_equals_its_twin(heart_rate, max_gap, data):
    exact = plain.filled(heart_rate, max_gap)
    expected = [np.nan if rate is None else rate * 100 // 1 / 100 for rate in exact]
    np.testing.assert_array_equal(measures.fill_gaps(heart_rate, max_gap), expected)
    values, filler = np.array(heart_rate, np.int32), GapFiller()
    filled = np.full_like(values, MISSING)
    for first, end in pieces(data, len(values)):
        filler = restarted(filler)
        filler.add(max_gap, values, filled, first, end)
    assert np.maximum(filled, values * 100).clip(0).tolist() == [(rate or 0) * 100 // 1 for rate in exact]


@pytest.mark.parametrize(("gap", "unfilled"), [(150, 2), (151, 153)])
def test_gaps_are_filled_up_to_150_minutes_and_never_beyond_the_ends(gap, unfilled):
    assert np.isnan(measures.fill_gaps([None, 60, *[None] * gap, 90, None])).sum() == unfilled


@pytest.mark.parametrize("minutes", range(90, 400, 23))
def test_the_resting_rate_equals_its_twin(minutes):
    rng = np.random.default_rng(minutes)
    heart_rate = np.where(rng.random(minutes) < 0.2, MISSING, rng.integers(40, 200, minutes))
    steps = rng.choice([MISSING, 0, 30], minutes)
    assert measures.estimate_resting_hr(heart_rate, steps) == plain.resting_hr(heart_rate, steps)


def test_the_karvonen_floor():
    assert measures.zone_floor_bpm(35, 60) == 122.5
    assert measures.zone_floor_bpm(70, 61, 1 / 3) == 90.67
    assert measures.zone_floor_bpm(110, 115) is None


def test_levels_equal_their_twin_at_every_cut_point():
    values = {
        Channel.INTENSITY: [MISSING, 0, 3],
        Channel.VECTOR_MAGNITUDE: [MISSING, 199, 200, 2690, 2691, 6166, 6167],
        Channel.COUNTS: [MISSING, 99, 100, 2019, 2020, 5998, 5999],
        Channel.METS: [MISSING, 15, 16, 29, 30, 59, 60],
    }
    rows = [grid.ravel() for grid in np.meshgrid(*values.values())]
    levels = measures.intensity_levels(dict(zip(values, rows, strict=True)))
    assert levels.tolist() == [level for level, _ in map(plain.whole.level, *rows)]


@pytest.mark.parametrize(
    "call",
    [
        lambda: measures.quantile_minutes([1], -1),
        lambda: measures.quantile_minutes([[1, 2]]),
        lambda: measures.quantile_minutes([2**40]),
        lambda: measures.coarse_curve(10, (700, 600)),
        lambda: measures.coarse_curve(10, (1441,)),
        lambda: measures.fill_gaps([60.5]),
        lambda: measures.find_bouts([1], 0),
        lambda: measures.RunRule(20, stream_minutes=30),
        lambda: measures.worn_minutes("auto", {Channel.STEPS: [1], Channel.HEART_RATE: [60, 60]}),
    ],
)
def test_bad_arguments_are_refused_before_a_kernel_runs(call):
    with pytest.raises(ValueError):
        call()


def test_every_public_name_loads_but_the_package_alone_needs_no_numba():
    assert all(getattr(measures, name) for name in measures.__all__)
    script = (
        "import sys, pacewire_agent.measures as m; m.missing_channel, m.coarse_curve; print(*sys.modules)"
    )
    modules = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout
    assert "numba" not in modules.split()
