"""The standard Heart Rate service: chest straps, armbands and some watches."""

from pacewire_agent.minutes import POSSIBLE_VALUES, Channel
from pacewire_agent.sources.ble.profiles import MalformedPacket, Profile, standard_uuid
from pacewire_agent.sources.ble.samples import Kind

_WIDE_RATE, _IN_CONTACT, _SENSES_CONTACT, _HAS_ENERGY, _HAS_INTERVALS = 1, 2, 4, 8, 16


def parse(packet: bytes) -> int | None:
    """Beats a minute. The packet is flags, the rate, then perhaps energy and beat-to-beat intervals."""
    flags = packet[0] if packet else 0
    rate_end = 3 if flags & _WIDE_RATE else 2
    spare = len(packet) - rate_end - (2 if flags & _HAS_ENERGY else 0)
    # Without intervals, spare bytes are padding or a later version's fields, which a reader must ignore.
    if spare < 0 or (flags & _HAS_INTERVALS and spare % 2):
        raise MalformedPacket(f"a heart-rate packet of {len(packet)} bytes is cut short")
    bpm = int.from_bytes(packet[1:rate_end], "little")
    # Off the skin, straps repeat their last rate. Those that cannot sense contact send 0.
    if bpm == 0 or (flags & _SENSES_CONTACT and not flags & _IN_CONTACT):
        return None
    lowest, highest = POSSIBLE_VALUES[Channel.HEART_RATE]
    if not lowest <= bpm <= highest:
        raise MalformedPacket(f"{bpm} bpm is not a heart rate")
    return bpm


PROFILE = Profile(
    name="heart-rate",
    service=standard_uuid(0x180D),
    characteristic=standard_uuid(0x2A37),
    kind=Kind.HEART_RATE,
    parse=parse,
    precedence={Channel.HEART_RATE: 10},
)
