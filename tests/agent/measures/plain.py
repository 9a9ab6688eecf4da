"""The measures as slow, obvious loops over whole recordings: the twins that the kernels must equal."""

from fractions import Fraction
from itertools import accumulate, pairwise

from pacewire_agent.minutes import MISSING, Channel
from pacewire_agent.protocol.records import Bout, BoutKind, DayRecord, WearRule
from tests.agent.measures import plain_whole_day as whole
from tests.agent.measures.plain_whole_day import runs


def joined(spans, gap):
    result = []
    for start, end in spans:
        if result and start - result[-1][1] <= gap:
            start = result.pop()[0]
        result.append((start, end))
    return result


def bouts(flags, min_minutes, gap=0, join_first=False):
    candidates = joined(runs(flags), gap) if join_first else runs(flags)
    return joined([(start, end) for start, end in candidates if end - start >= min_minutes], gap)


def worn_by_runs(values, window, spike=0, ceiling=None, stream=1, open_ends=False):
    padding = [0] * (window if open_ends else 0)
    padded = padding + list(values) + padding
    quiet = [value <= 0 for value in padded]
    streams = [(start, end) for start, end in runs(quiet) if end - start >= stream]
    for (_, start), (end, _) in pairwise(streams):
        if end - start <= spike and (ceiling is None or max(padded[start:end]) <= ceiling):
            quiet[start:end] = [True] * (end - start)
    worn = [value != MISSING for value in padded]
    for start, end in runs(quiet):
        if end - start >= window:
            worn[start:end] = [False] * (end - start)
    return worn[len(padding) : len(padding) + len(values)]


def worn_by_signs(heart_rate, steps, *counts):
    most = [max(values) for values in zip(steps, *counts, strict=True)]
    worn = [bpm != MISSING or moved > 0 for bpm, moved in zip(heart_rate, most, strict=True)]
    for start, end in runs([not sign for sign in worn]):
        read = max((t + 1 for t in range(max(start - 30, 0), start) if heart_rate[t] != MISSING), default=0)
        just_began = read == 2 or (read > 2 and steps[read - 3] == MISSING != steps[read - 1])
        needed = 2 if just_began else 3
        taken_off = read >= needed and MISSING not in heart_rate[read - needed : read]
        sampled = end - start < 30 and read > 0
        if end - start <= 60 and not taken_off:
            worn[start:end] = [sampled or moved == 0 for moved in most[start:end]]
    return worn


def worn(rule, steps, heart_rate, counts, others=()):
    match rule:
        case "heart-rate-or-movement":
            return worn_by_signs(heart_rate, steps, counts, others[Channel.VECTOR_MAGNITUDE])
        case "device":
            signs = worn("heart-rate-or-movement", steps, heart_rate, counts, others)
            return [
                sign if f == MISSING else f == 1 for sign, f in zip(signs, others[Channel.WORN], strict=True)
            ]
        case "heart-rate-or-steps":
            return [bpm != MISSING or taken > 0 for bpm, taken in zip(heart_rate, steps, strict=True)]
        case "heart-rate":
            return [bpm != MISSING for bpm in heart_rate]
        case "zero-run":
            return worn_by_runs(steps, 61)
        case "troiano":
            return worn_by_runs(counts, 60, 2, 99)
        case "oai":
            return worn_by_runs(counts, 91, 2, 99)
    return worn_by_runs(counts, 90, 2, None, 30, open_ends=True)


def quantiles(values, k):
    sums = list(accumulate((max(value, 0) for value in values), initial=0))
    if not sums[-1]:
        return None
    return tuple(
        next(t for t, reached in enumerate(sums) if reached * (k + 1) >= j * sums[-1])
        for j in range(1, k + 1)
    )


def filled(heart_rate, max_gap):
    result = [None if bpm == MISSING else bpm for bpm in heart_rate]
    for left, right in pairwise([t for t, bpm in enumerate(heart_rate) if bpm != MISSING]):
        if right - left - 1 <= max_gap:
            for t in range(left + 1, right):
                rise = Fraction((heart_rate[right] - heart_rate[left]) * (t - left), right - left)
                result[t] = heart_rate[left] + rise
    return result


def resting_hr(heart_rate, steps):
    still = sorted(bpm for bpm, taken in zip(heart_rate, steps, strict=True) if bpm != MISSING and taken <= 0)
    return still[(len(still) - 1) // 4] if len(still) >= 60 else None


def day_records(days, settings):
    """The records of consecutive days, without segments or models."""
    measures = settings.measures
    rows = {
        channel: [
            value
            for day in days
            for value in (
                day.channels[channel].tolist()
                if channel in day.channels
                else [MISSING] * day.received_minutes
            )
        ]
        for channel in Channel
    }
    steps, heart_rate, mets, device, counts, magnitude, *_ = rows.values()
    edges = list(pairwise(accumulate((day.received_minutes for day in days), initial=0)))
    motion = [b if a == MISSING else a for a, b in zip(counts, magnitude, strict=True)]
    rules = [_rule(day, measures.wear_rule) for day in days]
    by_rule = {rule: worn(rule, steps, heart_rate, motion, rows) for rule in set(rules)}
    is_worn = [flag for rule, (a, b) in zip(rules, edges, strict=True) for flag in by_rule[rule][a:b]]
    placement = measures.placement
    sourced = [
        whole.level(*values, placement) for values in zip(device, magnitude, counts, mets, strict=True)
    ]
    levels = [level for level, _ in sourced]
    nights, states = whole.nights(days, edges, rows, measures)
    rates = filled(heart_rate, measures.max_gap_minutes)
    zones = [
        _zone(day, heart_rate[a:b], steps[a:b], settings) for day, (a, b) in zip(days, edges, strict=True)
    ]
    floors = [zone[2] for zone, day in zip(zones, days, strict=True) for _ in range(day.received_minutes)]
    in_zone = [None not in (rate, floor) and rate >= floor for rate, floor in zip(rates, floors, strict=True)]
    still = [
        w and not state and (s == 0 if lv == MISSING else lv == 0)
        for w, s, lv, state in zip(is_worn, steps, levels, states, strict=True)
    ]
    joining = (measures.bout_minutes, measures.bout_gap_minutes, measures.join_first)
    spans = {
        BoutKind.HEART_RATE: bouts(in_zone, *joining),
        BoutKind.CADENCE: bouts([value >= measures.cadence_steps for value in steps], *joining),
        BoutKind.COUNTS: bouts(
            [n >= measures.bout_counts and placement in ("auto", "hip") for n in counts], *joining
        ),
        BoutKind.SEDENTARY: bouts(still, measures.sedentary_bout_minutes),
    }
    records = []
    for day, rule, (resting, estimated, floor), (a, b) in zip(days, rules, zones, edges, strict=True):
        wear = sum(is_worn[a:b])
        worn_levels = [levels[t] for t in range(a, b) if is_worn[t] and levels[t] != MISSING]
        measured = sum(bpm != MISSING for bpm in heart_rate[a:b])
        parts = [
            Bout(kind, max(start, a) - a, min(end, b) - max(start, a), start < a)
            for kind in BoutKind
            for start, end in spans[kind]
            if max(start, a) < min(end, b)
        ]
        needed = measures.valid_day_minutes or {"heart-rate": 1152, "zero-run": 480}.get(rule, 600)
        counted = wear
        if measures.valid_day_waking:
            needed = measures.valid_day_minutes or min(needed, 600)
            counted = sum(is_worn[t] and not states[t] for t in range(a, b))
        totals = _totals(day, steps[a:b], counts[a:b], wear, measures)
        records.append(
            DayRecord(
                date=day.date,
                clock=day.clock,
                received_minutes=day.received_minutes,
                finished=day.finished,
                settings_version=settings.version,
                wear_rule=WearRule(rule),
                wear_minutes=wear,
                valid=day.finished and counted >= needed,
                **totals,
                **nights[len(records)],
                **whole.composition(day, steps[a:b], sourced[a:b], is_worn[a:b], states[a:b], placement),
                **whole.movement(day, (a, b), rows, sourced, is_worn, states, totals, placement),
                level_minutes=tuple(map(worn_levels.count, range(4))) if worn_levels else None,
                heart_rate_minutes=measured or None,
                imputed_minutes=sum(rate is not None for rate in rates[a:b]) - measured if measured else None,
                resting_hr=resting,
                resting_hr_estimated=estimated,
                zone_floor_bpm=floor and float(floor),
                target_minutes=floor and sum(p.minutes for p in parts if p.kind == BoutKind.HEART_RATE),
                bouts=tuple(sorted(parts, key=lambda part: part.start_minute)),
            )
        )
    return records


def _rule(day, choice):
    if choice != "auto":
        return choice
    given = {*day.channels, *day.device_channels}
    if Channel.WORN in given:
        return "device"
    if Channel.HEART_RATE in given:
        return "heart-rate-or-movement"
    return "choi" if {Channel.COUNTS, Channel.VECTOR_MAGNITUDE} & given else "zero-run"


def _zone(day, heart_rate, steps, settings):
    given, age = settings.person.resting_hr or day.resting_hr, settings.person.age
    if Channel.HEART_RATE not in day.channels:
        return day.resting_hr and given, False, None
    resting = given or resting_hr(heart_rate, steps)
    if resting is None or age is None or resting >= 220 - age:
        return resting, bool(resting and not given), None
    share = Fraction(str(settings.measures.zone_fraction))
    return resting, not given, resting + share * (220 - age - resting)


def _totals(day, steps, counts, wear, measures):
    step_total = sum(value for value in steps if value > 0) + day.unplaced_steps
    count_total = sum(value for value in counts if value > 0)
    by_minute = Channel.STEPS in day.channels and (wear or step_total)
    source = steps if by_minute or step_total else counts
    return {
        "steps": step_total if by_minute or step_total else None,
        "unplaced_steps": day.unplaced_steps,
        "pa_minutes": sum(value >= measures.pa_minute_steps for value in steps) if by_minute else None,
        "counts": count_total if Channel.COUNTS in day.channels and (wear or count_total) else None,
        "quantile_minutes": quantiles(source, measures.quantiles),
        "midday_minute": (quantiles(source, 1) or [None])[0],
    }
