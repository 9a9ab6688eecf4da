"""The energy statistic of James and Matteson (2015) with alpha = 1, in O(n) memory.

Let W(a, b) be the sum of |x_i - x_j| over the pairs in [a, b), and call W(a, b) / (b - a - 1) its cost.
Splitting [0, end) at `split` then scores

    2 (end - 1) / end * (cost(0, end) - cost(0, split) - cost(split, end)).

For whole numbers every W is exact. No sum is reordered and no fast-math is used, so the vector width
of the processor cannot change a result.
"""

import numpy as np
from numpy.typing import NDArray

from pacewire_agent.measures.jit import kernel

Floats = NDArray[np.float64]
Ranks = NDArray[np.int64]

MIN_SEGMENT_MINUTES = 30  # must be even: see `_best_score`
PERMUTATIONS = 199
# With one more, p = (1 + exceedances) / 200 is above 0.05.
MAX_EXCEEDANCES = 9

# A scan also settles scores down to this share of the one under test, as later tests ask about lower ones.
_LOOK_AHEAD = 0.35
# Keeps rounding in a bound from pruning a candidate that reaches the score.
_BOUND_MARGIN = 1 - 1e-6


@kernel
def _mix(state: np.uint64) -> np.uint64:
    """The output function of SplitMix64 (Steele, Lea and Flood 2014)."""
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@kernel
def _shuffle(ranks: Ranks, state: np.uint64, shuffled: Ranks) -> None:
    """Fisher-Yates from the inside out, with a generator of our own: NumPy's streams may change."""
    for i in range(len(ranks)):
        state += np.uint64(0x9E3779B97F4A7C15)
        j = ((_mix(state) >> np.uint64(32)) * np.uint64(i + 1)) >> np.uint64(32)
        shuffled[i] = shuffled[j]
        shuffled[j] = ranks[i]


@kernel
def _prefix_distances(ranks: Ranks, levels: Floats, values: Floats, within: Floats) -> None:
    """Fill `values`, and within[k] = W(0, k), in O(n log n). The lowest level must be 0.

    |a - b| = a + b - 2 min(a, b), and a tree over the ranks sums the minima. Zeros, which are most
    minutes, add nothing to those.
    """
    size, depth = 1, 0
    while size < len(levels):
        size, depth = 2 * size, depth + 1
    tree = np.zeros((2 * size, 2))
    places = np.empty(len(ranks), np.uint64)
    moving = 0
    for i in range(len(ranks)):
        values[i] = levels[np.uint64(ranks[i])]
        within[i + 1] = 0.0
        places[np.uint64(moving)] = i
        moving += ranks[i] > 0
    one = np.uint64(1)
    for earlier in range(moving):
        place = places[earlier]
        value, node = values[place], np.uint64(size + ranks[place])
        below, below_sum = 0.0, 0.0
        for _ in range(depth):
            # A right child's sibling holds lower values. A left child reads node 0, which stays empty.
            sibling = (node - one) * (node & one)
            below += tree[sibling, 0]
            below_sum += tree[sibling, 1]
            tree[node, 0] += 1.0
            tree[node, 1] += value
            node >>= one
        within[place + one] = below_sum + value * (earlier - below)
    within[0] = total = distances = 0.0
    for i in range(len(ranks)):
        distances += values[i] * i + total - 2.0 * within[i + 1]
        within[i + 1] = distances
        total += values[i]


@kernel
def _longest_contender(ranks: Ranks, remoteness: Floats, within: Floats, score: float, work: Floats) -> int:
    """A length beyond which no right-hand part can reach `score`; 0 when none can.

    |a - b| is a squared distance in a Hilbert space. With S_k the sum there of the first k centred values,
    a split at t scores at most 2 |S_t - r S_end|^2 / (t (1 - r)), where r = t / end. The triangle
    inequality leaves only the norms, which follow from W(0, k), and a quadratic in r.
    """
    n = len(ranks)
    norms, later, lengths = work[0], work[1], work[2]
    spread, remote = within[n] / (n * n), 0.0
    for k in range(1, n + 1):
        remote += remoteness[np.uint64(ranks[k - 1])]
        norms[k] = max(k * (remote - k * spread) - within[k], 0.0)
    highest = 0.0
    for k in range(n, 0, -1):
        highest = max(highest, norms[np.uint64(k)])
        later[np.uint64(k)] = highest
    for t in range(n + 1):
        allowed = 0.5 * _BOUND_MARGIN * score * t
        room = max(allowed - norms[t], 1e-300)
        slope = 2.0 * np.sqrt(norms[t] * later[t]) + allowed
        inverse_r = np.divide(slope + np.sqrt(slope * slope + 4.0 * later[t] * room), 2.0 * room)
        lengths[t] = min(t * (inverse_r - 1.0), n - t)
    longest = 0
    for t in range(MIN_SEGMENT_MINUTES, n - MIN_SEGMENT_MINUTES + 1):
        longest = max(longest, int(lengths[np.uint64(t)]))
    return longest if longest >= MIN_SEGMENT_MINUTES else 0


@kernel
def _best_score(values: Floats, within: Floats, longest: int, work: Floats) -> tuple[float, int]:
    """The best score among right-hand parts of up to `longest` minutes, and where that part ends.

    W(t, end) = W(t + 1, end) + ahead[t], the distances from x_t to the rest of its window. All windows of
    one length thus grow from those of the length before, in loops that compile to vector instructions.
    Memory traffic is the limit, so each pass adds two lengths.
    """
    n, least = len(values), MIN_SEGMENT_MINUTES
    costs, window, lowest = work[0], work[1], work[2]
    for k in range(n + 1):
        costs[k] = np.divide(within[k], max(k - 1, 1))
        window[k] = work[3, k] = 0.0
        lowest[k] = np.inf
    # A pass starts one place early, where no split is allowed. Unsigned indices need no sign check.
    costs[least - 1] = np.inf
    one = np.uint64(1)
    for length in range(2, longest + 1, 2):
        reach, shorter_weight, longer_weight = np.uint64(length), 1.0 / (length - 1), 1.0 / length
        ahead, further = work[4 - length // 2 % 2], work[3 + length // 2 % 2]
        for t in range(np.uint64(least - 1), np.uint64(n - length)):
            last = t + reach
            shorter = window[last + one] + (ahead[t + one] + abs(values[t + one] - values[last]))
            further[t] = grown = (
                ahead[t] + abs(values[t] - values[last - one]) + abs(values[t] - values[last])
            )
            window[last + one] = longer = shorter + grown
            if length >= least:
                cost = min(costs[t + one] + shorter * shorter_weight, costs[t] + longer * longer_weight)
                lowest[last + one] = min(lowest[last + one], cost)
    best, best_end = -np.inf, 0
    for k in range(2 * least, n + 1):
        score = (costs[np.uint64(k)] - lowest[np.uint64(k)]) * (2.0 * (k - 1) / k)
        if score > best:
            best, best_end = score, k
    return best, best_end


@kernel
def best_split(ranks: Ranks, levels: Floats) -> tuple[float, int]:
    """The score and the place of a segment's best split. Its values are levels[ranks]."""
    n, least = len(ranks), MIN_SEGMENT_MINUTES
    values, left, right = np.empty(n), np.empty(n + 1), np.empty(n + 1)
    _prefix_distances(ranks, levels, values, left)
    score, end = _best_score(values, left, n - least, np.empty((5, n + 1)))
    _prefix_distances(ranks[:end][::-1].copy(), levels, values, right)
    lowest, split = np.inf, 0
    for t in range(least, end - least + 1):
        cost = left[t] / (t - 1) + right[end - t] * (1.0 / (end - t - 1))
        if cost < lowest:
            lowest, split = cost, t
    return score, split


@kernel
def mark_exceedances(
    ranks: Ranks,
    levels: Floats,
    remoteness: Floats,
    stream: np.uint64,
    own_score: float,
    score: float,
    known: Floats,
    exceeded: NDArray[np.bool_],
) -> bool:
    """Mark the permutations in which this segment reaches `score`. False as soon as too many are marked.

    `known` lasts as long as the segment: a permutation's best score is known[0], or else below known[1].
    `remoteness` is each level's mean distance to the segment's values.
    """
    n = len(ranks)
    shuffled, values, within, work = np.zeros(n, np.int64), np.empty(n), np.empty(n + 1), np.zeros((5, n + 1))
    # The best split is always tested first, so no test in this segment's life asks about less than its own.
    floor = max(own_score, min(score, _LOOK_AHEAD * score))
    marked = exceeded.sum()
    for permutation in range(PERMUTATIONS):
        if exceeded[permutation]:
            continue
        if known[0, permutation] < score < known[1, permutation]:
            _shuffle(ranks, _mix(stream + np.uint64(permutation)), shuffled)
            _prefix_distances(shuffled, levels, values, within)
            longest = n - MIN_SEGMENT_MINUTES
            if floor > 0:
                longest = _longest_contender(shuffled, remoteness, within, floor, work)
            if longest:
                known[0, permutation] = _best_score(values, within, longest, work)[0]
            known[1, permutation] = floor
        if known[0, permutation] >= score:
            exceeded[permutation] = True
            marked += 1
            if marked > MAX_EXCEEDANCES:
                return False
    return True
