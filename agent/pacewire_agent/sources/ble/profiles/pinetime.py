"""The step counter of a PineTime running InfiniTime. It is polled: notifications can stop with the screen."""

from pacewire_agent.minutes import Channel
from pacewire_agent.sources.ble.profiles import MalformedPacket, Profile
from pacewire_agent.sources.ble.samples import Kind


def parse(packet: bytes) -> int:
    """Steps since the watch's midnight."""
    if len(packet) != 4:
        raise MalformedPacket(f"a step count has 4 bytes, not {len(packet)}")
    return int.from_bytes(packet, "little")


PROFILE = Profile(
    name="pinetime-steps",
    service="00030000-78fc-48fe-8e23-433b3a1942d0",
    characteristic="00030001-78fc-48fe-8e23-433b3a1942d0",
    kind=Kind.STEP_COUNT,
    parse=parse,
    poll_seconds=5,
    advertised_names=("InfiniTime",),
    # The watch serves the standard heart-rate service too, but measures at the wrist.
    precedence={Channel.STEPS: 20, Channel.HEART_RATE: 30},
    holds_heart_rate=True,
    needs_local_time=True,
)
