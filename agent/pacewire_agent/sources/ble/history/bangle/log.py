"""The logger's lines, and the true minute of each. No I/O and no clock.

Each line begins with a line break and ends with a semicolon. Times are the watch's, in seconds since 1970.

    minute,seconds,steps,bpm,movement,worn,charging    a minute or part of one; 0 bpm is no reading
    S,time,counter    the logger starts: an app was loaded, or the watch booted
    K,time,counter    it stops, for another app
    J,from,to         something else set the clock
    T,shown,true      the Pi read the clock, and then set it

So the log says by itself how wrong the clock was, and the lines up to a T can be dated once that T is here.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from pacewire_agent.minutes import MISSING, Channel
from pacewire_agent.sources.ble.history import drift
from pacewire_agent.sources.ble.history.drift import Reading, Stretch
from pacewire_agent.sources.ble.history.driver import Minutes

_SPAN = re.compile(rb"(\d{1,8}),(\d{1,3}),(\d{1,7}),(\d{1,3}),(\d{1,7}),([01]),([01]);")
_EVENT = re.compile(rb"([SKJT]),(\d{1,10}(?:\.\d{1,6})?),(\d{1,10}(?:\.\d{1,6})?);")
# Steps counted while the logger was stopped for longer than this belong to no known minute.
_LONGEST_SWITCH_SECONDS = 120
_MOST_MISSED_STEPS = 100_000
# Twice what the watch can hold.
_OLDEST_MINUTES = 400 * 1440


class Span(NamedTuple):
    minute: int
    seconds: int
    steps: int
    bpm: int
    movement: int
    worn: int
    charging: int


class Event(NamedTuple):
    letter: bytes
    time: float
    other: float


def parse_line(line: bytes) -> Span | Event | None:
    """None for a line that is torn or foreign."""
    if found := _SPAN.fullmatch(line):
        return Span(*map(int, found.groups()))
    if found := _EVENT.fullmatch(line):
        return Event(found[1], float(found[2]), float(found[3]))
    return None


def lines_of(text: bytes) -> Iterator[bytes]:
    """One at a time, as half a year of them would take tens of megabytes."""
    return (found[0] for found in re.finditer(rb"[^\n]+", text))


def epochs(text: bytes) -> Iterator[tuple[bytes, Reading, int]]:
    """The text before each T, that T, and where it ends."""
    start = 0
    for found in re.finditer(rb"\n(T[^\n]*)", text):
        if isinstance(mark := parse_line(found[1]), Event):
            yield text[start : found.start()], Reading(mark.time, mark.other), found.end()
            start = found.end()


class Entry(NamedTuple):
    line: bytes
    span: Span | None  # None for a line that cannot be read
    shown: float = 0  # the middle of its minute, with the jumps that the logger noticed taken out
    boots: int = 0  # how often the watch may have been off so far
    restarts: int = 0  # how often its clock has surely begun again
    missed_steps: int = 0  # counted before it, while the logger was stopped


@dataclass
class Walk:
    """Goes through an epoch, keeping count of what happened to the clock."""

    latest: float
    jumped: float = 0
    boots: int = 0
    restarts: int = 0

    def entries(self, text: bytes) -> Iterator[Entry]:
        stop: Event | None = None
        switched = missed = 0
        for line in lines_of(text):
            match parsed := parse_line(line):
                case Span():
                    shown = 60 * parsed.minute + 30 - self.jumped
                    span = parsed._replace(steps=parsed.steps + switched) if switched else parsed
                    yield Entry(line, span, shown, self.boots, self.restarts, missed)
                    self.latest, switched, missed, stop = 60 * parsed.minute, 0, 0, None
                case Event(b"J", before, after):
                    self.jumped, self.latest = self.jumped + after - before, after
                case Event(b"K"):
                    stop = parsed
                case Event(b"S", time, counter):
                    if time < self.latest - _LONGEST_SWITCH_SECONDS:
                        self.restarts, self.boots = self.restarts + 1, self.boots + 1
                    elif not counter:
                        self.boots += 1
                    elif stop and 0 < (gain := int(counter - stop.other)) <= _MOST_MISSED_STEPS:
                        brief = time - stop.time <= _LONGEST_SWITCH_SECONDS
                        switched, missed = switched + gain * brief, missed + gain * (not brief)
                    self.latest, stop = time, None
                case _:
                    yield Entry(line, None)


class Dating:
    """The true minutes of one epoch. `opened` is when the clock was last set, if that is known."""

    def __init__(self, text: bytes, opened: float | None, closed: Reading, rate: float) -> None:
        self._text, self._start = text, opened or 0
        self._whole = whole = Walk(self._start)
        for _ in whole.entries(text):
            pass
        closed = Reading(closed.shown - whole.jumped, closed.true)
        opening = None if opened is None else Reading(opened, opened)
        self._unbroken: Stretch | None = None
        if opening and not whole.restarts and drift.is_drift(opening, closed):
            self._unbroken, rate = drift.between(opening, closed), drift.usual_rate(opening, closed, rate)
        elif not opening and not whole.restarts and drift.is_drift(Reading(closed.true, closed.true), closed):
            self._unbroken = Stretch(
                -math.inf, math.inf, closed, rate
            )  # about right, so it never stood still
        self._first = Stretch(-math.inf, math.inf, opening, rate) if opening else None
        self._last = Stretch(-math.inf, math.inf, closed, rate)
        self._end_minute = closed.true // 60
        self.rate = rate

    def __iter__(self) -> Iterator[tuple[Entry, int | None]]:
        for entry in Walk(self._start).entries(self._text):
            stretch = entry.span and (self._unbroken or self._beside_a_break(entry))
            minute = stretch.true_minute(entry.shown) if stretch else None
            # The part of a minute before the T can have its middle after it.
            yield (
                entry,
                minute if minute is not None and -1 <= self._end_minute - minute <= _OLDEST_MINUTES else None,
            )

    def _beside_a_break(self, entry: Entry) -> Stretch | None:
        """Before the first break the last setting holds, and after the last one this reading does."""
        whole = self._whole
        passed, breaks = (entry.restarts, whole.restarts) if whole.restarts else (entry.boots, whole.boots)
        if passed == breaks:
            return self._last
        return None if passed else self._first


@dataclass
class Tally:
    """The spans of each true minute."""

    spans: dict[int, list[Span]] = field(default_factory=lambda: defaultdict(list))

    def add(self, spans: Iterable[Span]) -> None:
        for span in spans:
            self.spans[span.minute].append(span)

    def take_before(self, end_minute: int) -> Minutes:
        minutes: Minutes = {Channel.STEPS: {}, Channel.HEART_RATE: {}, Channel.WORN: {}}
        for minute in [minute for minute in self.spans if minute < end_minute]:
            spans = self.spans.pop(minute)
            # A watch in a drawer can report a heart rate.
            rates = [span.bpm for span in spans if span.bpm and span.worn]
            mean = (2 * sum(rates) + len(rates)) // (2 * len(rates)) if rates else MISSING
            minutes[Channel.STEPS][minute] = sum(span.steps for span in spans)
            minutes[Channel.HEART_RATE][minute] = mean
            minutes[Channel.WORN][minute] = max(span.worn for span in spans)
        return minutes
