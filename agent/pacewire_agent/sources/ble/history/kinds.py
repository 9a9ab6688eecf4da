"""The wearables whose history can be read."""

from collections.abc import Iterable

from pacewire_agent.sources.ble.history.bangle.download import BANGLE
from pacewire_agent.sources.ble.history.driver import Driver
from pacewire_agent.sources.ble.history.polar.download import POLAR

DRIVERS = (BANGLE, POLAR)


def driver_for(profile_names: Iterable[str]) -> Driver | None:
    """None for a device that is only heard live."""
    names = set(profile_names)
    return next((driver for driver in DRIVERS if driver.name in names), None)


def driver_named(name: str | None) -> Driver | None:
    """Devices that keep no history have the same services, so only the name tells them apart."""
    return next((driver for driver in DRIVERS if (name or "").startswith(driver.advertised_names)), None)
