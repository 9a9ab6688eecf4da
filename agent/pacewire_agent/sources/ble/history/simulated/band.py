"""A Polar band as its documents describe it."""

import datetime as dt
import struct
from dataclasses import dataclass, field
from itertools import groupby

from pacewire_agent.minutes import MISSING, Channel, Recording, SleepState
from pacewire_agent.sources.ble.history.polar import files, protobuf, transfer
from pacewire_agent.sources.ble.history.polar.protobuf import Message, fields
from pacewire_agent.sources.ble.history.simulated.wearable import Wearable
from pacewire_agent.sources.ble.profiles import battery

IDENTIFIER = "0A1B2C3D"
_CLASSES, _NOT_WORN = (2, 3, 4, 6), 8
_TIMER, _LIGHT_SLEEP, _AWAKE = 3, -5, -2
_USER, _SETTINGS = "/U/0/USERID.BPB", "/U/0/S/UDEVSET.BPB"
_PACKET_BYTES = 495


@dataclass
class _Day:
    """By the minutes of the band's own clock."""

    steps: list[int] = field(default_factory=list)
    mets: list[float] = field(default_factory=list)
    classes: list[int] = field(default_factory=list)


class Band(Wearable):
    name = f"Polar Loop {IDENTIFIER}"
    services = {  # noqa: RUF012
        transfer.SERVICE: {
            transfer.REQUESTS: "write notify",
            transfer.DEVICE_NOTICES: "notify",
            transfer.HOST_NOTICES: "write",
        },
        battery.PROFILE.service: {battery.PROFILE.characteristic: "read"},
    }

    def __init__(self, life: Recording, now: float, gain_a_day: float = 0.0) -> None:
        super().__init__(life, now, gain_a_day)
        self.files = {_SETTINGS: protobuf.field(21, fields(fields(0)))}
        self.notices: list[bytes] = []
        self.battery_percent = 80
        self._days: dict[int, _Day] = {}
        self._unwritten: set[int] = set()
        self._night: list[tuple[float, int]] = []
        self._request = b""

    def live(self, minute: int) -> None:
        if _USER not in self.files:
            return
        number, slot = divmod(int(self.shown // 60), 1440)
        day = self._days.setdefault(number, _Day())
        if (skipped := slot + 1 - len(day.steps)) > 0:
            day.steps += [0] * skipped
            day.mets += [1.0] * skipped
            day.classes += (day.classes[-1:] or [_NOT_WORN]) * skipped
        day.steps[slot] += self.lived(Channel.STEPS, minute, 0)
        day.mets[slot] = self.lived(Channel.METS, minute, 10) / 10
        level = _CLASSES[self.lived(Channel.INTENSITY, minute, 0)]
        day.classes[slot] = level if self.is_worn(minute) else _NOT_WORN
        self._unwritten.add(number)
        if slot % 5 == 0 and (bpm := self.lived(Channel.HEART_RATE, minute)) != MISSING:
            self._note_rate(number, slot, bpm)
        self._note_sleep(self.lived(Channel.SLEEP, minute, SleepState.UP))

    def read(self, characteristic: str) -> bytes:
        return bytes([self.battery_percent])

    def write(self, characteristic: str, packet: bytes) -> None:
        kind = packet[0] >> 1 & 3
        self._request = (self._request if packet[0] & 1 else b"") + packet[1:]
        if kind == 0:
            self.outbox.clear()
        elif kind == 1 and characteristic == transfer.HOST_NOTICES:
            self.notices.append(self._request)
        elif kind == 1:
            self.reply(self.answer(self._request))

    def reply(self, answer: bytes | int) -> None:
        status = isinstance(answer, int) and [struct.pack("<BH", 0, answer)]
        for packet in status or transfer.packets(bytes(answer), _PACKET_BYTES):
            self.outbox.append((transfer.REQUESTS, packet))

    def answer(self, request: bytes) -> bytes | int:
        """What was asked for, or a status."""
        head = int.from_bytes(request[:2], "little")
        if head >= 0x8000:
            return self._query(head - 0x8000, request[2:])
        operation = Message(request[2 : 2 + head])
        command, path = operation.number(1), operation.block(2).decode()
        if command == transfer.PUT:
            self.files[path] = request[2 + head :]
            return 0
        within = [each for each in self.files if each == path or (path[-1] == "/" and each.startswith(path))]
        if not within:
            return transfer.NO_SUCH_FILE
        if command == transfer.REMOVE:
            self.files = {each: content for each, content in self.files.items() if each not in within}
            return 0
        if path in self.files:
            return self.files[path]
        sizes = {"".join(each[len(path) :].partition("/")[:2]): len(self.files[each]) for each in within}
        return b"".join(protobuf.field(1, fields(name.encode(), size)) for name, size in sizes.items())

    def _query(self, number: int, parameters: bytes) -> bytes | int:
        if number == 13:
            self.files |= {f"{_folder(day)}ACT/ASAMPL0.BPB": self._activity(day) for day in self._unwritten}
            self._unwritten.clear()
        elif number == 3:
            self.set_clock(files.read_clock(parameters))
        elif number == 4:
            return files.moment_fields(self.shown) + protobuf.field(3, 0)
        elif number == 5:
            return fields(4096, 3840, 3840 - sum(1 + len(each) // 4096 for each in self.files.values()))
        return 0 if number in (1, 3, 13) else transfer.NOT_IMPLEMENTED

    def _activity(self, number: int) -> bytes:
        day, midnight = self._days[number], 86_400 * number
        content = fields(_stamp(midnight), fields(0, 0, 30, 0), fields(0, 1, 0, 0))
        for hour in range(0, len(day.steps), 60):
            halves = [met for met in day.mets[hour : hour + 60] for _ in range(2)]
            content += protobuf.field(4, struct.pack(f"<{len(halves)}f", *halves))
            content += protobuf.field(5, protobuf.packed(day.steps[hour : hour + 60]))
        for level, run in groupby(enumerate(day.classes), lambda each: each[1]):
            content += protobuf.field(7, fields(level, _stamp(midnight + 60 * next(run)[0])))
        return content + protobuf.field(12, IDENTIFIER.encode())

    def _note_rate(self, number: int, slot: int, bpm: int) -> None:
        if Message(self.files[_SETTINGS]).message(21).message(1).number(1):
            path, group = f"/U/0/AUTOS/AUTOS{number % 1000:03d}.BPB", fields(slot // 60, slot % 60, 30)
            content = self.files.get(path) or fields(files.date_fields(_date(number)))
            self.files[path] = content + protobuf.field(2, fields(_TIMER, group, protobuf.packed([bpm])))

    def _note_sleep(self, state: int) -> None:
        if state != SleepState.UP:
            self._night.append((self.shown - 30, _LIGHT_SLEEP if state == SleepState.ASLEEP else _AWAKE))
        elif self._night:
            start, path = self._night[0][0], f"{_folder(int(self.shown // 86_400))}SLEEP/SLEEPRES.BPB"
            content = fields(_stamp(round(start)), _stamp(round(start) + 60 * len(self._night)))
            for phase, run in groupby(enumerate(self._night), lambda each: each[1][1]):
                content += protobuf.field(5, fields(60 * next(run)[0], phase))
            self.files.setdefault(path, content)
            self._night = []


def _date(number: int) -> dt.date:
    return dt.date(1970, 1, 1) + dt.timedelta(number)


def _folder(number: int) -> str:
    return f"/U/0/{_date(number):%Y%m%d}/"


def _stamp(seconds: float) -> bytes:
    return files.moment_fields(seconds) + protobuf.field(4, 0)
