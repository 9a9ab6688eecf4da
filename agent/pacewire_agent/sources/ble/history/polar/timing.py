"""How wrong the band's clock was at each time that it showed. No I/O and no clock.

Its files do not say when it was set, stopped or restarted. So the Pi keeps that history in its cursor.
"""

from msgspec import Struct, structs

from pacewire_agent.sources.ble.history import drift
from pacewire_agent.sources.ble.history.drift import Reading, Stretch

_DAY_SECONDS = 86_400
# More than any band holds.
_REMEMBERED_SECONDS = 120 * _DAY_SECONDS
_MOST_STRETCHES = 200
_MOST_DRIFT_SECONDS = 900


class Timing(Struct, omit_defaults=True):
    past: list[Stretch] = []
    opened: Reading | None = None  # since when the clock has run without a break
    latest: Reading | None = None
    new_from: float = 0.0
    rate: float = 0.0
    # A reading after which the clock was to be set. A cut leaves it open whether it was.
    setting: Reading | None = None

    def note(self, reading: Reading) -> None:
        if self.setting:
            expected = self.rate * (reading.true - self.setting.true)
            if abs(reading.error - expected) < abs(reading.error - expected - self.setting.error):
                self.note_set(self.setting)
            self.setting = None
        if self.opened is None or self.latest is None:
            # All that a band holds at first sight is taken to have been as wrong as it is now.
            self.past = [Stretch(0, reading.shown, reading, 0)]
            self.opened = reading
        elif drift.is_drift(self.latest, reading):
            self.rate = drift.usual_rate(self.opened, reading, self.rate)
        else:
            self._note_break(self.opened, self.latest, reading)
            self.opened = reading
        self.latest = reading

    def note_set(self, reading: Reading) -> None:
        """The clock was put right just after this reading."""
        opened, put_right = self.opened or reading, Reading(reading.true, reading.true)
        self._close(self._running(opened, reading))
        # Minutes that a fast clock now shows twice keep the dates that they were delivered under.
        self.new_from = 60 * (reading.shown // 60 + 1) if abs(reading.error) < _MOST_DRIFT_SECONDS else 0
        self.opened = self.latest = put_right
        self.setting = None

    def true_minute(self, shown_minute: int) -> int | None:
        """None for a time that the clock showed at no known moment."""
        assert self.opened and self.latest
        start = 60 * shown_minute
        for stretch in (self._running(self.opened, self.latest), *reversed(self.past)):
            if stretch.first < start + 60 and start <= stretch.last:
                return stretch.true_minute(start + 30)
        return None

    def _running(self, opened: Reading, reading: Reading) -> Stretch:
        return structs.replace(drift.between(opened, reading), first=max(opened.shown, self.new_from))

    def _note_break(self, opened: Reading, latest: Reading, reading: Reading) -> None:
        self._close(self._running(opened, latest))
        self.new_from = 0
        away = reading.true - latest.true
        # A clock that began again in a far year leaves files of its own, so both sides of the break can be
        # dated. One that only stood still for a while does not show when, and the time between has no dates.
        if reading.shown < latest.shown - 2 * _DAY_SECONDS - away:
            self._close(Stretch(latest.shown, latest.shown + away, latest, self.rate))
            self._close(Stretch(reading.shown - away, reading.shown, reading, self.rate))

    def _close(self, stretch: Stretch) -> None:
        recent = (old for old in self.past if stretch.anchor.true - old.anchor.true < _REMEMBERED_SECONDS)
        self.past = [*recent, stretch][-_MOST_STRETCHES:]
