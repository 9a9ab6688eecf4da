"""E-divisive straight from its definition: a distance matrix, every candidate, every permutation."""

from itertools import pairwise

import numpy as np

LEAST = 30
_MASK, _GOLDEN = 2**64 - 1, 0x9E3779B97F4A7C15


def mixed(state):
    state = (state ^ state >> 30) * 0xBF58476D1CE4E5B9 & _MASK
    state = (state ^ state >> 27) * 0x94D049BB133111EB & _MASK
    return state ^ state >> 31


def shuffled(values, start, end, permutation, seed):
    """The same draws as the kernel's, in Python's own integers."""
    state, order = mixed((seed * _GOLDEN + (start << 36) + (end << 8) + permutation) & _MASK), []
    for index in range(end - start):
        state = (state + _GOLDEN) & _MASK
        other = (mixed(state) >> 32) * (index + 1) >> 32
        order.append(index)
        order[index], order[other] = order[other], order[index]
    return values[start:end][order]


def best_split(values):
    """(score, split), over both the split and the end of the right-hand part."""
    # sums[i, j] adds the distances between the first i values and the first j.
    sums = np.pad(np.abs(np.subtract.outer(values, values)).cumsum(0).cumsum(1), (1, 0))
    best = (-np.inf, None)
    for left in range(LEAST, len(values) - LEAST + 1):
        ends = np.arange(left + LEAST, len(values) + 1)
        right = ends - left
        between = sums[left, ends] - sums[left, left]
        within_right = sums[ends, ends] - sums[left, left] - 2 * between
        energy = (
            2 * between / (left * right)
            - sums[left, left] / (left * (left - 1))
            - within_right / (right * (right - 1))
        )
        score = (left * right / ends * energy).max()
        if score > best[0]:
            best = (score, left)
    return best


def change_points(values, count=None, seed=0):
    values, found, maxima = np.asarray(values, float), [], {}
    while len(found) != count:
        segments = [(a, b) for a, b in pairwise([0, *sorted(found), len(values)]) if b - a >= 2 * LEAST]
        if not segments:
            break
        splits = [(best_split(values[a:b]), a) for a, b in segments]
        (score, split), start = max(splits, key=lambda candidate: candidate[0][0])
        if count is None:
            for segment in set(segments) - set(maxima):
                maxima[segment] = [best_split(shuffled(values, *segment, n, seed))[0] for n in range(199)]
            exceedances = (np.max([maxima[segment] for segment in segments], axis=0) >= score).sum()
            if (1 + exceedances) / 200 > 0.05:
                break
        found.append(start + split)
    return found
