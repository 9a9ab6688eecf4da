"""A day record with a value in every field, those that are added later included."""

from enum import Enum
from types import UnionType
from typing import Union, get_args, get_origin, get_type_hints

from pacewire_agent.protocol.records import Bout, BoutKind, DayClock, DayRecord, LevelSource, Segment

# Where any value of the field's type will not do.
_CHOSEN = {
    "clock": DayClock(1380, 60, ((120, 60),)),
    "received_minutes": 1379,
    "finished": True,
    "wear_minutes": 900,
    "quantile_minutes": (400, 700, 1100),
    "bouts": (Bout(BoutKind.CADENCE, 600, 12),),
    "segments": (Segment(60, 20.0, 5.0),),
    "level_source": LevelSource.DEVICE,
    "waking_level_minutes": (500, 200, 30, 10),
    "sleep_edges": (0, 400, 1340, 1379),
    "sleep_start_minute": -60,
    "sleep_end_minute": 400,
    "sleep_minutes": 420,
    "hourly_gaps": (0,) * 22 + (60, 1),
    "hourly_steps": (0,) * 6 + (500,) * 16 + (0, 9),
    "unworn_hours": (21, 22),
}


def sample(shape, number):
    """A value of that type, which differs with `number` where the type allows."""
    members = get_args(shape)
    if get_origin(shape) in (Union, UnionType):
        return sample(members[0], number)
    if get_origin(shape) is tuple:
        members = members[:1] * 24 if ... in members else members
        return tuple(sample(member, number + place) for place, member in enumerate(members))
    return list(shape)[-1] if issubclass(shape, Enum) else shape(number % 50 + 1)


def full_day(date, **fields):
    given = _CHOSEN | {"date": date} | fields
    shapes = enumerate(get_type_hints(DayRecord).items(), 1)
    return DayRecord(**{name: sample(shape, n) for n, (name, shape) in shapes if name not in given}, **given)
