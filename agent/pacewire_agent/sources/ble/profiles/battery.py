"""The standard Battery service. It is polled, because its notifications are optional."""

from pacewire_agent.sources.ble.profiles import MalformedPacket, Profile, standard_uuid
from pacewire_agent.sources.ble.samples import Kind


def parse(packet: bytes) -> int:
    if len(packet) != 1 or packet[0] > 100:
        raise MalformedPacket("a battery level is one byte from 0 to 100")
    return packet[0]


PROFILE = Profile(
    name="battery",
    service=standard_uuid(0x180F),
    characteristic=standard_uuid(0x2A19),
    kind=Kind.BATTERY,
    parse=parse,
    poll_seconds=600,
)
