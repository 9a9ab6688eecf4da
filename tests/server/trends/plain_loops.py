"""Slow, obvious twins of the trend kernels."""

import math
from collections import Counter
from itertools import combinations, pairwise

import numpy as np
from scipy import stats


def present(values):
    return [(day, value) for day, value in enumerate(values) if not math.isnan(value)]


def s_and_variance(values):
    days = present(values)
    s = sum(np.sign(later - earlier) for (_, earlier), (_, later) in combinations(days, 2))
    n, ties = len(days), Counter(value for _, value in days).values()
    return s, (n * (n - 1) * (2 * n + 5) - sum(t * (t - 1) * (2 * t + 5) for t in ties)) / 18


def yue_wang_factor(residuals):
    n, centred = len(residuals), np.nan_to_num(residuals - np.nanmean(residuals))
    return 1 + 2 * sum((1 - k / n) * (centred[:-k] @ centred[k:]) / (centred @ centred) for k in range(1, n))


def variance_under_ar1(days, correlation):
    pairs, total = list(combinations(days, 2)), 0
    for i, j in pairs:
        for k, m in pairs:
            lags = correlation ** np.abs([j - m, j - k, i - m, i - k, j - i, m - k])
            r = (lags[0] - lags[1] - lags[2] + lags[3]) / (2 * math.sqrt((1 - lags[4]) * (1 - lags[5])))
            total += 2 / math.pi * math.asin(max(-1, min(1, r)))
    return total


def normal_scores(values):
    kept = values[~np.isnan(values)]
    by_rank = stats.norm.ppf((np.arange(len(kept)) + 0.5) / len(kept))
    return np.array([np.nan if math.isnan(v) else by_rank[np.sort(kept) == v].mean() for v in values])


def habits(scores, weekday):
    """The weekday pattern and the corrected lag-1 correlation, for 56 days or more in whole blocks."""
    days = np.arange(len(scores))
    edges = [*range(0, len(scores) - 27, 28), len(scores) - 14, len(scores)]
    residuals, kept = scores.copy(), ~np.isnan(scores)
    for start, stop in pairwise(edges):
        block = kept & (days >= start) & (days < stop)
        residuals[block] -= np.polyval(np.polyfit(days[block], scores[block], 1), days[block])
    names = (weekday + days) % 7
    counts = np.array([np.sum(kept & (names == name)) for name in range(7)])
    means = np.array([np.nanmean(residuals[names == name]) for name in range(7)])
    two_part = np.array([np.nanmean(residuals[(names >= 5) == (name >= 5)]) for name in range(7)])
    noise = np.nansum((residuals - means[names]) ** 2) / (kept.sum() - 9)
    own_share = max(1 - 6 * noise / (counts @ (means - two_part) ** 2), 0)
    evidence = 0.5 * counts[5:].sum() * counts[:5].sum() / kept.sum()
    pattern = own_share * (means - two_part) + two_part * evidence / (evidence + 1)
    residuals -= pattern[names]
    earlier, later = residuals[:-1], residuals[1:]
    raw = np.nansum(earlier * later) / np.nansum((earlier**2 + later**2) / 2)
    loss = (len(edges) - 1) / kept.sum()
    return pattern, (raw + 2 * loss) / (1 - 3.1 * loss)


def run_scores(scores, correlation, least_baseline):
    """The standard errors by which each run that ends on the last day lies below the rest, by its start."""
    days = np.flatnonzero(~np.isnan(scores))
    n, long_run = len(days), 1 + 2 * correlation / (1 - correlation) * len(days) / len(scores)
    found = {}
    for k in range(1, n - least_baseline + 1):
        run = days[-k:]
        if len(scores) - run[0] <= 56:
            gap = scores[days[:-k]].mean() - scores[run].mean()
            spread = np.sum(correlation ** np.abs(run[:, None] - run)) / k**2 + long_run / (n - k)
            left_out = 0.3 * gap**2 * k * (n - k) / n * (correlation <= 0.35)
            variance = (np.nanvar(scores) * n - left_out) / (n - long_run)
            found[run[0]] = gap / math.sqrt(variance * spread)
    return found


def far_below_usual(amounts, share, ceiling):
    usual, low = [], []
    for amount in amounts:
        median = sorted(usual[-84:])[(len(usual[-84:]) - 1) // 2] if len(usual) >= 7 else 0
        low.append(amount < min(ceiling, share * median))
        if not (low[-1] or math.isnan(amount)):
            usual.append(amount)
    return np.array(low)
