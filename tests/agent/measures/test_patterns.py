import json

import numpy as np
import pytest

from pacewire_agent.errors import InputError
from pacewire_agent.measures.patterns import assign_pattern, assign_patterns, read_model


def random_model(rng, form, size=4, count=3):
    length = size if form == "diagonal" else size * (size + 1) // 2
    return {
        "format": 1,
        "version": 7,
        "form": form,
        "scales": [4000] + [200] * (size - 1),
        "means": rng.integers(1000, 5000, (count, size)).tolist(),
        "offsets": rng.integers(-2000, 2000, count).tolist(),
        "factors": rng.integers(-1500, 1500, (1 if form == "tied" else count, length)).tolist(),
    }


def plain_assignment(model, day):
    scores = []
    for pattern, (mean, offset) in enumerate(zip(model["means"], model["offsets"], strict=True)):
        apart = [x / scale - m / 1000 for x, scale, m in zip(day, model["scales"], mean, strict=True)]
        factor = iter(model["factors"][0 if model["form"] == "tied" else pattern])
        score = offset / 1000
        for row in range(len(day)):
            columns = [row] if model["form"] == "diagonal" else range(row + 1)
            score -= sum(next(factor) / 1000 * apart[column] for column in columns) ** 2 / 2
        scores.append(score)
    return scores.index(max(scores)) + 1


@pytest.mark.parametrize("form", ["full", "tied", "diagonal"])
def test_the_kernel_agrees_with_the_plain_loop(form):
    rng, seen = np.random.default_rng(1), set()
    for _ in range(200):
        model = json.loads(json.dumps(random_model(rng, form)))
        steps, quantiles = int(rng.integers(1, 30000)), sorted(rng.integers(1, 1441, 3).tolist())
        seen.add(pattern := assign_pattern(model, steps, quantiles))
        assert pattern == plain_assignment(model, [steps, *quantiles])
    assert seen == {1, 2, 3}


def test_a_model_of_another_k_assigns_nothing():
    model = random_model(np.random.default_rng(0), "full")
    assert assign_pattern(model, 5000, [600, 900]) is None
    with pytest.raises(ValueError, match="3 quantiles"):
        assign_patterns(read_model(model), np.ones((5, 1)))


@pytest.mark.parametrize(
    "damage",
    [
        {"format": 2},
        {"form": "spherical"},
        {"form": "diagonal"},
        {"version": "one"},
        {"scales": [0, 1, 1, 1]},
        {"scales": []},
        {"means": [], "offsets": [], "factors": []},
        {"means": [[1, 2]] * 3},
        {"offsets": [1]},
        {"offsets": [float("nan")] * 3},
        {"offsets": [10**400] * 3},
        {"factors": None},
    ],
)
def test_a_malformed_model_is_refused(damage):
    model = random_model(np.random.default_rng(0), "full") | damage
    with pytest.raises(InputError, match="pattern model cannot be used"):
        assign_pattern(model, 5000, [600, 800, 900])
