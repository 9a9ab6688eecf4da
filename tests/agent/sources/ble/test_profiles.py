import random
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pacewire_agent.sources.ble.profiles import MalformedPacket, all_profiles

PROFILES = all_profiles()
SOUND_VALUES = {
    "heart-rate": range(20, 301),
    "battery": range(101),
    "running-cadence": range(256),
    "pinetime-steps": range(2**32),
}
words = st.integers(0, 0xFFFF)


@pytest.mark.parametrize(
    ("name", "packet", "expected"),
    [
        ("heart-rate", "16 3c 00 04", 60),
        ("heart-rate", "00 48", 72),
        ("heart-rate", "02 48", 72),  # the contact bit means nothing on its own
        ("heart-rate", "04 48", None),
        ("heart-rate", "00 00", None),
        ("heart-rate", "01 04 01", 260),
        ("heart-rate", "10 48", 72),  # no beat since the last packet
        ("heart-rate", "00 48 00 00 00", 72),
        ("battery", "64", 100),
        ("running-cadence", "00 00 02 6e", 110),
        ("pinetime-steps", "10 27 00 00", 10_000),
    ],
)
def test_known_packets(name, packet, expected):
    assert PROFILES[name].parse(bytes.fromhex(packet)) == expected


@pytest.mark.parametrize(
    ("name", "packet"),
    [
        *((name, "") for name in PROFILES),
        ("heart-rate", "01 48"),
        ("heart-rate", "08 48 00"),
        ("heart-rate", "10 48 00"),
        ("heart-rate", "00 05"),
        ("heart-rate", "01 ff ff"),
        ("battery", "65"),
        ("pinetime-steps", "01 02 03 04 05"),
    ],
)
def test_malformed_packets(name, packet):
    with pytest.raises(MalformedPacket):
        PROFILES[name].parse(bytes.fromhex(packet))


@given(bpm=st.integers(20, 255), energy=words, intervals=st.lists(words, max_size=9))
def test_every_flag_form_of_heart_rate(bpm, energy, intervals):
    for flags in range(256):
        packet = struct.pack("<BH" if flags & 1 else "<BB", flags, bpm)
        packet += struct.pack("<H", energy) if flags & 8 else b""
        packet += struct.pack(f"<{len(intervals)}H", *intervals) if flags & 16 else b""
        assert PROFILES["heart-rate"].parse(packet) == (None if flags & 6 == 4 else bpm)


@given(speed=words, cadence=st.integers(0, 255))
def test_every_flag_form_of_cadence_whole_and_cut_short(speed, cadence):
    for flags in range(8):
        packet = struct.pack("<BHB", flags, speed, cadence) + bytes(2 * (flags & 3))
        assert PROFILES["running-cadence"].parse(packet) == cadence
        for length in range(len(packet)):
            with pytest.raises(MalformedPacket):
                PROFILES["running-cadence"].parse(packet[:length])


@pytest.mark.parametrize("name", PROFILES)
def test_any_bytes_give_a_sound_value_or_are_refused(name):
    generator = random.Random(0)
    packets = [number.to_bytes(length) for length in (0, 1, 2) for number in range(256**length)]
    packets += [generator.randbytes(generator.choice([*range(3, 24), 512])) for _ in range(30_000)]
    refused = 0
    for packet in packets:
        try:
            value = PROFILES[name].parse(packet)
        except MalformedPacket:
            refused += 1
        else:
            assert value is None or value in SOUND_VALUES.get(name, range(2**32))
    assert 0 < refused < len(packets)
