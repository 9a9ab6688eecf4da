"""Runs in the virtual Pi: Bumble as its Bluetooth adapter, and as a watch, a band and a strap near it.

    python -m tests.pi.radio RECORDING

The watch and the band are the stand-ins of the other tests. They live through the recording by the Pi's
clock, and their wearer is out from 08:00 to 18:00 UTC. Each word written to `ORDERS` names a mishap.
"""

import asyncio
import contextlib
import logging
import sys
import time
from pathlib import Path

from bumble import hci
from bumble.controller import Controller
from bumble.core import UUID, AdvertisingData
from bumble.device import Device
from bumble.gatt import Characteristic, CharacteristicValue, Service
from bumble.host import Host
from bumble.keys import MemoryKeyStore
from bumble.link import LocalLink
from bumble.pairing import PairingConfig, PairingDelegate
from bumble.transport import open_transport
from bumble.transport.common import AsyncPipeSink

from pacewire_agent.sources.ble.history.simulated.band import Band
from pacewire_agent.sources.ble.history.simulated.wearable import Wearable
from pacewire_agent.sources.ble.profiles import heart_rate
from pacewire_agent.sources.replay import load_recording
from tests.fakes.bangle import Bangle

ORDERS = Path("/run/radio-orders")
PI_ADDRESS = "F0:F1:F2:F3:F4:F5"
GAIN_SECONDS_A_DAY = 10
USES = {
    "read": Characteristic.Properties.READ,
    "write": Characteristic.Properties.WRITE_WITHOUT_RESPONSE,
    "notify": Characteristic.Properties.NOTIFY,
}


class Strap(Wearable):
    name = "Test strap"
    services = {heart_rate.PROFILE.service: {heart_rate.PROFILE.characteristic: "notify"}}  # noqa: RUF012

    def live(self, minute):
        pass

    def write(self, characteristic, packet):
        pass

    def live_until(self, true_seconds):
        if int(true_seconds) != int(self.now):
            self.outbox.append((heart_rate.PROFILE.characteristic, bytes([6, 72])))
        self.now = true_seconds


class Pairing(PairingDelegate):
    def __init__(self, peripheral):
        shows = peripheral.passkey is not None
        super().__init__(self.DISPLAY_OUTPUT_ONLY if shows else self.NO_OUTPUT_NO_INPUT)
        self._peripheral = peripheral

    async def accept(self):
        return not (
            isinstance(self._peripheral.model, Band) and await self._peripheral.device.keystore.get_all()
        )

    async def generate_passkey(self):
        return self._peripheral.passkey


class Peripheral:
    def __init__(self, link, model, address):
        self.model, self.cuts, self.passkey, self._characteristics = model, [], None, {}
        controller = Controller(model.name, link=link)
        self.device = Device(
            model.name, hci.Address(address), host=Host(controller, AsyncPipeSink(controller))
        )
        self.device.keystore = MemoryKeyStore()
        self.device.pairing_config_factory = lambda _: PairingConfig(
            mitm=self.passkey is not None,
            delegate=Pairing(self),
            identity_address_type=PairingConfig.AddressType.RANDOM,
        )
        self.device.on("connection", self._connected)
        for uuid, characteristics in model.services.items():
            self.device.add_service(
                Service(short(uuid), [self._characteristic(*each) for each in characteristics.items()])
            )

    def _characteristic(self, uuid, uses):
        def write(connection, packet):
            if connection.is_encrypted or not (self.passkey or isinstance(self.model, Band)):
                self.model.live_until(time.time())
                self.model.write(uuid, bytes(packet))

        value = CharacteristicValue(lambda _: self.model.read(uuid) or b"", write)
        properties = Characteristic.Properties(sum(USES[use] for use in uses.split()))
        permissions = Characteristic.READABLE | Characteristic.WRITEABLE
        self._characteristics[uuid] = Characteristic(short(uuid), properties, permissions, value)
        return self._characteristics[uuid]

    def _connected(self, _):
        self.model.disconnect()
        self.passkey = getattr(self.model, "passkey", None)  # a new one holds from the next connection

    async def run(self):
        await self.device.power_on()
        advert = [
            (AdvertisingData.FLAGS, b"\x06"),
            (AdvertisingData.COMPLETE_LOCAL_NAME, self.model.name.encode()),
        ]
        if isinstance(self.model, Strap):
            advert.append((AdvertisingData.COMPLETE_LIST_OF_16_BIT_SERVICE_CLASS_UUIDS, b"\x0d\x18"))
        while True:
            home = isinstance(self.model, Strap) or not 8 <= time.gmtime().tm_hour < 18
            if isinstance(self.model, Strap):
                self.model.live_until(time.time())
            if self.device.connections:
                await self._send()
            elif home and not self.device.is_advertising:
                await self.device.start_advertising(
                    advertising_data=bytes(AdvertisingData(advert)),
                    advertising_interval_min=700,
                    advertising_interval_max=700,
                )
            elif not home and self.device.is_advertising:
                await self.device.stop_advertising()
            await asyncio.sleep(0.05 if self.device.connections and not isinstance(self.model, Strap) else 1)

    async def _send(self):
        (connection,) = self.device.connections.values()
        while self.model.outbox and self.device.connections:
            if self.cuts and self.cuts[0] == 0:
                print("cut", self.model.name, self.cuts.pop(0), flush=True)
                with contextlib.suppress(Exception):
                    await connection.disconnect()
                return
            self.cuts[:1] = [left - 1 for left in self.cuts[:1]]
            uuid, packet = self.model.outbox.popleft()
            await self.device.notify_subscribers(self._characteristics[uuid], packet)


def short(uuid):
    return UUID(uuid[4:8] if uuid.endswith("-0000-1000-8000-00805f9b34fb") else uuid)


async def main(recording_path):
    life, link = load_recording(Path(recording_path)), LocalLink()
    watch, band, strap = (
        Peripheral(link, kind(life, time.time(), GAIN_SECONDS_A_DAY), f"C0:00:00:00:00:0{number}")
        for number, kind in enumerate((Bangle, Band, Strap), 1)
    )
    async with await open_transport("vhci") as (source, sink):
        adapter = Controller("adapter", source, sink, link, PI_ADDRESS)
        # The link labels data with the sender's random address, while Linux connects with its public one.
        adapter.random_address = adapter.public_address
        adapter.on_hci_le_set_random_address_command = lambda _: hci.HCI_StatusReturnParameters(
            hci.HCI_SUCCESS
        )
        running = [asyncio.create_task(peripheral.run()) for peripheral in (watch, band, strap)]
        while not any(task.done() and task.result() for task in running):
            await asyncio.sleep(1)
            for order in ORDERS.read_text().split() if ORDERS.exists() else ():
                if order == "cut":
                    watch.cuts, band.cuts = [60], [12]
                elif order == "reboot":
                    # At the start of a minute, as a reboot takes the steps of the minute so far with it.
                    watch.model.live_until(time.time() // 60 * 60 - 50)
                    watch.model.reboot()
                elif order == "lose-key":
                    await strap.device.keystore.delete_all()
                ORDERS.unlink(missing_ok=True)


if __name__ == "__main__":
    logging.basicConfig(level=logging.WARNING)
    asyncio.run(main(sys.argv[1]))
