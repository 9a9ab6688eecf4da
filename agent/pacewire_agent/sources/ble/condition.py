"""How a device is doing, for the coordinator's call list and for `doctor`."""

import contextlib
from pathlib import Path
from typing import Literal, Self

import msgspec

from pacewire_agent.errors import SourceUnavailable
from pacewire_agent.host.private_files import write_private
from pacewire_agent.protocol.control import Cause
from pacewire_agent.sources.base import Check

LOW_BATTERY_PERCENT = 15
# Shorter gaps are a trip to the garden, or a strap being rinsed.
GRACE_SECONDS = 600
_WORRYING_SHARE_MALFORMED = 0.05


class Notes(msgspec.Struct):
    """Saved now and then, so that a restart and `doctor`, which is another process, know them too."""

    version: Literal[1] = 1
    last_heard_minute: int | None = None
    battery_percent: int | None = None
    # Since the agent last started.
    packets: int = 0
    malformed_packets: int = 0

    @classmethod
    def load(cls, path: Path) -> Self:
        try:
            return msgspec.json.decode(path.read_bytes(), type=cls)
        except (OSError, ValueError):
            return cls()

    def save(self, path: Path) -> None:
        with contextlib.suppress(OSError):  # the store reports a full disk, and nothing depends on these
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            write_private(path, msgspec.json.encode(self))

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


class Activity:
    """The uptimes at which a device last sent anything, a sound packet, and a measurement."""

    def __init__(self, started_at: float) -> None:
        self.heard_at: float | None = None
        self.sound_at = self.measured_at = self._started_at = started_at

    def cause(self, uptime: float, failure: SourceUnavailable | None) -> Cause:
        """The first link in the chain that has been broken for longer than the grace."""
        if uptime - (self.heard_at or self._started_at) > GRACE_SECONDS:
            return failure.cause if failure else Cause.OUT_OF_RANGE
        if uptime - self.sound_at > GRACE_SECONDS:
            return Cause.SOURCE_FAILED
        return Cause.NOT_WORN if uptime - self.measured_at > GRACE_SECONDS else Cause(0)
