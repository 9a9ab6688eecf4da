"""Mangled records and messages: at the decoders, and through ingest into everything that reads the store."""

import random
from collections import Counter
from functools import cache

import pytest

from pacewire.exports import table_names
from pacewire.ingest.messages import Arrival, ingest
from pacewire.monitoring import refresh
from pacewire_agent.errors import MessageError
from pacewire_agent.measures import summarize
from pacewire_agent.protocol.control import BehindEvent, Status
from pacewire_agent.protocol.day_codec import decode_day, encode_day
from pacewire_agent.protocol.day_rows import bout_rows, day_row
from pacewire_agent.protocol.messages import (
    Item,
    Kind,
    date_key,
    encode_control,
    encode_items,
    encode_message,
)
from pacewire_agent.protocol.minute_codec import decode_minutes, encode_minutes
from pacewire_agent.protocol.records import DayClock, Segment
from pacewire_agent.protocol.settings import MeasureSettings, Settings
from pacewire_agent.protocol.varint import MAX_VALUE, pack
from pacewire_agent.sources.simulated import Wearer, simulate
from tests.studies import MONDAY, Pi, day, exported
from tests.system.faults.homes import FIRST, SEED, seeds, times

EDGES = (0, 1, 2, 127, 128, 1439, 1440, 1441, 2880, 3000, 3001, 2**20, MAX_VALUE - 1, MAX_VALUE)


@cache
def day_bodies():
    recording = simulate(Wearer(timezone="Europe/Berlin"), FIRST, 7).recording
    rare = {
        "clock": DayClock(1500, 120, ((180, -60),)),
        "received_minutes": 1400,
        "unplaced_steps": 5,
        "counts": 9,
        "midday_minute": 7,
        "calibrated_level_minutes": (1, 2, 3, 4),
        "segments": (Segment(40, 1.5, 2.5),),
        "pattern": 2,
    }
    records = summarize(recording, Settings(measures=MeasureSettings(segments="off")))
    return [encode_day(record) for record in [*records[-3:], day(0, **rare), day(0)]]


def mangled(body, chance):
    """Bytes changed, cut or moved, or one number swapped for one at the edge of what is allowed."""
    content = bytearray(body)
    for _ in range(chance.choice([1, 1, 1, 2, 4])):
        at, other = chance.randrange(len(content) + 1), chance.randrange(len(content) + 1)
        match chance.randrange(5):
            case 0:
                content[at : at + chance.randrange(3)] = chance.randbytes(chance.randrange(4))
            case 1:
                del content[at:]
            case 2:
                content[at:at] = content[other : other + chance.randrange(12)]
            case _:
                end = next((n for n in range(at, len(content)) if content[n] < 0x80), at) + 1
                content[at:end] = pack([chance.choice(EDGES)])
    return bytes(content)


def test_the_decoders_refuse_it_or_give_what_can_be_shown_and_sent_again():
    chance, fates = random.Random(SEED), Counter()
    minutes = encode_minutes({"steps": [0, -1, 90] * 9, "heart_rate": [-1, 60, 61] * 9})
    for _ in range(times(4000, 200_000)):
        try:
            record = decode_day(MONDAY, mangled(chance.choice(day_bodies()), chance))
        except MessageError:
            fates["day refused"] += 1
        else:
            fates["day read"] += 1
            assert day_row("P01", record)["wear_minutes"] <= record.clock.minutes
            assert len(bout_rows("P01", record)) == len(record.bouts)
            assert decode_day(MONDAY, encode_day(record)).steps == record.steps
        try:
            channels = decode_minutes(mangled(minutes, chance))
        except MessageError:
            fates["minutes refused"] += 1
        else:
            fates["minutes read"] += 1
            assert all(value >= -1 for values in channels.values() for value in values)
    assert len(fates) == 4
    print(dict(fates))


def mangled_message(chance):
    """With a checksum that holds, mostly, or nothing would get past the envelope."""
    date = day(chance.randrange(60)).date
    bodies = {
        Kind.DAYS: chance.choice(day_bodies()),
        Kind.MINUTES: encode_minutes({"steps": [0, -1, 90], "heart_rate": [-1, 60, 61]}),
        Kind.EVENTS: encode_control(BehindEvent(date, 900, 10, 5000)),
        Kind.STATUS: encode_control(Status(agent_version="1.0", backlog=2**40, last_sync_minute=29_000_000)),
    }
    kind, layer = chance.choice([Kind.DAYS] * 4 + list(bodies)), chance.random()
    body = mangled(bodies[kind], chance) if layer < 0.8 else bodies[kind]
    if kind is not Kind.STATUS:
        body = encode_items([Item(date_key(date), chance.randrange(2**20), body)])
    message = encode_message(
        kind, chance.randrange(3), mangled(body, chance) if 0.8 <= layer < 0.95 else body
    )
    return mangled(message, chance) if layer >= 0.95 else message


@pytest.mark.parametrize("seed", seeds(1, 5))
def test_a_broken_agent_trips_no_fault_and_spoils_nobody_elses_days(study, seed, caplog):
    chance, sound = random.Random(seed), [day(n, 5000 + n) for n in range(30)]
    Pi(study, "sound").send_days(sound)
    before, broken = exported(study, "days", "sound"), Pi(study, "broken")
    for _ in range(times(6, 25)):
        ingest(study, [Arrival(broken.login, mangled_message(chance)) for _ in range(100)])
    refresh(study)
    assert all(isinstance(exported(study, name), list) for name in table_names())
    assert not [record for record in caplog.records if record.exc_info]
    assert exported(study, "days", "broken") and exported(study, "outranked-days", "broken")
    assert exported(study, "days", "sound") == before
