"""A band counts nothing until it has been told the time and who wears it."""

import datetime as dt

from pacewire_agent.sources.ble.history.driver import BadReply, Visit
from pacewire_agent.sources.ble.history.polar import files
from pacewire_agent.sources.ble.history.polar.protobuf import Message, field, fields
from pacewire_agent.sources.ble.history.polar.transfer import Transfer

_USER, _BODY, _DEVICE_SETTINGS = "/U/0/USERID.BPB", "/U/0/S/PHYSDATA.BPB", "/U/0/S/UDEVSET.BPB"
_SET_UTC, _SET_LOCAL_TIME = 1, 3
_STAMP = 100
# Placeholders for what a study does not know. The manual lists them, as the band's METs may depend on them.
_AGE, _RESTING_HR, _FEMALE, _KILOGRAMS, _CENTIMETRES = 50, 60, 2, 70.0, 170.0
_VO2_MAX, _OCCASIONAL_TRAINING, _MOSTLY_SITTING, _SLEEP_GOAL_MINUTES = 35, 10, 1, 480


def is_set_up(band: Transfer) -> bool:
    user = band.get(_USER, private=True)
    return user is not None and Message(user).has(1)


def set_up(band: Transfer, visit: Visit) -> None:
    person, stamp = visit.settings.person, files.utc_stamp(visit.now())
    age = person.age or _AGE
    born = dt.datetime.fromtimestamp(visit.now(), dt.UTC).date() - dt.timedelta(days=(age + 0.5) * 365.25)
    body: dict[int, int | float | bytes] = {
        1: files.date_fields(born),
        2: _FEMALE,
        3: _KILOGRAMS,
        4: _CENTIMETRES,
        5: 220 - age,
        6: person.resting_hr or _RESTING_HR,
        10: _VO2_MAX,
        11: _OCCASIONAL_TRAINING,
        12: _MOSTLY_SITTING,
        17: _SLEEP_GOAL_MINUTES,
    }
    wrapped = b"".join(field(number, fields(value, stamp)) for number, value in body.items())
    band.put(_BODY, wrapped + field(_STAMP, stamp))
    # Last, as this file is the sign that set-up is complete.
    band.put(_USER, field(1, 2**64 - 1) + field(_STAMP, stamp))


def set_clock(band: Transfer, visit: Visit) -> None:
    """To UTC, since nobody knows what a change of zone does to the day's file. The band has no face."""
    band.query(_SET_UTC, files.utc_stamp(visit.now()))
    if band.query(_SET_LOCAL_TIME, files.moment_fields(visit.now()) + field(3, 0)) is None:
        raise BadReply("the band will not have its clock set")


def switch_heart_rate(band: Transfer, on: bool) -> None:
    settings = band.get(_DEVICE_SETTINGS, private=True)
    if settings is not None and (changed := _with(settings, (21, 1, 1), int(on))) != settings:
        band.put(_DEVICE_SETTINGS, changed)


def _with(data: bytes, path: tuple[int, ...], value: int) -> bytes:
    """The message with one nested field replaced, and all else kept."""
    message, (number, *inner) = Message(data), path
    if not inner:
        return message.without(number) + field(number, value)
    old = message.block(number) if message.has(number) else b""
    return message.without(number) + field(number, _with(old, tuple(inner), value))
