"""What talking to any device takes: finding it, connecting, and saying in plain words what went wrong."""

import asyncio
import contextlib
import functools
import sys
import threading
from collections.abc import AsyncIterator, Callable, Coroutine
from typing import Any, TypeVar

from bleak import BleakClient, BleakScanner
from bleak.args.bluez import BlueZScannerArgs
from bleak.backends.device import BLEDevice
from bleak.exc import BleakBluetoothNotAvailableError, BleakDBusError
from bleak.exc import BleakBluetoothNotAvailableReason as Reason
from bleak_retry_connector import establish_connection, get_device

from pacewire_agent.errors import SourceUnavailable
from pacewire_agent.protocol.control import Cause

T = TypeVar("T")

# No call to the Bluetooth daemon may wait for ever: a daemon that hangs answers nothing.
CALL_SECONDS = 15.0
_CONNECT_SECONDS = 120.0
_FIRST_USE = threading.Lock()
WAKE_IT = "Wear it, wake it or charge it, bring it near, and close any phone app that is connected to it."
_START_BLUETOOTH = "Run `sudo systemctl restart bluetooth` (the package is bluez)."
_JOIN_GROUP = "Add the agent's user to the group `bluetooth`."
_ADAPTER_FIXES = {
    Reason.POWERED_OFF: (
        "Bluetooth is switched off.",
        "Run `rfkill unblock bluetooth; bluetoothctl power on`.",
    ),
    Reason.DENIED_BY_SYSTEM: ("This user may not use Bluetooth.", _JOIN_GROUP),
    Reason.DENIED_BY_USER: ("This program may not use Bluetooth.", "Allow it in the system's settings."),
}


def run(work: Callable[[], Coroutine[Any, Any, T]]) -> T:
    """Do `work` in a new event loop. Whatever fails comes out as `SourceUnavailable`.

    bleak keeps a picture of the daemon for each loop and does not notice the daemon restarting, so a new
    loop is also the way to start afresh. bleak closes the last loop's connection when it meets the next.
    """
    try:
        with _FIRST_USE:
            _check_bluez_version()
        return asyncio.run(work())
    except SourceUnavailable:
        raise
    except Exception as error:  # bleak and D-Bus raise anything from KeyError to EOFError on a broken link
        raise _explained(error) from error


def on_adapter(adapter: str | None) -> BlueZScannerArgs:
    return {"adapter": adapter} if adapter else {}


async def already_connected(address: str) -> BLEDevice | None:
    """The device, if this machine holds a link to it. It does not advertise meanwhile."""
    device = await asyncio.wait_for(get_device(address), CALL_SECONDS)
    return device if device and device.details["props"].get("Connected") else None


async def find(address: str, adapter: str | None, seconds: float) -> BLEDevice:
    """Listen for the device. The daemon soon forgets one it has heard, so do this before each connection."""
    async with asyncio.timeout(seconds + CALL_SECONDS):
        device = await BleakScanner.find_device_by_address(address, seconds, bluez=on_adapter(adapter))
    if device is None:
        raise SourceUnavailable("It is out of range or asleep.", WAKE_IT, Cause.OUT_OF_RANGE)
    return device


@contextlib.asynccontextmanager
async def connected(
    device: BLEDevice, *, pair: bool, on_loss: Callable[[], None] = lambda: None
) -> AsyncIterator[BleakClient]:
    try:
        async with asyncio.timeout(_CONNECT_SECONDS):
            client = await establish_connection(
                BleakClient, device, device.address, lambda _: on_loss(), use_services_cache=False, pair=pair
            )
    except Exception as error:
        problem = f"It was heard but would not connect ({error.__cause__ or error or 'timed out'})."
        raise SourceUnavailable(problem, WAKE_IT, Cause.OUT_OF_RANGE) from error
    try:
        yield client
    finally:
        # Also after the link is lost, or its socket stays open.
        with contextlib.suppress(Exception):
            await asyncio.wait_for(client.disconnect(), CALL_SECONDS)


@functools.cache
def _check_bluez_version() -> None:
    # Left to the first connection, this check blocks every later one for good if it is cancelled midway.
    if sys.platform == "linux":
        from bleak.backends.bluezdbus.version import BlueZFeatures

        asyncio.run(BlueZFeatures.check_bluez_version())


def _explained(error: Exception) -> SourceUnavailable:
    if isinstance(error, BleakBluetoothNotAvailableError):
        no_adapter = ("There is no Bluetooth Low Energy adapter.", "Enable the built-in one or plug one in.")
        return SourceUnavailable(*_ADAPTER_FIXES.get(error.reason, no_adapter))
    name = error.dbus_error.rpartition(".")[2] if isinstance(error, BleakDBusError) else ""
    if name == "AccessDenied" or isinstance(error, PermissionError):
        return SourceUnavailable(*_ADAPTER_FIXES[Reason.DENIED_BY_SYSTEM])
    if name in ("ServiceUnknown", "NameHasNoOwner") or isinstance(error, FileNotFoundError | ConnectionError):
        return SourceUnavailable("The Bluetooth service is not running.", _START_BLUETOOTH)
    return SourceUnavailable(f"Bluetooth failed ({str(error) or type(error).__name__}).", _START_BLUETOOTH)
