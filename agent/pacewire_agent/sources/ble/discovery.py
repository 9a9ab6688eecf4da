"""For `pacewire-agent scan`: what is near, and what one device really delivers."""

import asyncio
import contextlib
import functools
from collections.abc import Sequence
from dataclasses import dataclass

from bleak import BleakClient, BleakScanner
from bleak.backends.device import BLEDevice
from bleak.exc import BleakDBusError, BleakError, BleakGATTProtocolError
from bleak.exc import BleakGATTProtocolErrorCode as Code

from pacewire_agent.errors import InputError, SourceUnavailable
from pacewire_agent.protocol.control import Cause
from pacewire_agent.sources.ble import bluez, radio
from pacewire_agent.sources.ble.devices import Device
from pacewire_agent.sources.ble.history.driver import Driver
from pacewire_agent.sources.ble.history.kinds import driver_for, driver_named
from pacewire_agent.sources.ble.profiles import Profile, all_profiles
from pacewire_agent.sources.ble.samples import Kind
from pacewire_agent.sources.ble.turns import turn

_WANTS_PAIRING = (
    Code.INSUFFICIENT_AUTHENTICATION,
    Code.INSUFFICIENT_AUTHORIZATION,
    Code.INSUFFICIENT_ENCRYPTION,
)
_DELIVERS = {
    Kind.HEART_RATE: "heart-rate",
    Kind.STEP_COUNT: "steps",
    Kind.CADENCE: "steps-from-cadence",
    Kind.BATTERY: "battery",
}


@dataclass(frozen=True)
class Nearby:
    handle: BLEDevice
    name: str
    signal_dbm: int
    profiles: tuple[str, ...]  # going by what it advertises, which may be less than it has


def delivers(profile_names: Sequence[str]) -> list[str]:
    if driver := driver_for(profile_names):
        return list(driver.delivers)
    kinds = {profile.kind for name in profile_names if (profile := all_profiles().get(name))}
    return [text for kind, text in _DELIVERS.items() if kind in kinds]


def is_wearable(profile_names: Sequence[str]) -> bool:
    return any(what != _DELIVERS[Kind.BATTERY] for what in delivers(profile_names))


def scan(seconds: float, adapter: str | None) -> list[Nearby]:
    """Everything that advertises, the nearest first."""

    async def in_turn() -> list[Nearby]:
        async with turn():
            return await _scan(seconds, adapter)

    return radio.run(in_turn)


def examine(wanted: str, seconds: float, adapter: str | None, *, pair: bool) -> Device:
    """Connect to the device with that address or name, pairing if it asks, and see what can be read."""
    return radio.run(functools.partial(_examine, wanted, seconds, adapter, pair))


async def _scan(seconds: float, adapter: str | None) -> list[Nearby]:
    async with asyncio.timeout(seconds + radio.CALL_SECONDS):
        heard = await BleakScanner.discover(seconds, return_adv=True, bluez=radio.on_adapter(adapter))
    nearby = []
    for handle, advert in heard.values():
        name = advert.local_name or ""
        profiles = tuple(
            profile.name
            for profile in all_profiles().values()
            if profile.service in advert.service_uuids or name.startswith(profile.advertised_names)
        )
        if driver := driver_named(name):
            profiles = (driver.name,)
        nearby.append(Nearby(handle, name, advert.rssi, profiles))
    return sorted(nearby, key=lambda device: -device.signal_dbm)


async def _examine(wanted: str, seconds: float, adapter: str | None, pair: bool) -> Device:
    async with turn():
        # A running agent's link serves too, but that agent may let go of it at any moment.
        if handle := await radio.already_connected(wanted):
            known = await bluez.known(handle.address)
            with contextlib.suppress(SourceUnavailable, BleakError):
                return await _inspect(handle, adapter, pair=pair, had_key=known is not None and known.bonded)
        handle = _pick(wanted, await _scan(seconds, adapter))
        known = await bluez.known(handle.address)
        had_key = known is not None and known.bonded
        try:
            return await _inspect(handle, adapter, pair=pair, had_key=had_key)
        except radio.WouldNotConnect as failure:
            # With a key that the device has lost, no connection lasts.
            if not had_key:
                raise
            if (driver := driver_named(handle.name)) and driver.pairs_once:
                fix = "If it has been reset since it was paired, drop its key, and then choose it again."
                raise SourceUnavailable(failure.problem, fix, Cause.KEY_LOST) from None
        await radio.unpair(handle.address)
        handle = await radio.find(handle.address, adapter, seconds)
        return await _inspect(handle, adapter, pair=pair, had_key=False)


async def _inspect(handle: BLEDevice, adapter: str | None, *, pair: bool, had_key: bool) -> Device:
    name = handle.name if handle.name and handle.name.replace("-", ":") != handle.address else ""
    async with radio.connected(handle, pair=False) as client:
        if driver := _driver_offered(client, name):
            names: tuple[str, ...] = (driver.name,)
            if pair := not driver.lock:  # that kind is paired once it has its passkey
                await radio.bond(handle.address)
        else:
            profiles = _offered(client)
            names = tuple(profile.name for profile in profiles)
            if not is_wearable(names):
                problem = f"{name or handle.address} offers no heart rate, cadence or steps that can be read."
                raise InputError(problem, "Choose another device.")
            if pair := pair or await _wants_pairing(client, profiles):
                await _pair(client, profiles)
    return Device(
        address=handle.address.upper(),
        name=name,
        profiles=names,
        paired=pair or had_key,
        adapter=adapter,
        # An earlier key may have been made by hand, with a passkey that the device showed.
        pairs_again=pair and not driver and not had_key,
    )


def _driver_offered(client: BleakClient, name: str) -> Driver | None:
    """Some rings have the Bangle's characteristics in another service."""
    if (driver := driver_named(name)) and (service := client.services.get_service(driver.service)):
        return driver if service.get_characteristic(driver.characteristic) else None
    return None


def _pick(wanted: str, nearby: list[Nearby]) -> BLEDevice:
    matches = [
        near for near in nearby if wanted.casefold() in (near.handle.address.casefold(), near.name.casefold())
    ]
    if not matches:
        raise SourceUnavailable(f"Nothing called {wanted!r} is in range.", radio.WAKE_IT, Cause.OUT_OF_RANGE)
    if len(matches) > 1:
        addresses = ", ".join(near.handle.address for near in matches)
        raise InputError(f"{len(matches)} devices are called {wanted!r}.", f"Give one address: {addresses}.")
    return matches[0].handle


def _offered(client: BleakClient) -> list[Profile]:
    present = {characteristic.uuid for characteristic in client.services.characteristics.values()}
    profiles = [profile for profile in all_profiles().values() if profile.characteristic in present]
    # Steps from a counter and from cadence would be the same steps twice.
    counts_steps = any(profile.kind is Kind.STEP_COUNT for profile in profiles)
    return [profile for profile in profiles if not (counts_steps and profile.kind is Kind.CADENCE)]


async def _wants_pairing(client: BleakClient, profiles: list[Profile]) -> bool:
    for profile in profiles:
        try:
            async with asyncio.timeout(radio.CALL_SECONDS):
                if profile.poll_seconds is None:
                    await client.start_notify(profile.characteristic, lambda *_: None)
                    await client.stop_notify(profile.characteristic)
                else:
                    await client.read_gatt_char(profile.characteristic)
        except (BleakGATTProtocolError, BleakDBusError) as error:
            if (
                error.code in _WANTS_PAIRING
                if isinstance(error, BleakGATTProtocolError)
                else "Not paired" in str(error)
            ):
                return True
            if profile.kind is not Kind.BATTERY:
                raise SourceUnavailable(
                    f"The device refused {profile.name} ({error}).", "Try --pair."
                ) from None
    return False


async def _pair(client: BleakClient, profiles: list[Profile]) -> None:
    await radio.bond(client.address)
    if await _wants_pairing(client, profiles):
        raise radio.WouldNotConnect("The device still refuses to be read after pairing.", "Reset it.")
