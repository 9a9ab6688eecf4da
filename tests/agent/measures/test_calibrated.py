import json
import math
import statistics

import numpy as np
import pytest

from pacewire_agent.errors import InputError
from pacewire_agent.measures.calibrated import calibrated_levels
from pacewire_agent.minutes import MISSING, Channel
from pacewire_agent.presets.calibration_files import PRESETS, load_calibration


@pytest.fixture
def preset():
    return load_calibration("flex-2014")


def simulated_day(seed, minutes=200):
    generator = np.random.default_rng(seed)
    steps = np.repeat(generator.choice([0, 0, 15, 60, 110, 170], minutes), generator.integers(1, 8, minutes))[
        :minutes
    ]
    channels = {
        Channel.STEPS: steps,
        Channel.METS: 9 + steps * 0.5 + generator.integers(0, 9, minutes),
        Channel.INTENSITY: np.digitize(steps, [1, 50, 100]),
    }
    gaps = {
        name: np.where(generator.random(minutes) < 0.05, MISSING, values) for name, values in channels.items()
    }
    return {name: values.astype(np.int32) for name, values in gaps.items()}, generator.random(minutes) < 0.9


def plain_feature(feature, values, minute):
    window = range(minute + feature.get("first", 0), minute + feature.get("last", 0) + 1)
    found = [values[t] for t in window if 0 <= t < len(values) and values[t] != MISSING] or [values[minute]]
    if "root_above" not in feature:
        return statistics.fmean(found)
    return math.sqrt(statistics.fmean(max(value - feature["root_above"], 0) for value in found))


def plain_levels(model, channels, worn):
    minutes = [0, 0, 0, 0]
    for minute in np.flatnonzero(worn):
        if all(channels[name][minute] != MISSING for name in model["units"]):
            x = np.array(
                [plain_feature(f, channels[f["channel"]].tolist(), minute) for f in model["features"]]
            )
            scores = model["intercepts"] + np.array(model["weights"]) @ x
            if "quadratic" in model:
                scores += np.array(model["quadratic"]) @ x @ x
            minutes[scores.argmax()] += 1
    return tuple(minutes)


@pytest.mark.parametrize("seed", range(5))
def test_the_kernels_agree_with_the_plain_loop(preset, seed):
    generator = np.random.default_rng(seed)
    curved = preset | {
        "features": [
            {"channel": "steps"},
            {"channel": "mets_x10", "first": 2, "last": 4},
            {"channel": "intensity"},
        ],
        "weights": generator.normal(size=(4, 3)).tolist(),
        "quadratic": generator.normal(0, 0.01, (4, 3, 3)).tolist(),
    }
    for model in (preset, curved):
        assert calibrated_levels(model, *simulated_day(seed)) == plain_levels(model, *simulated_day(seed))


@pytest.mark.parametrize(
    ("minute", "level"),
    [((0, 10, 0), 0), ((20, 28, 1), 1), ((110, 58, 3), 2), ((100, 40, 2), 2), ((165, 110, 3), 3)],
)
def test_the_preset_scores_rest_pottering_a_walk_and_a_run(preset, minute, level):
    names = (Channel.STEPS, Channel.METS, Channel.INTENSITY)
    channels = {name: np.full(40, value, np.int32) for name, value in zip(names, minute, strict=True)}
    assert calibrated_levels(preset, channels, np.ones(40, bool))[level] == 40


def test_a_day_without_a_needed_channel_has_no_levels_rather_than_zeros(preset):
    channels, worn = simulated_day(0)
    assert calibrated_levels(preset, {Channel.STEPS: channels[Channel.STEPS]}, worn) is None
    channels[Channel.METS][worn] = MISSING
    assert calibrated_levels(preset, channels, worn) is None


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"kind": "patterns"}, "not a calibration model"),
        ({"format": 2}, "format 2"),
        ({"version": 1.5}, "version"),
        ({"units": {"steps": "steps an hour"}}, "another unit"),
        ({"units": {}}, "another unit"),
        ({"features": [{"channel": "calories"}]}, "another feature set"),
        ({"features": [{"channel": "steps"}]}, "another feature set"),
        ({"features": [{"channel": "steps", "log": True}]}, "unknown field"),
        ({"features": [{"channel": "steps", "first": 2}]}, "ends before"),
        ({"intercepts": [0, 0, 0]}, "four levels"),
        ({"quadratic": [[[1.0]]] * 4}, "another feature set"),
        ({"intercepts": [0, 0, 0, math.nan]}, "finite"),
    ],
)
def test_an_unusable_model_is_refused_with_the_reason(preset, change, reason):
    with pytest.raises(InputError, match=reason):
        calibrated_levels(preset | change, *simulated_day(0))


def test_the_preset_is_small_and_gives_credit_and_limits(preset):
    assert PRESETS["flex-2014"].stat().st_size < 4000
    assert all(words in preset["about"] for words in ("Winfree", "four healthy young adults", "Flex", "2014"))


def test_a_file_is_loaded_and_a_bad_one_is_named(preset, tmp_path):
    path = tmp_path / "model.json"
    with pytest.raises(InputError, match="flex-2014"):
        load_calibration(path)
    path.write_text(json.dumps(preset | {"version": 7}))
    assert load_calibration(path)["version"] == 7
    for content in (b"[]", b"{", b"\x80\x04\x95pickle"):
        path.write_bytes(content)
        with pytest.raises(InputError, match=r"model\.json"):
            load_calibration(path)
