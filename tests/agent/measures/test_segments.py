import datetime as dt
import os
import statistics
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

from pacewire_agent.errors import InputError
from pacewire_agent.measures import change_points, segments_kernels
from pacewire_agent.measures.segments import _Stretch, day_segments
from pacewire_agent.protocol.day_codec import decode_day, encode_day
from pacewire_agent.protocol.records import DayRecord, Segment
from tests.agent.measures import plain_segments as plain
from tests.support import shared


def simulated(seed, minutes):
    """Stretches of still and bursty minutes. Every third seed gives fractions, some negative."""
    generator = np.random.default_rng(seed)
    stretch = np.sort(generator.integers(0, 4, minutes))
    moving, size = generator.uniform(0.2, 0.9, 4)[stretch], generator.uniform(5, 40, 4)[stretch]
    values = (generator.random(minutes) < moving) * generator.exponential(size)
    return values - 3.3 if seed % 3 == 2 else values.round()


@pytest.mark.parametrize("seed", range(30))
def test_the_best_splits_are_the_plain_twins(seed):
    values = simulated(seed, 60 + 11 * seed)
    assert change_points(values, count=4) == plain.change_points(values, count=4)


@pytest.mark.parametrize("seed", range(6))
def test_pruning_and_stopping_early_change_no_decision(seed):
    values = simulated(seed, 100 + 10 * seed)
    assert change_points(values, seed=seed) == plain.change_points(values, seed=seed)


@pytest.mark.parametrize("seed", range(4))
def test_what_is_known_of_each_permutation_holds_as_the_score_falls(seed):
    values = simulated(seed, 151 + seed)
    s = _Stretch(values, 0, len(values), seed)
    maxima = np.array(
        [plain.best_split(plain.shuffled(values, 0, len(values), n, seed))[0] for n in range(199)]
    )
    highest = np.sort(maxima)[::-1]
    for score in [50 * highest[0], 4 * highest[0], *(highest[:9] * (1 - 1e-9))]:
        exceeded = np.zeros(199, bool)
        # An own score just under the one tested makes the bound prune as hard as it ever does.
        arguments = (s.ranks, s.levels, s.remoteness, s.stream, 0.999 * score, score, s.known, exceeded)
        assert segments_kernels.mark_exceedances(*arguments)
        assert np.array_equal(exceeded, maxima >= score)


def test_noise_is_split_about_one_time_in_twenty():
    generator = np.random.default_rng(0)
    split = sum(bool(change_points(generator.poisson(3, 120), seed=seed)) for seed in range(600))
    assert 15 <= split <= 47


@pytest.mark.parametrize("values", [[], [5], [0] * 30 + [90] * 29, [7] * 1440])
def test_a_short_or_level_day_has_no_change_point(values):
    assert change_points(values) == []


def test_a_count_skips_the_test_but_keeps_the_shortest_length():
    assert change_points([0] * 30 + [90] * 30, count=3) == [30]
    assert len(change_points(np.random.default_rng(0).random(600), count=3)) == 3
    assert change_points([0] * 30 + [90] * 30, count=0) == []


@pytest.mark.parametrize("values", [[1, np.nan], [np.inf], [[1, 2]], ["a"], [None], 3])
def test_what_is_not_a_series_of_numbers_is_refused(values):
    with pytest.raises(InputError):
        change_points(values)


@pytest.mark.parametrize(("of_counts", "decimals"), [(True, 0), (False, 1)])
def test_segments_cover_the_day_and_survive_the_wire(of_counts, decimals):
    values = [0, 1, 1] * 20 + [80, 91, 105] * 15
    segments = day_segments(values, of_counts=of_counts)
    assert segments == tuple(
        Segment(len(part), round(statistics.mean(part), decimals), round(statistics.stdev(part), decimals))
        for part in (values[:60], values[60:])
    )
    record = DayRecord(date=dt.date(2024, 1, 1), segments=segments, segments_of_counts=of_counts)
    assert decode_day(record.date, encode_day(record)) == record
    assert day_segments([], of_counts=of_counts) == ()
    assert day_segments([4], of_counts=of_counts) == (Segment(1, 4, 0),)


def test_the_generator_is_splitmix64():
    # Its first output from the state 0, as published with the algorithm.
    assert segments_kernels._mix(np.uint64(0x9E3779B97F4A7C15)) == 0xE220A8397B1DCDAF


def test_memory_grows_with_the_day_and_not_with_its_square():
    values = simulated(0, 3000)
    change_points(values[:100])
    tracemalloc.start()
    change_points(values)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 300 * len(values)


@pytest.mark.slow
def test_a_processor_with_no_vector_instructions_finds_the_same(tmp_path):
    days = np.array([simulated(seed, 900) for seed in range(12)])
    np.save(tmp_path / "days.npy", days)
    script = (
        "import sys, numpy; from pacewire_agent.measures.segments import day_segments;"
        "print([day_segments(day, of_counts=False) for day in numpy.load(sys.argv[1])])"
    )
    scalar = {"NUMBA_CPU_NAME": "generic", "NUMBA_LOOP_VECTORIZE": "0", "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", script, tmp_path / "days.npy"]
    printed = subprocess.check_output(command, env=os.environ | scalar, text=True)
    assert printed.strip() == str([day_segments(day, of_counts=False) for day in days])


def test_change_points_equal_those_of_ecp():
    import pandas as pd

    from benchmarks.nhanes import worn_counts

    key = pd.read_csv(shared("keys/e_divisive.csv"))
    for row, values in zip(key.itertuples(), worn_counts(key), strict=True):
        assert len(values) == row.worn_minutes
        assert change_points(values, count=5) == list(map(int, row.first_five_in_order.split()))
        # Where the test stops depends on the random permutations, but the order of the splits does not.
        theirs, ours = list(map(int, row.default_run_in_order.split())), change_points(values)
        assert change_points(values, count=len(theirs)) == theirs
        assert ours[: len(theirs)] == theirs[: len(ours)]
        assert abs(len(ours) - len(theirs)) <= 3
