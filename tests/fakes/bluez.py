"""A stand-in for the Bluetooth daemon on a private D-Bus, so that bleak's Linux backend runs unchanged.

It has BlueZ's objects and their lifetimes: a device appears when a scan hears it, and its services only
while it is connected. It says nothing about radios, timing or any real device's quirks.
"""

import asyncio
import functools
import subprocess
import tempfile
import threading
import time
from dataclasses import dataclass, field
from pathlib import Path

from dbus_fast import Message, MessageType, Variant
from dbus_fast.aio import MessageBus

from tests.support import program

SIG = "0000{:04x}-0000-1000-8000-00805f9b34fb".format
HEART_RATE, BATTERY, CADENCE = SIG(0x2A37), SIG(0x2A19), SIG(0x2A53)
STEP_COUNT = "00030001-78fc-48fe-8e23-433b3a1942d0"
SERVICE_OF = {
    HEART_RATE: SIG(0x180D),
    BATTERY: SIG(0x180F),
    CADENCE: SIG(0x1814),
    STEP_COUNT: "00030000-78fc-48fe-8e23-433b3a1942d0",
}
ADAPTER = "/org/bluez/hci0"
SIGNATURES = {
    "s": ("Address", "Name", "Alias", "UUID"),
    "o": ("Adapter", "Device", "Service"),
    "b": ("Powered", "Connected", "ServicesResolved", "Paired", "Primary"),
    "as": ("Roles", "UUIDs", "Flags"),
    "ay": ("Value",),
    "n": ("RSSI",),
}
SIGNATURE_OF = {name: signature for signature, names in SIGNATURES.items() for name in names}


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.01)
    return result


@dataclass
class Peripheral:
    address: str
    name: str
    values: dict  # by characteristic: what a read returns, or None for one that only notifies
    advertised: tuple = ()
    rssi: int = -60
    in_range: bool = True
    needs_pairing: bool = False
    refuses_pairing: bool = False
    connect_errors: list = field(default_factory=list)  # each fails one attempt
    # What the daemon has seen.
    paired: bool = False
    connected: bool = False
    connections: int = 0
    reads: int = 0
    subscribed: set = field(default_factory=set)

    @property
    def path(self):
        return f"{ADAPTER}/dev_{self.address.replace(':', '_')}"

    def path_of(self, uuid):
        handle = 16 * (1 + list(self.values).index(uuid))
        return f"{self.path}/service{handle:04x}/char{handle + 1:04x}"


def strap(address="C0:00:00:00:00:01", name="Test strap", battery=87, **options):
    values = {HEART_RATE: None, BATTERY: bytes([battery])}
    return Peripheral(address, name, values, (SERVICE_OF[HEART_RATE],), **options)


def pinetime(address="C0:00:00:00:00:02", **options):
    values = {HEART_RATE: None, BATTERY: bytes([60]), STEP_COUNT: bytes(4)}
    return Peripheral(address, "InfiniTime", values, (SERVICE_OF[HEART_RATE],), **options)


def foot_pod(address="C0:00:00:00:00:03", **options):
    return Peripheral(address, "Test pod", {CADENCE: None}, (SERVICE_OF[CADENCE],), **options)


def heart_rate_packet(bpm):
    """As a chest strap sends it: in contact, with one beat-to-beat interval."""
    return bytes([0x16, bpm]) + (60 * 1024 // bpm).to_bytes(2, "little")


class Refusal(Exception):
    """A D-Bus error reply: its name and text."""


def on_the_bus(method):
    """Run a coroutine method in the daemon's thread, and wait for it."""

    @functools.wraps(method)
    def call(self, *args):
        return asyncio.run_coroutine_threadsafe(method(self, *args), self._loop).result(300)

    return call


class FakeBlueZ:
    """Use as a context manager, and give `environment` to whatever should talk to it."""

    def __init__(self):
        self._peripherals, self._objects, self._scanners = [], {}, set()
        self._bus = None

    def __enter__(self):
        self._folder = tempfile.TemporaryDirectory()  # not pytest's: a socket's path must be short
        address = f"unix:path={self._folder.name}/bus"
        rules = "".join(f'<allow {rule}="*"/>' for rule in ("own", "send_destination", "receive_sender"))
        config = Path(self._folder.name, "bus.xml")
        config.write_text(
            f'<busconfig><listen>{address}</listen><policy context="default">{rules}</policy></busconfig>'
        )
        command = [program("dbus-daemon"), "--nofork", "--print-address", f"--config-file={config}"]
        self._daemon = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
        assert self._daemon.stdout.readline(), "dbus-daemon did not start"
        self.environment = {"DBUS_SYSTEM_BUS_ADDRESS": address}
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self.start()
        return self

    def __exit__(self, *_):
        self.crash()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()
        self._daemon.terminate()
        self._daemon.communicate()
        self._folder.cleanup()

    def add(self, peripheral):
        self._peripherals.append(peripheral)
        return peripheral

    @on_the_bus
    async def start(self):
        self._bus = await MessageBus(self.environment["DBUS_SYSTEM_BUS_ADDRESS"]).connect()
        self._bus.add_message_handler(self._answer)
        self._publish(ADAPTER, "Adapter1", Address="00:00:00:00:00:01", Powered=True, Roles=["central"])
        await self._bus.request_name("org.bluez")
        self._advertising = asyncio.create_task(self._keep_advertising())

    @on_the_bus
    async def crash(self):
        """Vanish without a signal, and forget everything but pairings."""
        if self._bus:
            self._advertising.cancel()
            self._bus.disconnect()
            await self._bus.wait_for_disconnect()
        self._bus, self._objects, self._scanners = None, {}, set()
        for peripheral in self._peripherals:
            peripheral.connected, peripheral.subscribed = False, set()

    @on_the_bus
    async def switch_off(self):
        self._change(ADAPTER, Powered=False)

    @on_the_bus
    async def notify(self, peripheral, uuid, *packets):
        """As on a real link, what is sent while nobody has subscribed is lost."""
        for number, packet in enumerate(packets):
            if uuid in peripheral.subscribed:
                self._change(peripheral.path_of(uuid), Value=packet)
            if number % 32 == 31:  # dbus-fast drops a connection whose socket fills
                await self._bus.call(Message("org.freedesktop.DBus", "/", "org.freedesktop.DBus", "GetId"))

    @on_the_bus
    async def drop(self, peripheral):
        self._disconnect(peripheral)

    @on_the_bus
    async def leave_connected(self, peripheral):
        """The state after a client died: a link that nobody uses, which hides the device from scans."""
        self._advertise(peripheral)
        self._connect(peripheral)

    async def _keep_advertising(self):
        while True:
            await asyncio.sleep(0.05)
            self._advertise_all()

    def _advertise_all(self):
        for peripheral in self._peripherals:
            if self._scanners and peripheral.in_range and not peripheral.connected:
                self._advertise(peripheral)

    def _advertise(self, peripheral):
        if peripheral.path not in self._objects:
            self._publish(
                peripheral.path,
                "Device1",
                Adapter=ADAPTER,
                Address=peripheral.address,
                Name=peripheral.name,
                Alias=peripheral.name,
                UUIDs=list(peripheral.advertised),
                RSSI=peripheral.rssi,
                Paired=peripheral.paired,
                Connected=False,
                ServicesResolved=False,
            )
        self._change(peripheral.path, RSSI=peripheral.rssi)

    def _connect(self, peripheral):
        if peripheral.connect_errors or not peripheral.in_range:
            reason = peripheral.connect_errors.pop(0) if peripheral.connect_errors else "Host is down"
            if reason == "le-connection-abort-by-local":  # the link comes up for an instant
                self._change(peripheral.path, Connected=True)
                self._change(peripheral.path, Connected=False)
            raise Refusal("Failed", reason)
        peripheral.connected = True
        peripheral.connections += 1
        self._change(peripheral.path, Connected=True)
        for uuid, value in peripheral.values.items():
            path, flags = peripheral.path_of(uuid), ["notify" if value is None else "read"]
            service = path.rpartition("/")[0]
            self._publish(
                service, "GattService1", UUID=SERVICE_OF[uuid], Device=peripheral.path, Primary=True
            )
            self._publish(path, "GattCharacteristic1", UUID=uuid, Service=service, Flags=flags, Value=b"")
        self._change(peripheral.path, ServicesResolved=True)

    def _disconnect(self, peripheral):
        if not peripheral.connected:
            return
        peripheral.connected, peripheral.subscribed = False, set()
        self._change(peripheral.path, ServicesResolved=False, Connected=False)
        for path in sorted((p for p in self._objects if p.startswith(f"{peripheral.path}/")), reverse=True):
            self._signal("/", "ObjectManager.InterfacesRemoved", "oas", path, [self._objects.pop(path)[0]])

    def _pair(self, peripheral):
        if peripheral.refuses_pairing:
            raise Refusal("AuthenticationFailed", "Authentication Failed")
        if not peripheral.connected:
            self._connect(peripheral)
        peripheral.paired = True
        self._change(peripheral.path, Paired=True)

    def _answer(self, call):
        if call.message_type is not MessageType.METHOD_CALL:
            return None
        try:
            return Message.new_method_return(call, *self._perform(call) or ())
        except Refusal as refusal:
            return Message.new_error(call, f"org.bluez.Error.{refusal.args[0]}", refusal.args[1])

    def _perform(self, call):
        """Returns the reply's signature and body, where it has any."""
        if call.member == "GetManagedObjects":
            return "a{oa{sa{sv}}}", [{path: {name: props} for path, (name, props) in self._objects.items()}]
        if call.path not in self._objects:
            raise Refusal("Failed", "Not connected")
        peripheral = next((p for p in self._peripherals if call.path.startswith(p.path)), None)
        if call.interface == "org.bluez.GattCharacteristic1":
            return self._use_characteristic(peripheral, call)
        if call.member == "StartDiscovery":
            self._scanners.add(call.sender)
            self._loop.call_soon(self._advertise_all)
        elif call.member == "StopDiscovery":
            self._scanners.discard(call.sender)
        elif call.member not in ("SetDiscoveryFilter", "Set"):
            {"Connect": self._connect, "Disconnect": self._disconnect, "Pair": self._pair}[call.member](
                peripheral
            )
        return None

    def _use_characteristic(self, peripheral, call):
        uuid = self._objects[call.path][1]["UUID"].value
        if peripheral.needs_pairing and not peripheral.paired:
            raise Refusal("NotPermitted", "Not paired")
        if call.member == "ReadValue":
            peripheral.reads += 1
            return "ay", [peripheral.values[uuid]]
        {"StartNotify": peripheral.subscribed.add, "StopNotify": peripheral.subscribed.discard}[call.member](
            uuid
        )
        return None

    def _publish(self, path, interface, **properties):
        self._objects[path] = name, props = f"org.bluez.{interface}", _typed(properties)
        self._signal("/", "ObjectManager.InterfacesAdded", "oa{sa{sv}}", path, {name: props})

    def _change(self, path, **properties):
        name, props = self._objects[path]
        props.update(changes := _typed(properties))
        self._signal(path, "Properties.PropertiesChanged", "sa{sv}as", name, changes, [])

    def _signal(self, path, name, signature, *body):
        interface, _, member = f"org.freedesktop.DBus.{name}".rpartition(".")
        self._bus.send(Message.new_signal(path, interface, member, signature, list(body)))


def _typed(properties):
    return {name: Variant(SIGNATURE_OF[name], value) for name, value in properties.items()}
