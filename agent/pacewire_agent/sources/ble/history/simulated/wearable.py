"""What every simulated wearable has: a wearer, a clock that drifts, and a link with no radio."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Mapping

from pacewire_agent.minutes import MISSING, Channel, Recording
from pacewire_agent.sources.ble.history.driver import LinkLost


class Wearable(ABC):
    """Its wearer lives through a recording. Each minute's steps are taken in the middle of that minute."""

    name: str
    services: Mapping[str, Mapping[str, str]]  # each characteristic's use: "notify", "write", both or "read"

    def __init__(self, life: Recording, now: float, gain_a_day: float = 0.0) -> None:
        self.life, self.now = life, now
        self.outbox: deque[tuple[str, bytes]] = deque()  # notifications not yet sent
        self._rate = gain_a_day / 86_400
        self._set_at = self._set_to = now

    @property
    def shown(self) -> float:
        return self._set_to + (self.now - self._set_at) * (1 + self._rate)

    def set_clock(self, shown: float) -> None:
        self._set_at, self._set_to = self.now, shown

    def live_until(self, true_seconds: float) -> None:
        for minute in range(int((self.now + 30) // 60), int((true_seconds + 30) // 60)):
            self.pass_time(60 * minute + 30)
            self.live(minute)
        self.pass_time(max(true_seconds, self.now))

    def pass_time(self, true_seconds: float) -> None:
        self.now = true_seconds

    def lived(self, channel: Channel, minute: int, default: int = MISSING) -> int:
        series = self.life.channels.get(channel)
        if series is None or not series.first_minute <= minute < series.end_minute:
            return default
        value = int(series.values[minute - series.first_minute])
        return default if value == MISSING else value

    def is_worn(self, minute: int) -> bool:
        return bool(self.lived(Channel.WORN, minute, 1) or self.lived(Channel.STEPS, minute, 0))

    @abstractmethod
    def live(self, minute: int) -> None: ...

    @abstractmethod
    def write(self, characteristic: str, packet: bytes) -> None: ...

    def read(self, characteristic: str) -> bytes | None:
        return None

    def disconnect(self) -> None:
        self.outbox.clear()


class DirectPort:
    """A link that is cut after `packets` notifications, if that is given."""

    def __init__(self, wearable: Wearable, packets: float = float("inf")) -> None:
        self._wearable, self._packets_left = wearable, packets
        wearable.disconnect()

    def subscribe(self, characteristic: str) -> None:
        self._check()

    def receive(self, characteristic: str, seconds: float) -> bytes | None:
        self._check()
        if not self._wearable.outbox:
            return None
        self._packets_left -= 1
        return self._wearable.outbox.popleft()[1]

    def write(self, characteristic: str, packet: bytes) -> None:
        self._check()
        self._wearable.write(characteristic, packet)

    def read(self, characteristic: str) -> bytes | None:
        self._check()
        return self._wearable.read(characteristic)

    def _check(self) -> None:
        if self._packets_left <= 0:
            raise LinkLost
