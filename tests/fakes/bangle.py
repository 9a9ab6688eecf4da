"""A stand-in Bangle.js 2 whose console runs real JavaScript, in QuickJS. It serves any kind of link."""

import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import quickjs

from pacewire_agent.minutes import Channel
from pacewire_agent.sources.ble.history.simulated.wearable import Wearable

UART, WRITE, NOTIFY = (f"6e40000{n}-b5a3-f393-e0a9-e50e24dcca9e" for n in (1, 2, 3))
PACKET_BYTES = 128
# QuickJS must always be entered from the one thread.
INTERPRETER = ThreadPoolExecutor(1)


class Bangle(Wearable):
    name = "Bangle.js 5e7a"
    services = {UART: {WRITE: "write", NOTIFY: "notify"}}  # noqa: RUF012

    def __init__(self, life, now, gain_a_day=0.0):
        super().__init__(life, now, gain_a_day)
        self._context = INTERPRETER.submit(quickjs.Context).result()
        self._script, self._line = [Path(__file__).with_name("espruino.js").read_text()], b""
        self.js(f"watch.time = {now}; require('Storage').writeJSON('setting.json', {{ble: true}})")

    def js(self, code=""):
        """The wearer's life is gathered, and run only when something depends on it."""
        script, self._script = ";".join([*self._script, f"JSON.stringify([eval({json.dumps(code)})])"]), []
        return json.loads(INTERPRETER.submit(self._context.eval, script).result())[0]

    shown = property(lambda self: self.js("watch.time"))
    logs = property(lambda self: dict(self.js("[...watch.appended]")))

    @property
    def passkey(self):
        return int(passkey) if (passkey := self.js("watch.passkey")) else None

    def set_clock(self, shown):
        self.js(f"setTime({shown})")

    def pass_time(self, true_seconds):
        self._script.append(f"watch.run({(true_seconds - self.now) * (1 + self._rate)})")
        self.now = true_seconds

    def live(self, minute):
        steps, bpm = self.lived(Channel.STEPS, minute, 0), self.lived(Channel.HEART_RATE, minute)
        self._script.append(f"watch.live({steps},{bpm},{int(self.is_worn(minute))})")

    def switch_app(self):
        self.js("load()")

    def reboot(self):
        """With no warning to the logger. The clock runs on."""
        self.js("watch.steps = 0; watch.start()")

    def go_flat(self, seconds):
        self.js("watch.stop()")
        self.live_until(self.now + seconds)
        self.js("watch.time = watch.steps = 0; watch.start()")

    def write(self, characteristic, packet):
        assert characteristic == WRITE and len(packet) <= 20
        *lines, self._line = (self._line + packet).rpartition(b"\x03")[2].split(b"\n")
        for line in lines:
            assert line.startswith(b"\x10")
            self.say(self.js(f"watch.type({json.dumps(line[1:].decode())})").encode("latin-1"))
            if b"load()" in line:
                self.js("watch.run(0.1); watch.time -= 0.1")

    def say(self, printed):
        """Among another app's output and the signs that pause and resume the host."""
        text = b'\x13{"t":"status","owner":"Ada"}\r\n\x11' + printed + b">"
        self.outbox.extend((NOTIFY, text[at : at + PACKET_BYTES]) for at in range(0, len(text), PACKET_BYTES))
