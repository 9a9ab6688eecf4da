"""One download from a Bangle.js 2: mark the log, fetch it up to the mark, date it, and erase what is old."""

import zlib
from collections.abc import Iterator
from typing import Annotated

from msgspec import Meta, Struct

from pacewire_agent.minutes import Channel
from pacewire_agent.sources.base import Batch
from pacewire_agent.sources.ble.history.bangle import log, setup
from pacewire_agent.sources.ble.history.bangle.console import FROM_WATCH, SERVICE, Console
from pacewire_agent.sources.ble.history.drift import Reading
from pacewire_agent.sources.ble.history.driver import BadReply, Driver, LinkLost, Visit, batch_of, load_state

_PIECE_BYTES = 1024
_LONGEST_FILE_BYTES = 41_000
_MEMORY_BYTES = 8 * 2**20
_BYTES_A_DAY = 45_000
# The newest files stay on the watch, so that a Pi whose card dies loses nothing that it had not yet sent.
_KEPT_FILES = 3
_BATCH_MINUTES = 1440

FileNumber = Annotated[int, Meta(ge=1, le=10**6)]


class Mark(Struct):
    """The log's files, and where it ended once the T was written."""

    files: Annotated[list[FileNumber], Meta(max_length=1000)]
    last: FileNumber
    size: Annotated[int, Meta(ge=0, le=_LONGEST_FILE_BYTES)]


class Progress(Struct, omit_defaults=True):
    """The cursor."""

    log_id: int = 0
    file: int = 0  # fetched as far as here
    offset: int = 0
    waiting: bytes = b""  # deflated: fetched by a download that was cut before the T that dates it
    set_at: float | None = None  # the last T that has been dealt with
    rate: float = 0.0
    synced_through: int = 0
    open_spans: list[log.Span] = []  # dated, but of minutes that were not over


def download(visit: Visit, cursor: bytes | None) -> Iterator[Batch]:
    console, progress = Console(visit), load_state(cursor, Progress)
    found = setup.bring_up_to_date(console, visit)
    visit.battery_percent = min(max(round(found.battery_percent), 0), 100)
    visit.room_days = max(found.free_bytes, 0) / _BYTES_A_DAY
    mark = console.ask(f"PW.mark({visit.now():.2f})", Mark)
    if found.config.log != progress.log_id or (mark.last, mark.size) < (progress.file, progress.offset):
        progress = Progress(found.config.log, synced_through=progress.synced_through)
    text = bytearray(zlib.decompress(progress.waiting) if progress.waiting else b"")
    try:
        _fetch(console, mark, progress, text)
    except (LinkLost, BadReply):
        progress.waiting = zlib.compress(text)
        yield batch_of(visit, progress)
        raise
    yield from _deliver(visit, progress, bytes(text))
    if progress.waiting:
        raise BadReply("the log does not end with the mark that was just made; is the watch's memory full?")
    for number in sorted(mark.files):
        if number <= mark.last - _KEPT_FILES and visit.may_delete():
            console.ask(f"PW.erase({number})", bool)
            visit.room_days += _LONGEST_FILE_BYTES / _BYTES_A_DAY


def lock(visit: Visit) -> None:
    """The clock is left alone: the first download dates what has been logged by then."""
    setup.bring_up_to_date(Console(visit), visit)


def _fetch(console: Console, mark: Mark, progress: Progress, text: bytearray) -> None:
    for number in sorted({number for number in mark.files if progress.file <= number <= mark.last}):
        if number > progress.file:
            progress.file, progress.offset = number, 0
        begun = len(text), progress.offset
        end = mark.size if number == mark.last else _LONGEST_FILE_BYTES + 1
        while (wanted := min(end - progress.offset, _PIECE_BYTES)) > 0:
            piece = console.ask(f"PW.read({number},{progress.offset},{wanted})", bytes)
            too_long = progress.offset + len(piece) > _LONGEST_FILE_BYTES or len(text) > 2 * _MEMORY_BYTES
            if too_long or len(piece) > wanted:
                del text[begun[0] :]
                progress.offset = begun[1]
                raise BadReply("the log does not end")
            text += piece
            progress.offset += len(piece)
            if len(piece) < wanted:
                break


def _deliver(visit: Visit, progress: Progress, text: bytes) -> Iterator[Batch]:
    """A day at a time, under the old cursor until the last batch: delivering them again is harmless."""
    tally, done = log.Tally(), 0
    tally.add(progress.open_spans)
    unplaced: dict[int, int] = {}
    for epoch, closed, end in log.epochs(text):
        for span, missed_steps in _dated(visit, progress, epoch, closed):
            if tally.spans and abs(span.minute - next(iter(tally.spans))) > _BATCH_MINUTES:
                yield Batch(channels=batch_of(visit, progress, tally.take_before(span.minute - 2)).channels)
            tally.add([span])
            if missed_steps:
                unplaced[span.minute] = missed_steps
        progress.set_at, done = closed.true, end
    if progress.set_at is not None:
        progress.synced_through = int(progress.set_at // 60)
    minutes = tally.take_before(progress.synced_through)
    # Those far ahead were dated by a Pi whose clock was wrong.
    near = (spans for minute, spans in tally.spans.items() if minute <= progress.synced_through + 1)
    progress.open_spans = [span for spans in near for span in spans]
    progress.waiting = zlib.compress(text[done:]) if text[done:] else b""
    yield batch_of(visit, progress, minutes, progress.synced_through or None, unplaced)


def _dated(visit: Visit, progress: Progress, epoch: bytes, closed: Reading) -> Iterator[tuple[log.Span, int]]:
    """Each span under its true minute, with the steps missed before it. The other lines are set aside."""
    dating, aside, undated_seconds = log.Dating(epoch, progress.set_at, closed, progress.rate), bytearray(), 0
    for entry, minute in dating:
        if entry.span and minute is not None:
            # Rounding must not reach back into a minute that has been delivered, and replace it.
            if 0 < progress.synced_through - minute <= 2:
                minute = progress.synced_through
            yield entry.span._replace(minute=minute), entry.missed_steps
        elif entry.span is None or entry.span.seconds or entry.span.steps:
            aside += b"\n" + entry.line
            visit.refused += entry.span is None
            undated_seconds += entry.span.seconds if entry.span else 0
    progress.rate = dating.rate
    if aside:
        visit.undated_minutes += round(undated_seconds / 60)
        visit.set_aside(f"{closed.true:.0f}.log", bytes(aside))


BANGLE = Driver(
    name="bangle-history",
    service=SERVICE,
    characteristic=FROM_WATCH,
    advertised_names=("Bangle.js",),
    delivers=("history", "heart-rate", "steps", "wear", "battery"),
    precedence={Channel.STEPS: 16, Channel.HEART_RATE: 26, Channel.WORN: 16},
    download=download,
    lock=lock,
)
