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


def baseline(values, longest=140, sign=1):
    """The fields of `levels.Baseline`, for the days before the end of `values`."""
    ages, kept = map(np.array, zip(*present(values[::-1][:longest]), strict=True))
    weights = 0.5 ** (ages / (0.3 * longest))
    sd = math.sqrt(np.cov(kept, aweights=weights, bias=True))
    best = np.average(kept, weights=weights) + sign * 2 * sd
    origin = kept.min() - sd if kept.min() < 0 else 0
    kept = (np.minimum if sign > 0 else np.maximum)(kept, best) - origin
    mean = np.average(kept, weights=weights)
    cv = math.sqrt(np.cov(kept, aweights=weights, bias=True)) / mean
    spanned = sum(0.5 ** (age / (0.3 * longest)) for age in range(ages[-1] + 1))
    return mean, cv, weights.sum() ** 2 / (weights**2).sum(), best, origin, weights.sum() / spanned


def shortfall(span, before, sign=1, worn=True):
    mean, cv, days, best, origin, worn_share = before
    kept = [(min if sign > 0 else max)(value, best) - origin for _, value in present(span)]
    if len(kept) < (max(0.7 * worn_share, 0.4) * len(span) - 1e-9 if worn else 1):
        return math.nan
    ratio = max((sum(kept) / mean + 2 * cv**2) / (len(kept) + 2 * cv**2), 0.01)
    wander = sorted([0.03, 0.4 * cv, 0.1])[1]
    return -sign * math.log(ratio) / math.sqrt(wander**2 + cv**2 / len(kept) + cv**2 / days)


def first_fall(values, limit, sign=1):
    for day, _ in present(values):
        known, recent = values[: day + 1], min(28, day + 1 - 14)
        if recent >= 14 and len(present(known[:-recent][-140:])) >= 14:
            before = baseline(known[:-recent], sign=sign)
            month, week = shortfall(known[-recent:], before, sign), shortfall(known[-7:], before, sign, False)
            fell = (month > limit and week > limit / 2) or shortfall(known[-10:], before, sign) > 2.5 * limit
            low = before[4] + before[0] * math.exp(-sign * limit * sorted([0.03, 0.4 * before[1], 0.1])[1])
            if fell and np.sum(sign * known[-recent:] < sign * low) >= 5:
                return day
    return -1


def first_recovery(values, start, onset, before, limit):
    days = [day for day, _ in present(values) if day >= start]
    _, cv, baseline_days, *_ = before
    near = min(
        limit / 2,
        0.22 / math.sqrt(sorted([0.03, 0.4 * cv, 0.1])[1] ** 2 + cv**2 / 28 + cv**2 / baseline_days),
    )
    return next((d for d in days if shortfall(values[onset : d + 1][-28:], before) < near), -1)


def far_below_usual(amounts, share, ceiling):
    usual, low = [], []
    for amount in amounts:
        median = sorted(usual[-84:])[(len(usual[-84:]) - 1) // 2] if len(usual) >= 7 else 0
        low.append(amount < min(ceiling, share * median))
        if not (low[-1] or math.isnan(amount)):
            usual.append(amount)
    return np.array(low)
