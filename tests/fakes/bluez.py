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
HEART_RATE, BATTERY, CADENCE, CURRENT_TIME = SIG(0x2A37), SIG(0x2A19), SIG(0x2A53), SIG(0x2A2B)
STEP_COUNT = "00030001-78fc-48fe-8e23-433b3a1942d0"
SERVICE_OF = {
    HEART_RATE: SIG(0x180D),
    BATTERY: SIG(0x180F),
    CADENCE: SIG(0x1814),
    STEP_COUNT: "00030000-78fc-48fe-8e23-433b3a1942d0",
    CURRENT_TIME: SIG(0x1805),
}
ADAPTER = "/org/bluez/hci0"
SIGNATURES = {
    "s": ("Address", "Name", "Alias", "UUID"),
    "o": ("Adapter", "Device", "Service"),
    "b": ("Powered", "Connected", "ServicesResolved", "Paired", "Bonded", "Pairable", "Primary"),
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
    bonds: bool = True
    pairs_once: bool = False
    model: object = None  # a simulated `Wearable`, which answers what is written
    cuts: list = field(default_factory=list)  # each ends a connection after that many of the model's packets
    has_key: bool = False
    # What the daemon has seen.
    written: list = field(default_factory=list)
    paired: bool = False
    connected: bool = False
    connections: int = 0
    open: bool = True
    reads: int = 0
    subscribed: set = field(default_factory=set)

    @property
    def path(self):
        return f"{ADAPTER}/dev_{self.address.replace(':', '_')}"

    @property
    def passkey(self):
        return getattr(self.model, "passkey", None)

    @property
    def services(self):
        if self.model:
            return self.model.services
        return {
            SERVICE_OF[uuid]: {uuid: "notify" if v is None else "read"} for uuid, v in self.values.items()
        }

    def path_of(self, uuid):
        place, own = next(each for each in enumerate(self.services.values(), 1) if uuid in each[1])
        return f"{self.path}/service{16 * place:04x}/char{16 * place + 1 + list(own).index(uuid):04x}"


def worn(model, address="C0:00:00:00:00:04", **options):
    """A wearable that stores its minutes. A Polar band wants a key, and takes only one."""
    polar = model.name.startswith("Polar")
    return Peripheral(address, model.name, {}, model=model, needs_pairing=polar, pairs_once=polar, **options)


def strap(address="C0:00:00:00:00:01", name="Test strap", battery=87, **options):
    values = {HEART_RATE: None, BATTERY: bytes([battery])}
    return Peripheral(address, name, values, (SERVICE_OF[HEART_RATE],), **options)


def pinetime(address="C0:00:00:00:00:02", **options):
    values = {HEART_RATE: None, BATTERY: bytes([60]), STEP_COUNT: bytes(4), CURRENT_TIME: bytes(10)}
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
        self._bus = self._agent = None
        self.jammed = False  # until the adapter is switched off and on
        self.stall_seconds = 0  # for the next call
        self.overlaps = 0  # connections asked for during a scan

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
        self._bus, self._agent, self._objects, self._scanners = None, None, {}, set()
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
                Bonded=peripheral.paired and peripheral.bonds,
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
        if peripheral.paired and not peripheral.has_key:
            raise Refusal("Failed", "le-connection-abort-by-remote")
        self.overlaps += bool(self._scanners)
        peripheral.connected = True
        peripheral.open = peripheral.passkey is None  # a new passkey holds from the next connection
        peripheral.connections += 1
        self._change(peripheral.path, Connected=True)
        for service_uuid, characteristics in peripheral.services.items():
            service = peripheral.path_of(next(iter(characteristics))).rpartition("/")[0]
            self._publish(service, "GattService1", UUID=service_uuid, Device=peripheral.path, Primary=True)
            for uuid, uses in characteristics.items():
                properties = {"UUID": uuid, "Service": service, "Flags": uses.split(), "Value": b""}
                self._publish(peripheral.path_of(uuid), "GattCharacteristic1", **properties)
        self._change(peripheral.path, ServicesResolved=True)

    def _disconnect(self, peripheral):
        if not peripheral.connected:
            return
        peripheral.connected, peripheral.subscribed = False, set()
        if peripheral.model:
            peripheral.model.disconnect()
        self._change(peripheral.path, ServicesResolved=False, Connected=False)
        for path in sorted((p for p in self._objects if p.startswith(f"{peripheral.path}/")), reverse=True):
            self._signal("/", "ObjectManager.InterfacesRemoved", "oas", path, [self._objects.pop(path)[0]])

    async def _pair(self, call):
        """As BlueZ does, it asks the agent, and fails without one."""
        peripheral = next(p for p in self._peripherals if call.path == p.path)
        agreed = self._agent and not (
            peripheral.refuses_pairing or (peripheral.pairs_once and peripheral.has_key)
        )
        if agreed:
            question = "RequestAuthorization" if peripheral.passkey is None else "RequestPasskey"
            ask = Message(*self._agent, "org.bluez.Agent1", question, signature="o", body=[peripheral.path])
            reply = await self._bus.call(ask)
            expected = [] if peripheral.passkey is None else [peripheral.passkey]
            agreed = reply.message_type is MessageType.METHOD_RETURN and reply.body == expected
        if not agreed:
            self._bus.send(
                Message.new_error(call, "org.bluez.Error.AuthenticationFailed", "Authentication Failed")
            )
            return
        peripheral.paired = peripheral.has_key = True
        self._change(peripheral.path, Paired=True, Bonded=peripheral.bonds)
        self._bus.send(Message.new_method_return(call))

    def _remove(self, path):
        peripheral = next(p for p in self._peripherals if path == p.path)
        self._disconnect(peripheral)
        peripheral.paired = False
        self._signal("/", "ObjectManager.InterfacesRemoved", "oas", path, [self._objects.pop(path)[0]])

    def _answer(self, call):
        if call.message_type is not MessageType.METHOD_CALL:
            return None
        time.sleep(self.stall_seconds)
        self.stall_seconds = 0
        if call.member == "Pair":
            self._pairing = asyncio.ensure_future(self._pair(call))
            return True
        try:
            return Message.new_method_return(call, *self._perform(call) or ())
        except Refusal as refusal:
            return Message.new_error(call, f"org.bluez.Error.{refusal.args[0]}", refusal.args[1])

    def _perform(self, call):
        """Returns the reply's signature and body, where it has any."""
        if call.member == "GetManagedObjects":
            return "a{oa{sa{sv}}}", [{path: {name: props} for path, (name, props) in self._objects.items()}]
        if call.interface == "org.bluez.AgentManager1":
            self._agent = call.sender, call.body[0]
            return None
        if call.path not in self._objects:
            raise Refusal("Failed", "Not connected")
        peripheral = next((p for p in self._peripherals if call.path.startswith(p.path)), None)
        if call.interface == "org.bluez.GattCharacteristic1":
            return self._use_characteristic(peripheral, call)
        if call.member == "StartDiscovery":
            if self.jammed:
                raise Refusal("InProgress", "Operation already in progress")
            self._scanners.add(call.sender)
            self._loop.call_soon(self._advertise_all)
        elif call.member == "StopDiscovery":
            self._scanners.discard(call.sender)
        elif call.member == "RemoveDevice":
            self._remove(call.body[0])
        elif call.member == "Set":
            self._change(call.path, **{call.body[1]: call.body[2].value})
            self.jammed &= call.body[1] != "Powered" or call.body[2].value
        elif call.member != "SetDiscoveryFilter":
            {"Connect": self._connect, "Disconnect": self._disconnect}[call.member](peripheral)
        return None

    def _use_characteristic(self, peripheral, call):
        uuid = self._objects[call.path][1]["UUID"].value
        if (peripheral.needs_pairing or not peripheral.open) and not peripheral.paired:
            raise Refusal("NotPermitted", "Not paired")
        if call.member == "ReadValue":
            peripheral.reads += 1
            return "ay", [peripheral.model.read(uuid) if peripheral.model else peripheral.values[uuid]]
        if call.member == "StartNotify":
            peripheral.subscribed.add(uuid)
        elif call.member == "StopNotify":
            peripheral.subscribed.discard(uuid)
        elif peripheral.model:
            peripheral.model.write(uuid, bytes(call.body[0]))
            if peripheral.model.outbox:
                self._sending = asyncio.ensure_future(self._send_replies(peripheral))
        else:
            peripheral.written.append((uuid, bytes(call.body[0])))
        return None

    async def _send_replies(self, peripheral):
        while peripheral.model.outbox:
            if peripheral.cuts and peripheral.cuts[0] == 0:
                peripheral.cuts.pop(0)
                self._disconnect(peripheral)
                return
            peripheral.cuts[:1] = [left - 1 for left in peripheral.cuts[:1]]
            uuid, packet = peripheral.model.outbox.popleft()
            self._change(peripheral.path_of(uuid), Value=packet)
            if len(peripheral.model.outbox) % 32 == 31:
                await self._bus.call(Message("org.freedesktop.DBus", "/", "org.freedesktop.DBus", "GetId"))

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
