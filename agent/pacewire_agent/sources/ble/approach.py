"""Reaching a chosen device unattended, and mending what stands in the way: power, a jam, a lost key."""

import contextlib
import logging
from collections.abc import AsyncIterator, Callable

from bleak import BleakClient

from pacewire_agent.console.output import printable
from pacewire_agent.errors import SourceUnavailable
from pacewire_agent.protocol.control import Cause
from pacewire_agent.sources.ble import bluez, radio
from pacewire_agent.sources.ble.devices import Device
from pacewire_agent.sources.ble.turns import RadioBusy, turn

log = logging.getLogger(__name__)

_JAMS_BEFORE_RESET = 3
# BlueZ does not say that a device has lost its key. It only fails again and again while the device is heard.
_REFUSALS_BEFORE_DOUBT = 5
# At the edge of the range connections fail too, and say nothing about the key.
_CLEAR_SIGNAL_DBM = -85
_CHECK_WAIT_SECONDS = 20


class Approach:
    def __init__(self, device: Device) -> None:
        self._device = device
        self._jams = self._refusals = 0
        self._heard_clearly = False

    @contextlib.asynccontextmanager
    async def connected(
        self, scan_seconds: float, on_loss: Callable[[], None], *, keep_turn: bool = False
    ) -> AsyncIterator[BleakClient]:
        """A link that is kept for hours gives the radio back once it stands. A download keeps its turn."""
        device = self._device
        async with contextlib.AsyncExitStack() as radio_turn, contextlib.AsyncExitStack() as link:
            await radio_turn.enter_async_context(turn())
            try:
                with radio.explaining():
                    await self._clear_the_way()
                    found = await radio.find(device.address, device.adapter, scan_seconds)
                    self._jams = 0
                    self._heard_clearly = _signal_dbm(found.details) >= _CLEAR_SIGNAL_DBM
                    client = await link.enter_async_context(
                        radio.connected(found, pair=device.paired, on_loss=on_loss, passkey=device.passkey)
                    )
            except radio.WouldNotConnect:
                self.refused()
                raise
            except SourceUnavailable as failure:
                await self._mend_adapter(failure)
                raise
            if not keep_turn:
                await radio_turn.aclose()
            yield client

    def refused(self) -> None:
        """The device was heard, and then gave nothing."""
        self._refusals += self._device.paired and self._heard_clearly

    def answered(self) -> None:
        self._refusals = 0

    def explain(self, failure: SourceUnavailable) -> SourceUnavailable:
        """The failure as the coordinator should hear of it."""
        if self._refusals < _REFUSALS_BEFORE_DOUBT or not failure.cause & _OF_THE_LINK:
            return failure
        fix = "Forget it and choose it again. A Polar band needs a factory reset in between."
        return SourceUnavailable("It is in range, but no longer accepts this Pi's key.", fix, Cause.KEY_LOST)

    async def _clear_the_way(self) -> None:
        if (known := await bluez.known(self._device.address)) is None:
            return
        if self._device.pairs_again and self._refusals and self._refusals % _REFUSALS_BEFORE_DOUBT == 0:
            log.info("%s may have lost its key, so it is paired again.", printable(self._device.label))
            self._refusals += 1
            await bluez.remove(known)
        elif known.connected:  # left by a process that died
            await bluez.disconnect(known)

    async def _mend_adapter(self, failure: SourceUnavailable) -> None:
        self._jams = self._jams + 1 if isinstance(failure, radio.Jammed) else 0
        jammed = self._jams >= _JAMS_BEFORE_RESET
        if jammed:
            log.warning("The Bluetooth adapter stays jammed, so it is switched off and on.")
            self._jams = 0
        if jammed or isinstance(failure, radio.SwitchedOff):
            with contextlib.suppress(Exception):  # the next attempt reports what is still wrong
                await bluez.switch_on(self._device.adapter, off_first=jammed)


_OF_THE_LINK = Cause.OUT_OF_RANGE | Cause.SOURCE_FAILED


def _signal_dbm(details: object) -> int:
    return int(details["props"].get("RSSI", 0)) if isinstance(details, dict) else 0


async def whereabouts(device: Device, scan_seconds: float) -> str:
    """For `doctor`, which must neither disturb a running agent nor take its link for an absence."""
    if await radio.already_connected(device.address):
        return "connected"
    try:
        async with turn(_CHECK_WAIT_SECONDS):
            # The agent may have connected during the wait, and the device then no longer advertises.
            if await radio.already_connected(device.address):
                return "connected"
            await radio.find(device.address, device.adapter, scan_seconds)
    except RadioBusy:
        if await radio.already_connected(device.address):
            return "connected"
        return "not looked for, as the running agent is using the radio"
    return "in range, not connected"
