"""`pacewire-agent` on a clock that a test moves: `python -m tests.fakes.bluez_agent MOMENT_HEX ARGUMENTS...`.

The test puts a `Moment` in front of each notification. It is taken off before the agent sees the packet, so
time and packets stay in step however fast they come, and a week passes in seconds. A moment with no packet
behind it only moves the clock. The scheduler keeps real time.
"""

import struct
import sys
from typing import NamedTuple

from bleak import BleakClient

from pacewire_agent.cli import main
from pacewire_agent.host import clock

LAYOUT = struct.Struct("<dd?")
BOOTED_AT = 1_700_000_000.25


class Moment(NamedTuple):
    true_seconds: float
    clock_error: float = 0.0
    clock_is_set: bool = True

    def __bytes__(self):
        return LAYOUT.pack(*self)


def follow_notifications(moment):
    subscribe = BleakClient.start_notify

    async def start_notify(client, characteristic, callback):
        def arrived(sender, packet):
            nonlocal moment
            moment = Moment(*LAYOUT.unpack_from(packet))
            if len(packet) > LAYOUT.size:
                callback(sender, packet[LAYOUT.size :])

        await subscribe(client, characteristic, arrived)

    BleakClient.start_notify = start_notify
    clock.now = lambda: moment.true_seconds + moment.clock_error
    clock.uptime = lambda: moment.true_seconds - BOOTED_AT
    clock.boot_time = lambda: BOOTED_AT + moment.clock_error
    clock.is_set = lambda: moment.clock_is_set


if __name__ == "__main__":
    follow_notifications(Moment(*LAYOUT.unpack(bytes.fromhex(sys.argv[1]))))
    main(sys.argv[2:])
