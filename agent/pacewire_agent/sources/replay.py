"""A recording fed to the agent as if a wearable had delivered it: files, or the simulated wearer."""

import datetime as dt
import zlib
from collections.abc import Iterator
from pathlib import Path

import msgspec
import numpy as np

from pacewire_agent.calendars import ONE_DAY, Calendar, OffsetChange
from pacewire_agent.errors import InputError
from pacewire_agent.minutes import Channel, Recording, Series
from pacewire_agent.sources.base import Batch, Source

# A recording already read, as the demo hands it to its agents.
SAVED_SUFFIX = ".minutes"


class _Saved(msgspec.Struct, array_like=True):
    channels: dict[Channel, tuple[int, bytes]]
    synced_through: int
    changes: tuple[OffsetChange, ...]
    zoned: bool
    resting_hr: dict[dt.date, int]
    unplaced_steps: dict[dt.date, int]
    age: int | None


def _pack(recording: Recording) -> bytes:
    channels = {
        channel: (int(series.first_minute), series.values.astype("<i4").tobytes())
        for channel, series in recording.channels.items()
    }
    calendar, resting, unplaced = (
        recording.calendar,
        dict(recording.resting_hr),
        dict(recording.unplaced_steps),
    )
    saved = _Saved(
        channels, recording.synced_through, calendar.changes, calendar.zoned, resting, unplaced, recording.age
    )
    return msgspec.msgpack.encode(saved, enc_hook=int)


def save_recording(recording: Recording, path: Path) -> None:
    path.write_bytes(zlib.compress(_pack(recording), 1))


def load_recording(path: Path) -> Recording:
    try:
        saved = msgspec.msgpack.decode(zlib.decompress(path.read_bytes()), type=_Saved)
        channels = {
            channel: Series(first, np.frombuffer(values, "<i4").astype(np.int32))
            for channel, (first, values) in saved.channels.items()
        }
    except (zlib.error, ValueError, msgspec.DecodeError):
        raise InputError.at(
            path, None, "this is not a saved recording.", "Replay the original files."
        ) from None
    return Recording(
        participant=path.stem,
        channels=channels,
        synced_through=saved.synced_through,
        calendar=Calendar(saved.changes, saved.zoned),
        resting_hr=saved.resting_hr,
        unplaced_steps=saved.unplaced_steps,
        age=saved.age,
    )


class ReplaySource(Source):
    name = "replay"

    def __init__(self, recording: Recording) -> None:
        self.precedence = dict.fromkeys(Channel, 50)
        self._recording = recording
        self._checksum = zlib.crc32(_pack(recording))

    def collect(self, cursor: bytes | None) -> Iterator[Batch]:
        """One batch, so that a replay is stored whole or not at all."""
        recording, calendar = self._recording, self._recording.calendar
        checksum, synced = msgspec.msgpack.decode(cursor) if cursor else (None, 0)
        if checksum == self._checksum:
            return
        # Replaying older files after newer ones must not reopen the newer days.
        synced = max(synced, int(recording.synced_through))
        start = calendar.day_start(calendar.date_of(recording.first_minute))
        later_changes = (change for change in calendar.changes if change[0] > start)
        yield Batch(
            channels=recording.channels,
            synced_through=synced,
            offsets=((start, calendar.offset_minutes(start)), *later_changes),
            zoned=calendar.zoned,
            age=recording.age,
            placement=recording.placement,
            resting_hr=recording.resting_hr,
            unplaced_steps={
                min(calendar.day_start(date + ONE_DAY), recording.received_through) - 1: steps
                for date, steps in recording.unplaced_steps.items()
            },
            cursor=msgspec.msgpack.encode((self._checksum, synced)),
        )
