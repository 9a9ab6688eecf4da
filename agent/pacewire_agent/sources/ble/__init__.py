"""Bluetooth wearables. Those that store their minutes are in `history`; straps, foot pods and the PineTime
are only heard live.

For those, `link` keeps a device connected and parses its packets by `profiles`. `source` stamps the samples
with the uptime, holds them in the `spool` until `timekeeper` knows the time, and has `ledger` make minutes.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pacewire_agent.sources.base import Source, SourceContext

__all__ = ["STATE_FILES", "open_sources"]

DEVICES_FILE = "bluetooth.json"
WORKING_FOLDER = "bluetooth"
# While this file is in the state folder, nothing is deleted from a wearable: a release may yet be taken back.
HOLD_FILE = "hold-wearables"
STATE_FILES = (DEVICES_FILE, WORKING_FOLDER)


def open_sources(context: "SourceContext") -> "list[Source]":
    """One source for each device chosen with `pacewire-agent scan`. With none, bleak is not imported."""
    from pacewire_agent.sources.ble.devices import read_devices

    if not (devices := read_devices(context.state_dir)):
        return []
    from pacewire_agent.sources.ble.history.kinds import driver_for
    from pacewire_agent.sources.ble.history.source import HistorySource
    from pacewire_agent.sources.ble.source import BluetoothSource

    return [
        HistorySource(device, driver, context.state_dir, context.settings)
        if (driver := driver_for(device.profiles))
        else BluetoothSource(device, context.state_dir, timezone=context.settings.person.timezone)
        for device in devices
    ]
