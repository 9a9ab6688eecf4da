"""What the agent can read from a device. Each module in `_MODULES` defines one `PROFILE`."""

import functools
import importlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from pacewire_agent.errors import PacewireError
from pacewire_agent.minutes import Channel
from pacewire_agent.sources.ble.samples import Kind

_MODULES = ("battery", "heart_rate", "pinetime", "running_cadence")


class MalformedPacket(PacewireError):
    """A packet that breaks its format or holds an impossible value. It is counted and dropped."""


@dataclass(frozen=True, kw_only=True)
class Profile:
    """One characteristic and how to read it."""

    name: str  # kept in the list of chosen devices, so it must not change
    service: str
    characteristic: str
    kind: Kind
    # None for a sound packet that holds no measurement. Raises nothing but `MalformedPacket`.
    parse: Callable[[bytes], int | None]
    # How often to read the characteristic. None subscribes to its notifications.
    poll_seconds: float | None = None
    # How the name begins, for devices that have the service without advertising it.
    advertised_names: tuple[str, ...] = ()
    # Where a device's profiles differ on a channel, the highest number (the least trust) holds.
    precedence: Mapping[Channel, int] = field(default_factory=dict)
    # The device sends a heart rate only when it changes, so each one stands until the next.
    holds_heart_rate: bool = False
    # Its counter is reset at its own midnight, so it must be told the local time.
    needs_local_time: bool = False


def standard_uuid(number: int) -> str:
    """The full form of a 16-bit number assigned by the Bluetooth SIG."""
    return f"0000{number:04x}-0000-1000-8000-00805f9b34fb"


@functools.cache
def all_profiles() -> Mapping[str, Profile]:
    modules = (importlib.import_module(f"{__name__}.{name}") for name in _MODULES)
    return {module.PROFILE.name: module.PROFILE for module in modules}
