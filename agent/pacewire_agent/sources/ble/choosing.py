"""Choosing and forgetting a device, from the command line or for the coordinator."""

import contextlib
import functools
import hmac
import secrets
from collections.abc import AsyncIterator, Callable
from pathlib import Path
from typing import Literal

from bleak import BleakClient
from msgspec import structs

from pacewire_agent.errors import InputError
from pacewire_agent.host import clock
from pacewire_agent.protocol.settings import Settings
from pacewire_agent.sources.ble import WORKING_FOLDER, bluez, discovery, radio
from pacewire_agent.sources.ble.condition import keep_file
from pacewire_agent.sources.ble.devices import Device, read_devices, write_devices
from pacewire_agent.sources.ble.history.driver import LinkLost, Visit
from pacewire_agent.sources.ble.history.kinds import driver_for, driver_named
from pacewire_agent.sources.ble.history.port import open_port
from pacewire_agent.sources.ble.turns import turn

_SECRET_FILE = "passkeys.key"
_FIND_AGAIN_SECONDS = 30
PAIRS_ONCE = (
    "pairs only once. Without this Pi's key it can be used again, here or anywhere, only after a factory "
    "reset, which erases the minutes that it still holds."
)


def choose(
    wanted: str,
    state_dir: Path,
    *,
    seconds: float,
    adapter: str | None = None,
    pair: bool = False,
    cadence: Literal["steps", "strides"] = "steps",
) -> Device:
    chosen = read_devices(state_dir)
    device = structs.replace(discovery.examine(wanted, seconds, adapter, pair=pair), cadence_unit=cadence)
    if any(old.address == device.address and old.pairs_again for old in chosen):
        device = structs.replace(device, pairs_again=True)  # the key that it has is our own
    if (driver := driver_for(device.profiles)) and driver.lock:
        passkey = _passkey(state_dir, device.address)
        device = structs.replace(device, passkey=passkey, paired=True, pairs_again=True)
        _lock(device, driver.lock)
    write_devices(state_dir, [*(other for other in chosen if other.address != device.address), device])
    return device


def find_chosen(wanted: str, state_dir: Path, *, or_paired: bool = False) -> Device:
    """With `or_paired`, also the address of a device that was forgotten with its key kept."""
    chosen = read_devices(state_dir)
    matches = [device for device in chosen if device.is_called(wanted)]
    if or_paired and not matches and (known := radio.run(functools.partial(bluez.known, wanted))):
        driver = driver_named(name := known.properties.get("Name", ""))
        return Device(address=wanted.upper(), name=name, profiles=(driver.name,) if driver else ())
    if len(matches) != 1:
        problem = f"{'More than one' if matches else 'No'} chosen device is called {wanted!r}."
        fix = f"Give the address of one of: {', '.join(device.label for device in chosen)}."
        raise InputError(problem, fix if chosen else "Check --state.")
    return matches[0]


def pairs_once(device: Device) -> bool:
    return bool((driver := driver_for(device.profiles)) and driver.pairs_once)


def forget(device: Device, state_dir: Path, *, unpair: bool) -> None:
    """Raises `SourceUnavailable`, with the device forgotten all the same, if its key could not be dropped."""
    write_devices(state_dir, [other for other in read_devices(state_dir) if other.address != device.address])
    if unpair:
        radio.run(functools.partial(radio.unpair, device.address))


def _passkey(state_dir: Path, address: str) -> int:
    """Always the same for one watch and one Pi, so that no failure halfway locks the Pi out."""
    path = state_dir / WORKING_FOLDER / _SECRET_FILE
    if not path.exists():
        keep_file(path, secrets.token_bytes(32))
    return 100_000 + int.from_bytes(hmac.digest(path.read_bytes(), address.encode(), "sha256")) % 900_000


def _lock(device: Device, lock: Callable[[Visit], None]) -> None:
    """Set the passkey over the open link, and then prove that it works. The watch may have ours already."""
    with contextlib.suppress(radio.WouldNotConnect, LinkLost):
        _visit(device, lock, pair=False)
    radio.run(functools.partial(radio.unpair, device.address))
    _visit(device, lock, pair=True)


def _visit(device: Device, work: Callable[[Visit], None], *, pair: bool) -> None:
    @contextlib.asynccontextmanager
    async def connect(on_loss: Callable[[], None]) -> AsyncIterator[BleakClient]:
        async with turn():
            found = await radio.find(device.address, device.adapter, _FIND_AGAIN_SECONDS)
            async with radio.connected(found, pair=pair, on_loss=on_loss, passkey=device.passkey) as client:
                yield client

    with open_port(connect) as port:
        work(Visit(port=port, now=clock.now, settings=Settings(), passkey=device.passkey))
