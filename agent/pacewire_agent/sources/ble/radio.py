"""What talking to any device takes: finding it, connecting, and saying in plain words what went wrong."""

import asyncio
import contextlib
import functools
import sys
import threading
from collections.abc import AsyncIterator, Callable, Coroutine, Iterator
from typing import Any, TypeVar

from bleak import BleakClient, BleakScanner
from bleak.args.bluez import BlueZScannerArgs
from bleak.backends.device import BLEDevice
from bleak.exc import BleakBluetoothNotAvailableError, BleakDBusError
from bleak.exc import BleakBluetoothNotAvailableReason as Reason

from pacewire_agent.errors import PacewireError, SourceUnavailable
from pacewire_agent.protocol.control import Cause
from pacewire_agent.sources.ble import bluez

T = TypeVar("T")

CALL_SECONDS = bluez.CALL_SECONDS
_CONNECT_SECONDS = 30.0
_CONNECT_TRIES = 3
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


class WouldNotConnect(SourceUnavailable):
    """The device advertises, but no usable link comes about."""


class SwitchedOff(SourceUnavailable):
    """The adapter has no power."""


class Jammed(SourceUnavailable):
    """The daemon runs, but refuses or never ends what it is asked."""


def run(work: Callable[[], Coroutine[Any, Any, T]]) -> T:
    """Do `work` in a new event loop. Whatever fails comes out as `SourceUnavailable`.

    bleak keeps a picture of the daemon for each loop and does not notice the daemon restarting, so a new
    loop is also the way to start afresh. bleak closes the last loop's connection when it meets the next.
    """
    with explaining(), new_loop() as loop:
        return loop.run(work())


def new_loop() -> asyncio.Runner:
    with _FIRST_USE:
        _check_bluez_version()
    return asyncio.Runner()


@contextlib.contextmanager
def explaining() -> Iterator[None]:
    try:
        yield
    except PacewireError:
        raise
    except Exception as error:  # bleak and D-Bus raise anything from KeyError to EOFError on a broken link
        raise _explained(error) from error


def on_adapter(adapter: str | None) -> BlueZScannerArgs:
    return {"adapter": adapter} if adapter else {}


async def already_connected(address: str) -> BLEDevice | None:
    """The device, if this machine holds a link to it. It does not advertise meanwhile."""
    if (device := await bluez.known(address)) is None or not device.connected:
        return None
    details = {"path": device.path, "props": device.properties}
    return BLEDevice(device.properties["Address"], device.properties.get("Alias"), details)


async def find(address: str, adapter: str | None, seconds: float) -> BLEDevice:
    """Listen for the device. The daemon soon forgets one it has heard, so do this before each connection."""
    async with asyncio.timeout(seconds + CALL_SECONDS):
        device = await BleakScanner.find_device_by_address(address, seconds, bluez=on_adapter(adapter))
    if device is None:
        raise SourceUnavailable("It is out of range or asleep.", WAKE_IT, Cause.OUT_OF_RANGE)
    return device


@contextlib.asynccontextmanager
async def connected(
    device: BLEDevice, *, pair: bool, on_loss: Callable[[], None] = lambda: None, passkey: int | None = None
) -> AsyncIterator[BleakClient]:
    """With `pair`, the link has a stored key or there is none."""
    client = await _connect(device, on_loss)
    try:
        if pair:
            await bond(device.address, passkey)
        yield client
    finally:
        # Also after the link is lost, or its socket stays open.
        with contextlib.suppress(Exception):
            await asyncio.wait_for(client.disconnect(), CALL_SECONDS)


async def bond(address: str, passkey: int | None = None) -> None:
    """Pair, unless there is a key already. Other systems than Linux pair by themselves when asked for one."""
    if (device := await bluez.known(address)) is None or device.bonded:
        return
    try:
        await bluez.pair(device, passkey)
    except (BleakDBusError, TimeoutError) as error:
        fix = (
            "Hold it within a metre of the Pi. If it has been paired with anything else, reset it. If it "
            f"shows a passkey, switch that off, or run `bluetoothctl` and type `pair {address}`."
        )
        raise WouldNotConnect(f"Pairing failed ({str(error) or 'timed out'}).", fix) from None
    if (device := await bluez.known(address)) is None or not device.bonded:
        raise WouldNotConnect("It paired, but no key was stored.", "Try again, or choose another device.")


async def unpair(address: str) -> None:
    if device := await bluez.known(address):
        await bluez.remove(device)


async def _connect(device: BLEDevice, on_loss: Callable[[], None]) -> BleakClient:
    for _ in range(_CONNECT_TRIES):
        client = BleakClient(device, lambda _: on_loss(), timeout=_CONNECT_SECONDS)
        try:
            await asyncio.wait_for(client.connect(), _CONNECT_SECONDS + CALL_SECONDS)
        except Exception as error:
            failure = error
            if isinstance(error, TimeoutError):  # bleak has been trying all that time
                break
        else:
            return client
    problem = f"It was heard but would not connect ({str(failure) or 'timed out'})."
    raise WouldNotConnect(problem, WAKE_IT, Cause.OUT_OF_RANGE) from failure


@functools.cache
def _check_bluez_version() -> None:
    # Left to the first connection, this check blocks every later one for good if it is cancelled midway.
    if sys.platform == "linux":
        from bleak.backends.bluezdbus.version import BlueZFeatures

        asyncio.run(BlueZFeatures.check_bluez_version())


def _explained(error: Exception) -> SourceUnavailable:
    if isinstance(error, BleakBluetoothNotAvailableError):
        no_adapter = ("There is no Bluetooth Low Energy adapter.", "Enable the built-in one or plug one in.")
        kind = SwitchedOff if error.reason is Reason.POWERED_OFF else SourceUnavailable
        return kind(*_ADAPTER_FIXES.get(error.reason, no_adapter))
    name = error.dbus_error.rpartition(".")[2] if isinstance(error, BleakDBusError) else ""
    if name == "AccessDenied" or isinstance(error, PermissionError):
        return SourceUnavailable(*_ADAPTER_FIXES[Reason.DENIED_BY_SYSTEM])
    if name in ("ServiceUnknown", "NameHasNoOwner") or isinstance(error, FileNotFoundError | ConnectionError):
        return SourceUnavailable("The Bluetooth service is not running.", _START_BLUETOOTH)
    return Jammed(f"Bluetooth failed ({str(error) or type(error).__name__}).", _START_BLUETOOTH)
