"""From one person's samples of one measure to one value a minute.

The rules for repeats do not depend on the order of rows or files. Equal repeats count once. Of unequal
ones the better-ranked file is taken; between equals the larger value, since a later sync only adds and
padding is zero, except that heart rates are averaged like any other samples in the minute.
"""

from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from pacewire_agent.calendars import Calendar
from pacewire_agent.errors import Advice, InputError
from pacewire_agent.minutes import Channel
from pacewire_agent.sources.files.clocks import to_utc
from pacewire_agent.sources.files.intake import READABLE, Intake, Measure, Numbers, Piece, Rank, Seconds
from pacewire_agent.sources.files.owners import grouped
from pacewire_agent.sources.files.report import Report
from pacewire_agent.sources.files.staging import FASTEST_CADENCE, LEAST_GAPS
from pacewire_agent.tables.dates import DAY_SECONDS
from pacewire_agent.tables.names import listed
from pacewire_agent.tables.plausibility import NO_READING_CODES, Course, Loss

# Samples are taken up this much at a time. Windows meet at noon, well away from any clock change.
_WINDOW_SECONDS = 16 * DAY_SECONDS
# More conflicts than a repeated hour can explain, and in this share of the times, mean two people's rows.
_MOST_CONFLICTS, _MOST_CONFLICT_SHARE = 60, 0.25
# Devices that keep a value in one byte write this for no reading. No heart beats so fast.
_FULL_BYTE = 255
_STEADY_RISES, _ROWS_PER_RESET = 20, 200
_SUMMED = (Channel.STEPS, Channel.COUNTS)


def _count(flags: NDArray[np.bool_]) -> int:
    return int(np.count_nonzero(flags))


class Reducer:
    """Gives arrays over the UTC minutes from `first_minute` to `end_minute`, NaN where there is no value.

    They are single precision, which holds every possible sum exactly.
    """

    def __init__(
        self, intake: Intake, report: Report, calendar: Calendar, first_minute: int, end_minute: int
    ) -> None:
        self._intake, self._report, self._calendar = intake, report, calendar
        self._first_minute, self._length = first_minute, end_minute - first_minute
        # Where each measure's rows end, whether or not the last ones have a value.
        self.ends: dict[Measure, int] = {}
        self.lost_steps = Loss()

    def minutes(self, measure: Measure, pieces: list[Piece]) -> Numbers:
        def stream(piece: Piece) -> tuple[tuple[Rank, bool], int, str]:
            """Rows of one stream can be pooled; those of different epochs or devices would count twice."""
            origin = piece.origin
            epoch = origin.epoch_seconds if READABLE[measure].adds_up else 0
            return (origin.rank, origin.epoch_seconds == 60), epoch, origin.device

        merged = np.full(self._length, np.nan, np.float32)
        settled, last_standing = np.zeros(self._length, bool), None
        for (standing, _, _), own in sorted(grouped(self._without_phones(pieces), stream).items()):
            if standing != last_standing:
                settled, last_standing = ~np.isnan(merged), standing
            values = self._stream_minutes(measure, own)
            both = np.flatnonzero(~np.isnan(merged) & ~np.isnan(values))
            differing = _count(np.abs(merged[both] - values[both]) >= 1)
            self._report.repeats += len(both) - differing
            self._report.conflicts += differing
            np.fmax(merged, values, out=merged, where=~settled)
        if measure is Channel.STEPS:
            self.lost_steps.keep(merged)
        if measure in _SUMMED and pieces:
            _check_rhythm(merged, READABLE[measure].title, pieces[0].origin.place.name, self._report)
        return merged

    def _without_phones(self, pieces: list[Piece]) -> list[Piece]:
        """A phone counts the same walk as the tracker, at slightly other times."""
        tracked = [piece for piece in pieces if piece.origin.rank != Rank.PHONE]
        for piece in pieces if tracked else ():
            if piece.origin.rank == Rank.PHONE:
                rows = len(self._intake.samples([piece], piece.first_second, piece.last_second + 1)[0])
                self._report.skip("counted by a phone, beside a tracker", rows, piece.origin.place.name)
        return tracked or pieces

    def _stream_minutes(self, measure: Measure, pieces: list[Piece]) -> Numbers:
        declared = READABLE[measure]
        sums, counts = np.zeros(self._length, np.float32), np.zeros(self._length, np.float32)
        files = grouped(pieces, lambda piece: (piece.origin.place, piece.origin.utc))
        first, last = min(p.first_second for p in pieces), max(p.last_second for p in pieces)
        conflicts, active, courses = 0, 0, defaultdict[str, Course](Course)
        for start in range(first - first % DAY_SECONDS - DAY_SECONDS // 2, last + 1, _WINDOW_SECONDS):
            parts = [self._utc_samples(own, start) for own in files.values()]
            for (place, _), (seconds, values) in zip(files, parts, strict=True):
                if len(seconds) and measure in _SUMMED:
                    in_order = (seconds[1:] >= seconds[:-1]).all()
                    courses[place.name].add(values if in_order else values[np.argsort(seconds)])
            seconds, values = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
            if len(seconds):
                self.ends[measure] = max(int(seconds.max()) // 60 + 1, self.ends.get(measure, 0))
                seconds, values, conflicting = self._distinct(measure, seconds, values)
                conflicts += conflicting
                moving = np.isfinite(values) & (values > 0)
                active += len(np.unique(seconds[moving])) if conflicting else _count(moving)
                self._add_up(seconds, values, sums, counts)
        if conflicts > max(_MOST_CONFLICTS, _MOST_CONFLICT_SHARE * active):
            _report_mixture(measure, pieces, conflicts, self._report)
        for name, course in courses.items():
            # A counter can stay under the fastest cadence, but no walk gains pace in every minute for long.
            steady = not course.falls and course.rises >= _STEADY_RISES
            most = min(FASTEST_CADENCE, 2 * course.rises) if steady else FASTEST_CADENCE
            most = most if measure is Channel.STEPS else declared.possible[1]
            seldom_reset = course.rises + course.held >= _ROWS_PER_RESET * course.falls
            if warning := course.judge(name, declared.title, "minute", 0 if seldom_reset else most, most):
                self._report.warn(warning)
        if not declared.adds_up:
            np.divide(sums, counts, out=sums, where=counts > 0)
        too_high = sums >= declared.possible[1] + 0.5
        self._report.impossible[declared.title] += _count(np.isfinite(sums[too_high]))
        if measure is Channel.STEPS:
            self.lost_steps.dropped.update(sums[too_high & np.isfinite(sums)].tolist())
        sums[too_high | (counts == 0)] = np.nan
        return sums

    def _utc_samples(self, pieces: list[Piece], start: int) -> tuple[Seconds, Numbers]:
        seconds, values = self._intake.samples(pieces, start, start + _WINDOW_SECONDS)
        if pieces[0].origin.utc or not len(seconds):
            return seconds, values
        seconds, exists = to_utc(seconds, self._calendar)
        self._report.skip(
            "in the hour that the clock skipped", int((~exists).sum()), pieces[0].origin.place.name
        )
        return seconds[exists], values[exists]

    def _distinct(self, measure: Measure, seconds: Seconds, values: Numbers) -> tuple[Seconds, Numbers, int]:
        """In order, without repeats. An impossible part of a sum becomes infinite and spoils its minute."""
        low, high = READABLE[measure].possible
        impossible = (values < low) | (values > high) | _is_code(measure, values)
        if measure is Channel.STEPS:
            self.lost_steps.dropped.update(values[impossible].tolist())
        self._report.impossible[READABLE[measure].title] += _count(impossible)
        values = np.where(impossible, -np.inf if READABLE[measure].adds_up else np.nan, values)
        seconds, values = seconds[~np.isnan(values)], values[~np.isnan(values)]
        conflicts = 0
        if not (np.diff(seconds) > 0).all():
            order = np.lexsort((values, seconds))
            seconds, values = seconds[order], values[order]
            same_time = np.r_[seconds[:-1] == seconds[1:], False]
            equal = same_time & np.r_[values[:-1] == values[1:], False]
            self._report.repeats += _count(equal)
            self._report.conflicts += (conflicts := _count(same_time & ~equal))
            kept = ~equal if measure is Channel.HEART_RATE else ~same_time
            seconds, values = seconds[kept], values[kept]
        return seconds, np.where(values == -np.inf, np.inf, values), conflicts

    def _add_up(self, seconds: Seconds, values: Numbers, sums: Numbers, counts: Numbers) -> None:
        if len(seconds):
            minutes = seconds // 60 - self._first_minute
            first, end = minutes[0], minutes[-1] + 1
            sums[first:end] += np.bincount(minutes - first, values)
            counts[first:end] += np.bincount(minutes - first)


def _check_rhythm(minutes: Numbers, title: str, name: str, report: Report) -> None:
    """One person's rows, one column or one stretch can be coarser than the rest of a table."""
    present = np.flatnonzero(~np.isnan(minutes))
    gaps = np.diff(present)
    if len(longer := np.flatnonzero(gaps > 1)) < LEAST_GAPS:
        return
    usual = int(np.median(gaps[longer]))
    if len(longer) > 0.9 * len(gaps) and _count(gaps == usual) > 0.8 * len(gaps):
        problem = f"somebody's {title} come only every {usual} minutes, so each row spans several minutes."
        raise InputError.at(name, None, problem, "Export them by the minute, or leave them out.")
    amid = longer[1:][(np.diff(longer) == 1) & (np.diff(gaps[longer]) == 0)]
    moving = amid[minutes[present[amid]] > 0]
    if len(moving) >= LEAST_GAPS and len(amid) * 2 > len(longer):
        text = f"for a time the {title} come only every {gaps[moving[0]]} minutes."
        report.warn(f"{name}: {text} Each row was read as one minute, which is wrong if they span more.")


def _is_code(measure: Measure, values: Numbers) -> NDArray[np.bool_] | bool:
    """Which of the possible values stand for no reading."""
    if measure is Channel.HEART_RATE:
        return np.asarray((values == _FULL_BYTE) | (values == _FULL_BYTE - 1))
    if measure in (Channel.STEPS, Channel.METS):  # A real 255 has others near it.
        full = values == _FULL_BYTE
        return (
            full if full.any() and _count(full) > 2 * max(_count(values > 200) - _count(full), 1) else False
        )
    return np.isin(values, NO_READING_CODES) if READABLE[measure].adds_up else False


def _report_mixture(measure: Measure, pieces: list[Piece], conflicts: int, report: Report) -> None:
    """Files side by side under one person's name are taken as that person's. Anything else stops."""
    places = list(dict.fromkeys(piece.origin.place for piece in pieces))
    if len(places) > 1 and len({place.folders for place in places}) == 1:
        text = "read as one person's, though they disagree widely. If not, put each ID in its files' names."
        report.warn(f"{listed([place.parts[-1] for place in places], 3)}: {text}")
        return
    title = READABLE[measure].title
    fix = (
        "If these are several people, name their column{} or put each one's ID in the file names. "
        "If the times have lost their seconds, export them again."
    )
    raise InputError.at(
        listed([place.name for place in places], 2),
        None,
        f"{conflicts:,} rows give another value of {title} for a time that already has one.",
        Advice.on("roles", fix.format(" with --column participant=NAME"), fix.format("")),
    )
