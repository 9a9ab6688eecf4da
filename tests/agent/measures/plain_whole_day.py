"""The twins of the kernels for sleep, the day's composition, cadence and transitions."""

import math
import statistics
from collections import Counter
from itertools import groupby

from pacewire_agent.minutes import MISSING, Channel
from pacewire_agent.protocol.records import LevelSource, SleepSource


def runs(flags):
    spans, start = [], 0
    for flag, group in groupby(flags):
        end = start + len(list(group))
        if flag:
            spans.append((start, end))
        start = end
    return spans


def scores(counts, algorithm):
    x = [0] * 5 + [max(count, 0) for count in counts] + [0] * 5
    if algorithm == "cole-kripke":
        weights = (106, 54, 58, 76, 230, 74, 67)
        return [
            sum(w * min(c, 30_000) for w, c in zip(weights, x[t + 1 : t + 8], strict=True)) < 100 * 1000
            for t in range(len(counts))
        ]

    def sadeh(around):
        mean = statistics.fmean(around[:6])
        sd = math.sqrt(sum((c - mean) ** 2 for c in around[:6]) / 5)
        middling = sum(50 <= c < 100 for c in around)
        return (
            7.601 - 0.065 * sum(around) / 11 - 1.08 * middling - 0.056 * sd - 0.703 * math.log(around[5] + 1)
        )

    x = [min(count, 300) for count in x]
    return [sadeh(x[t : t + 11]) > -4 for t in range(len(counts))]


def periods(asleep, onset=5, waking=10, shortest=160, longest=1440):
    found, start = [], None
    for t in range(len(asleep)):
        if start is None and asleep[t : t + onset] == [True] * onset:
            start = t
        elif start is not None and asleep[t : t + waking] == [False] * waking:
            found, start = [*found, (start, t)], None
    found += [] if start is None else [(start, len(asleep))]
    return [(a, b, sum(asleep[a:b])) for a, b in found if shortest <= b - a <= longest]


def rest_window(steps, heart_rate, first):
    """The minutes begin at `first`, counted from midnight."""
    night = range(min(len(steps), 720 - first))
    stepping = [t for t in night if steps[t] > 0]
    gated = 2 * sum(heart_rate[t] != MISSING for t in stepping) > len(stepping)
    sums = [0]
    for t in night:
        still = -1000 if gated and heart_rate[t] == MISSING else 1000
        clock = round(750 * (math.cos(2 * math.pi * ((t + first) / 60 - 3) / 24) - 1))
        sums.append(sums[-1] + clock + (-2000 * min(steps[t], 10) if steps[t] > 0 else still))
    best, window, lowest = 0, None, 0
    for end in range(1, len(sums)):
        lowest = end - 1 if sums[end - 1] <= sums[lowest] else lowest
        if end + first > 0 and sums[end] - sums[lowest] > best:
            best, window = sums[end] - sums[lowest], (lowest, end)
    if window is None or window[1] - window[0] < 180:
        return None
    if not any(s > 0 for s in steps[: max(window[0], -first)]) or not any(s > 0 for s in steps[window[1] :]):
        return None
    return (*window, SleepSource.STEPS_AND_HEART_RATE if gated else SleepSource.STEPS)


def longest_sleep(parts, fits):
    sleeps = []
    for start, end, asleep in parts:
        if sleeps and start - sleeps[-1][1] <= 60:
            start, _, before = sleeps.pop()
            asleep += before
        sleeps.append((start, end, asleep))
    return max((sleep for sleep in sleeps if fits(*sleep[:2])), key=lambda s: s[1] - s[0], default=None)


def nights(days, edges, rows, measures):
    """Each date's fields, and each minute's state: 0 outside sleep, 1 asleep, more for awake within it."""
    logged, counts = rows[Channel.SLEEP], rows[Channel.COUNTS]
    states, found, before, last_waking = [max(state, 0) for state in logged], [], 0, 0
    for day, (a, b) in zip(days, edges, strict=True):
        fields, source, drawn = {}, SleepSource.DEVICE, {}
        logs = [
            (before + start, before + end, logged[before + start : before + end].count(1))
            for start, end in runs(state > 0 for state in logged[before:b])
            if a <= before + end < a + day.clock.minutes
        ]
        main = longest_sleep(logs, lambda start, end, a=a: end - start >= 180 or start < a + 420)
        if logs:
            fields["in_bed_minutes"] = sum(end - start for start, end, _ in logs)
            fields["nap_minutes"] = sum(log[2] for log in logs) - (main[2] if main else 0)
        first = max(a - 720, before, last_waking)
        if main or not measures.estimate_sleep:
            pass
        elif measures.placement == "wrist" and Channel.COUNTS in day.channels:
            source = SleepSource.COUNTS_SADEH if measures.sleep_scoring == "sadeh" else SleepSource.COUNTS
            asleep = scores(counts[first:b], measures.sleep_scoring)
            worn = [
                (first + start, first + end, minutes)
                for start, end, minutes in periods(asleep)
                if first + start < a + 720
                and all(y - x <= 180 for x, y in runs(c <= 0 for c in counts[first + start : first + end]))
            ]
            if main := longest_sleep(worn, lambda _, end, a=a: end > a):
                minutes = (t for start, end, _ in worn for t in range(start, end) if main[0] <= t < main[1])
                drawn = {t: 1 if asleep[t - first] else 3 for t in minutes}
        elif window := rest_window(
            rows[Channel.STEPS][first:b], rows[Channel.HEART_RATE][first:b], first - a
        ):
            main, source = (first + window[0], first + window[1], window[1] - window[0]), window[2]
            drawn = dict.fromkeys(range(*main[:2]), 1)
        for t, state in drawn.items():
            states[t], last_waking = states[t] or state, main[1]
        if main:
            fields |= {"sleep_source": source, "sleep_minutes": main[2]}
            fields |= {"sleep_start_minute": main[0] - a, "sleep_end_minute": main[1] - a}
        found.append(fields)
        before = a
    _add_regularity(days, edges, found, states)
    return found, states


def _add_regularity(days, edges, found, states):
    sources = [
        night["sleep_source"]
        if night.get("sleep_end_minute", 0) - night.get("sleep_start_minute", 0) >= 180
        else None
        for night in found
    ] + [None]
    for n in range(1, len(days)):
        if sources[n] and all(d.clock.minutes == 1440 and not d.clock.shifts for d in days[n - 1 : n + 1]):
            a, b = edges[n]
            known = [t for t in range(a, b) if sources[n - 1 if t - a < 720 else n + 1] is sources[n]]
            same = sum((states[t] == 1) == (states[t - 1440] == 1) for t in known)
            found[n]["regular_minutes"] = (same, len(known)) if known else None


def level(device, magnitude, counts, mets, placement="hip"):
    """A minute's level and its source."""
    hip = placement in ("auto", "hip")
    for value, cuts, source, fits in (
        (device, (1, 2, 3), "device", True),
        (magnitude, (200, 2691, 6167), "hip-vector-magnitude", hip),
        (counts, (100, 2020, 5999), "hip-counts", hip),
        (magnitude, (2860, 3941, 5613), "wrist-vector-magnitude", placement == "wrist"),
        (mets, (16, 30, 60), "mets", True),
    ):
        if fits and value != MISSING:
            return sum(value >= cut for cut in cuts), source
    return MISSING, None


def composition(day, steps, levels, worn, states, placement):
    """Of one day's minutes. `levels` are pairs from `level`."""
    by_cadence = placement in ("auto", "hip") or not {Channel.COUNTS, Channel.VECTOR_MAGNITUDE} & {
        *day.channels
    }
    levels = [
        ((s >= 1) + (s >= 100) + (s >= 130), "steps")
        if source is None and by_cadence and s != MISSING
        else (number, source)
        for s, (number, source) in zip(steps, levels, strict=True)
    ]
    order = ["device", "hip-vector-magnitude", "hip-counts", "wrist-vector-magnitude", "mets", "steps"]
    used = [(*pair, state) for pair, on, state in zip(levels, worn, states, strict=True) if on and pair[1]]
    active = Counter(source for number, source, state in used if number and not state)
    most = max(active.values(), default=0)
    sources = active if most > 5 else Counter(source for _, source, _ in used)
    source = max(order, key=sources.__getitem__) if sources else None
    if active.total() - most > max(5, 0.05 * active.total()):
        source = "mixed"
    awake = [number for (number, _), on, state in zip(levels, worn, states, strict=True) if on and not state]
    return {
        "level_source": source and LevelSource(source),
        "waking_level_minutes": source and tuple(map(awake.count, range(4))),
        "not_worn_minutes": states.count(0) - len(awake),
        "sleep_edges": tuple(edge for span in runs(map(bool, states)) for edge in span) or None,
    }


def cadence(steps):
    fastest = sorted((taken for taken in steps if taken != MISSING), reverse=True)
    bands = Counter(min((taken + 20) // 20, 7) if taken else 0 for taken in fastest)
    return tuple(sum(fastest[:n]) for n in (1, 30, 60)), tuple(bands[band] for band in range(8))


def transitions(values, threshold, before=MISSING):
    before, *kinds = (None if value == MISSING else value >= threshold for value in (before, *values))
    bouts = [kind for kind, _ in groupby(kinds)]
    counted = tuple(of.count(kind) for kind in (True, False) for of in (bouts, kinds))
    return (*counted, *(int(before is kinds[0] is kind) for kind in (True, False))) if any(counted) else None


def hours(day, values, spent):
    """The sums, the gaps and the hours not worn."""
    sums, gaps, received, used = [0] * 24, [0] * 24, set(), set()
    for t in range(day.clock.minutes):
        hour, value = min(day.clock.wall_minute(t) // 60, 23), values[t] if t < len(values) else MISSING
        sums[hour] += max(value, 0)
        gaps[hour] += value == MISSING
        if t < len(values):
            (used if spent[t] else received).add(hour)
    return tuple(sums), tuple(gaps) if any(gaps) else None, tuple(sorted(received - used)) or None


def movement(day, span, rows, levels, worn, states, totals, placement):
    """`span` is the day's place in the other lists, and `totals` are its record's."""
    a, b, fields = *span, {}
    near = range(max(a - 1, 0), b)
    steps = {t: rows[Channel.STEPS][t] for t in near}
    steps |= {t: 0 for t in near if steps[t] == MISSING and worn[t] and levels[t][1]}
    spent = [worn[t] or states[t] for t in range(a, b)]
    if totals["counts"] is not None:
        found = hours(day, rows[Channel.COUNTS][a:b], spent)
        fields["hourly_counts"], fields["hourly_gaps"], fields["unworn_hours"] = found
    if totals["pa_minutes"] is not None:
        own = [steps[t] for t in range(a, b)]
        fields["hourly_steps"], fields["hourly_gaps"], fields["unworn_hours"] = hours(day, own, spent)
        fields["peak_steps"], fields["cadence_minutes"] = cadence(own)
    for channel, threshold, fits in (
        (Channel.COUNTS, 100, placement in ("auto", "hip")),
        (Channel.VECTOR_MAGNITUDE, 1853, placement == "wrist"),
        (Channel.STEPS, 1, True),
    ):
        if fits and channel in day.channels:
            values = steps if channel is Channel.STEPS else rows[channel]
            kept = {t: values[t] if worn[t] and not states[t] else MISSING for t in near}
            found = transitions([kept[t] for t in range(a, b)], threshold, kept.get(a - 1, MISSING))
            return fields | {"transitions": found}
    return fields
