"""The standard Running Speed and Cadence service: foot pods and some straps. It has no step count."""

from pacewire_agent.minutes import Channel
from pacewire_agent.sources.ble.profiles import MalformedPacket, Profile, standard_uuid
from pacewire_agent.sources.ble.samples import Kind

_HAS_STRIDE, _HAS_DISTANCE = 1, 2


def parse(packet: bytes) -> int:
    """The cadence. The packet is flags, two bytes of speed, cadence, then perhaps stride and distance."""
    flags = packet[0] if packet else 0
    if len(packet) < 4 + (2 if flags & _HAS_STRIDE else 0) + (4 if flags & _HAS_DISTANCE else 0):
        raise MalformedPacket(f"a cadence packet of {len(packet)} bytes is cut short")
    return packet[3]


PROFILE = Profile(
    name="running-cadence",
    service=standard_uuid(0x1814),
    characteristic=standard_uuid(0x2A53),
    kind=Kind.CADENCE,
    parse=parse,
    precedence={Channel.STEPS: 30},
)
