"""How a device is doing, for the coordinator's call list and for `doctor`."""

import contextlib
from pathlib import Path
from typing import Literal, Self

import msgspec

from pacewire_agent import __version__
from pacewire_agent.calendars import utc_datetime
from pacewire_agent.console.output import printable
from pacewire_agent.errors import SourceUnavailable
from pacewire_agent.host.private_files import write_private
from pacewire_agent.protocol.control import Cause
from pacewire_agent.protocol.wearables import Chosen
from pacewire_agent.sources.base import Check
from pacewire_agent.sources.ble.devices import Device

LOW_BATTERY_PERCENT = 15
# Shorter gaps are a trip to the garden, or a strap being rinsed.
GRACE_SECONDS = 600
# A step counter answers from a drawer too. It is worn if it has moved in this long, as in the zero-run rule.
_STILL_COUNTER_SECONDS = 3600
_WORRYING_SHARE_MALFORMED = 0.05


def keep_file(path: Path, content: bytes) -> None:
    for folder in (path.parent.parent, path.parent):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    write_private(path, content)


class Notes(msgspec.Struct):
    """Saved now and then, so that a restart and `doctor`, which is another process, know them too."""

    version: Literal[1] = 1
    last_heard_minute: int | None = None
    battery_percent: int | None = None
    # Since the agent last started.
    packets: int = 0
    malformed_packets: int = 0
    # For a wearable that stores its minutes, since it was chosen.
    full_by_minute: int | None = None
    refused_replies: int = 0
    undated_minutes: int = 0

    @classmethod
    def load(cls, path: Path) -> Self:
        try:
            return msgspec.json.decode(path.read_bytes(), type=cls)
        except (OSError, ValueError):
            return cls()

    def save(self, path: Path) -> None:
        with contextlib.suppress(OSError):  # the store reports a full disk, and nothing depends on these
            keep_file(path, msgspec.json.encode(self))

    def report(self, device: Device, *, keeps_history: bool = False, pairs_once: bool = False) -> Chosen:
        return Chosen(
            device.address,
            printable(device.name)[:40],
            keeps_history,
            pairs_once,
            self.last_heard_minute,
            self.battery_percent,
            self.full_by_minute,
            self.refused_replies + self.malformed_packets,
            self.undated_minutes,
        )

    def download_check(self, label: str) -> Check:
        if self.last_heard_minute is None:
            return Check("Bluetooth download", False, f"{label}: none yet", "Bring it near the running Pi.")
        finding = (
            f"{label}: the last on record was at {utc_datetime(self.last_heard_minute):%Y-%m-%d %H:%M} UTC; "
            f"replies refused: {self.refused_replies}; minutes set aside: {self.undated_minutes}"
        )
        return Check("Bluetooth download", True, finding)

    @property
    def battery_low(self) -> bool:
        return self.battery_percent is not None and self.battery_percent <= LOW_BATTERY_PERCENT

    def checks(self, label: str) -> list[Check]:
        checks = []
        if self.battery_percent is not None:
            fix = "Charge it or change its battery." if self.battery_low else ""
            checks.append(
                Check("Bluetooth battery", not fix, f"{label}: {self.battery_percent}% when last read", fix)
            )
        if self.packets:
            worrying = self.malformed_packets > _WORRYING_SHARE_MALFORMED * self.packets
            fix = "Update its firmware, or try another device." if worrying else ""
            finding = (
                f"{label}: {self.malformed_packets} of {self.packets} packets were malformed and dropped"
            )
            checks.append(Check("Bluetooth packets", not fix, finding, fix))
        return checks


class SavedExchange:
    """The latest exchange with a device, and on disk the first since the start and the last faulty one."""

    def __init__(self, folder: Path, device: Device) -> None:
        self._paths = {kind: folder / f"{device.source_name}.{kind}.txt" for kind in ("first", "faulty")}
        self._heading = f"Pacewire {__version__}, {' '.join(device.profiles)}"
        self._latest = ""

    def keep(self, transcript: str, *, faulty: bool = False) -> None:
        if transcript and (faulty or not self._latest):
            with contextlib.suppress(OSError):
                keep_file(self._paths["faulty" if faulty else "first"], transcript.encode())
        self._latest = transcript or self._latest

    def text(self) -> str:
        parts = {path.read_text(): kind for kind, path in self._paths.items() if path.exists()}
        parts.setdefault(self._latest, "latest")
        return "".join(
            f"# {self._heading}: {kind} exchange\n{text}\n" for text, kind in parts.items() if text
        )


class Activity:
    """The uptimes at which a device last sent anything, a sound packet, and a measurement."""

    def __init__(self, started_at: float) -> None:
        self.heard_at: float | None = None
        self.sound_at = self._started_at = started_at
        self._worn_until = started_at + GRACE_SECONDS
        self._count: int | None = None

    def measured(self, uptime: float) -> None:
        self._worn_until = max(self._worn_until, uptime + GRACE_SECONDS)

    def counted(self, uptime: float, count: int) -> None:
        if self._count is None or count > self._count:
            self._worn_until = uptime + _STILL_COUNTER_SECONDS
        self._count = count

    def cause(self, uptime: float, failure: SourceUnavailable | None) -> Cause:
        """The first link in the chain that has been broken for longer than the grace."""
        if uptime - (self.heard_at or self._started_at) > GRACE_SECONDS:
            return failure.cause if failure else Cause.OUT_OF_RANGE
        if uptime - self.sound_at > GRACE_SECONDS:
            return Cause.SOURCE_FAILED
        return Cause.NOT_WORN if uptime > self._worn_until else Cause(0)
