"""Keeping the watch as the study wants it: our logger, its duty cycle, a passkey and the wearer's zone."""

import base64
import datetime as dt
import functools
import json
import secrets
import zlib
from importlib import resources

from msgspec import Struct

from pacewire_agent.calendars import find_zone
from pacewire_agent.sources.ble.history.bangle.console import FROM_WATCH, Console
from pacewire_agent.sources.ble.history.driver import BadReply, Visit

_STORAGE = 'require("Storage")'
_LOGGER, _DRAFT, _CONFIG, _SETTINGS = (
    '"pacewire.boot.js"',
    '"pacewire.new"',
    '"pacewire.json"',
    '"setting.json"',
)
_PIECE_BYTES = 384
_RELOAD_SECONDS = 5.0


class Config(Struct):
    """The logger's file of settings."""

    log: int = 0  # drawn anew for a watch that has been wiped, whose files are numbered from 1 again
    every: int = -1


class Found(Struct):
    logger_crc: int
    running: bool
    config: Config
    battery_percent: float
    free_bytes: int


@functools.cache
def logger_source() -> bytes:
    lines = resources.files(__package__).joinpath("logger.js").read_bytes().splitlines()
    return b"\n".join(line for line in map(bytes.strip, lines) if line and not line.startswith(b"//"))


def bring_up_to_date(console: Console, visit: Visit) -> Found:
    found, crc = _look(console), zlib.crc32(logger_source())
    every = visit.settings.link.wearable_heart_rate_minutes
    changed = _change_settings(console, visit)
    if not found.config.log or found.config.every != every:
        config = json.dumps({"log": found.config.log or 1 + secrets.randbelow(10**9), "every": every})
        changed = console.ask(f"{_STORAGE}.writeJSON({_CONFIG},{config})||true", bool, noted_as="(configure)")
    if found.logger_crc != crc:
        _install(console, crc)
    elif found.running and not changed:
        return found
    console.ask("setTimeout(function(){load()},100)&&0", int)
    # What is sent while the interpreter restarts is lost.
    for _ in range(50):
        if visit.port.receive(FROM_WATCH, _RELOAD_SECONDS) is None:
            break
    found = _look(console)
    if not found.running or found.logger_crc != crc:
        raise BadReply("the logger does not start; the watch needs its Bootloader app")
    return found


def _look(console: Console) -> Found:
    members = (
        f'logger_crc:E.CRC32(t.read({_LOGGER})||""),running:!!global.PW,config:t.readJSON({_CONFIG},1)||{{}},'
        "battery_percent:E.getBattery(),free_bytes:t.getStats().freeBytes+t.getStats().trashBytes"
    )
    return console.ask(f"(function(t){{return{{{members}}}}})({_STORAGE})", Found, noted_as="(look)")


def _change_settings(console: Console, visit: Visit) -> bool:
    """Returns whether the watch's own settings had to change. They hold from the next load."""
    wanted: dict[str, object] = {}
    if visit.passkey is not None:
        wanted["passkey"] = f"{visit.passkey:06d}"
    if zone := visit.settings.person.timezone:
        offset = dt.datetime.fromtimestamp(visit.now(), find_zone(zone)).utcoffset()
        wanted["timezone"] = (offset or dt.timedelta()) / dt.timedelta(hours=1)
    body = (
        f"var o=t.readJSON({_SETTINGS},1)||{{}},c=false;for(var k in w)if(o[k]!=w[k]){{o[k]=w[k];c=true}}"
        f"if(c)t.writeJSON({_SETTINGS},o);return c"
    )
    expression = f"(function(t,w){{{body}}})({_STORAGE},{json.dumps(wanted)})"
    return console.ask(expression, bool, noted_as="(passkey and zone)")


def _install(console: Console, crc: int) -> None:
    """Under another name first: half a boot file would stop the watch from starting any app."""
    source = logger_source()
    for start in range(0, len(source), _PIECE_BYTES):
        piece = base64.b64encode(source[start : start + _PIECE_BYTES]).decode()
        write = f'{_STORAGE}.write({_DRAFT},atob("{piece}"),{start},{len(source)})||true'
        console.ask(write, bool, noted_as=f"(logger, from byte {start})")
    body = (
        f"if(E.CRC32(t.read({_DRAFT}))!={crc})return false;"
        f"t.write({_LOGGER},t.read({_DRAFT}));t.erase({_DRAFT});return true"
    )
    if not console.ask(f"(function(t){{{body}}})({_STORAGE})", bool):
        raise BadReply("the logger arrived damaged")
