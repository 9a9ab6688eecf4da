"""What bleak leaves out on Linux: bonds, the pairing agent, the adapter's power and links left by others.

Each use opens its own connection to the daemon, so that nothing is remembered from a stall or a restart.
"""

import asyncio
import contextlib
import sys
from collections.abc import AsyncIterator
from dataclasses import dataclass
from typing import Any

from bleak.exc import BleakDBusError

# No call to the Bluetooth daemon may wait for ever: a daemon that hangs answers nothing.
CALL_SECONDS = 15.0
_PAIRING_SECONDS = 60.0
_ADAPTER, _DEVICE, _AGENTS = "org.bluez.Adapter1", "org.bluez.Device1", "org.bluez.AgentManager1"
_AGENT_PATH = "/org/pacewire/pairing"
PRESENT = sys.platform == "linux"

if sys.platform == "linux":
    from bleak.backends.bluezdbus.utils import get_dbus_authenticator
    from dbus_fast import BusType, Message, MessageType, Variant
    from dbus_fast.aio import MessageBus


@dataclass(frozen=True)
class Known:
    """A device as the daemon knows it."""

    path: str
    properties: dict[str, Any]

    @property
    def connected(self) -> bool:
        return bool(self.properties.get("Connected"))

    @property
    def bonded(self) -> bool:
        """`Paired` is also true where no key was stored. It serves only for a BlueZ without `Bonded`."""
        return bool(self.properties.get("Bonded", self.properties.get("Paired")))


async def known(address: str) -> Known | None:
    if not PRESENT:
        return None
    async with _daemon() as bus:
        devices = [Known(*each) for each in (await _objects(bus, _DEVICE)).items()]
    matches = [device for device in devices if device.properties.get("Address") == address.upper()]
    return max(matches, key=lambda device: (device.connected, device.bonded), default=None)


async def disconnect(device: Known) -> None:
    async with _daemon() as bus:
        await _call(bus, device.path, _DEVICE, "Disconnect")


async def remove(device: Known) -> None:
    """Make the daemon forget the device, and with it the key."""
    async with _daemon() as bus:
        await _call(bus, device.properties["Adapter"], _ADAPTER, "RemoveDevice", "o", device.path)


async def switch_on(adapter: str | None, *, off_first: bool = False) -> None:
    """Power the adapter with that name, or else the first."""
    if not PRESENT:
        return
    async with _daemon() as bus:
        paths = [path for path in sorted(await _objects(bus, _ADAPTER)) if path.endswith(adapter or "")]
        for path in paths[:1]:
            try:
                if off_first:
                    await _set(bus, path, "Powered", False)
            finally:
                await _set(bus, path, "Powered", True)


async def pair(device: Known, passkey: int | None) -> None:
    """Pair, answering the daemon's questions for this device alone. Without an agent it stores no key."""

    def answer(call: "Message") -> "Message | None":
        if call.message_type is not MessageType.METHOD_CALL or call.path != _AGENT_PATH:
            return None
        if call.member in ("Release", "Cancel"):
            return Message.new_method_return(call)
        if call.body[:1] == [device.path]:
            if call.member in ("RequestConfirmation", "RequestAuthorization"):
                return Message.new_method_return(call)
            if call.member == "RequestPasskey" and passkey is not None:
                return Message.new_method_return(call, "u", [passkey])
        return Message.new_error(call, "org.bluez.Error.Rejected", "Rejected")

    async with _daemon() as bus:  # the agent ends with this connection
        bus.add_message_handler(answer)
        await _call(bus, "/org/bluez", _AGENTS, "RegisterAgent", "os", _AGENT_PATH, "KeyboardDisplay")
        await _call(bus, "/org/bluez", _AGENTS, "RequestDefaultAgent", "o", _AGENT_PATH)
        await _set(bus, device.properties["Adapter"], "Pairable", True)
        await _call(bus, device.path, _DEVICE, "Pair", seconds=_PAIRING_SECONDS)


@contextlib.asynccontextmanager
async def _daemon() -> AsyncIterator["MessageBus"]:
    bus = MessageBus(bus_type=BusType.SYSTEM, auth=get_dbus_authenticator())
    try:
        async with asyncio.timeout(CALL_SECONDS):
            await bus.connect()
        yield bus
    finally:
        with contextlib.suppress(Exception):  # it never connected, or the daemon went first
            bus.disconnect()
            await asyncio.wait_for(bus.wait_for_disconnect(), 1)  # type: ignore[no-untyped-call]


async def _objects(bus: "MessageBus", interface: str) -> dict[str, dict[str, Any]]:
    (objects,) = await _call(bus, "/", "org.freedesktop.DBus.ObjectManager", "GetManagedObjects")
    return {
        path: {name: variant.value for name, variant in interfaces[interface].items()}
        for path, interfaces in objects.items()
        if interface in interfaces
    }


async def _set(bus: "MessageBus", adapter_path: str, name: str, value: bool) -> None:
    properties = "org.freedesktop.DBus.Properties"
    await _call(bus, adapter_path, properties, "Set", "ssv", _ADAPTER, name, Variant("b", value))


async def _call(
    bus: "MessageBus",
    path: str,
    interface: str,
    member: str,
    signature: str = "",
    *body: Any,
    seconds: float | None = None,
) -> list[Any]:
    async with asyncio.timeout(seconds or CALL_SECONDS):
        reply = await bus.call(
            Message("org.bluez", path, interface, member, signature=signature, body=list(body))
        )
    if reply.message_type is MessageType.ERROR:
        raise BleakDBusError(reply.error_name or "", reply.body)
    return list(reply.body)
