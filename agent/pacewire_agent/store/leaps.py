"""Leaps forward in the time of a source that goes by this Pi's clock.

Days switched off and a clock gone wrong look alike, until the clock comes back or the server, which defers
days in the future, takes one from beyond the leap.
"""

from msgspec import Struct

from pacewire_agent.calendars import utc_datetime
from pacewire_agent.protocol.messages import Kind, date_key
from pacewire_agent.store.database import Database, Fact

LEAP_MINUTES = 1440
# A time that has stood for this long is believed without the server's word.
_DOUBT_MINUTES = 30 * 1440


class Leap(Struct, frozen=True):
    from_minute: int
    to_minute: int


_LEAPS = Fact[dict[str, Leap]]("leaps", dict[str, Leap], {})


class Leaps:
    def __init__(self, db: Database) -> None:
        self._db = db

    def note(self, source: str, leap: Leap) -> None:
        self._db.set(_LEAPS, {**self._db.get(_LEAPS), source: leap})

    def doubtful(self) -> dict[str, Leap]:
        """Each source's last leap, unless it has been borne out."""
        return {name: leap for name, leap in self._db.get(_LEAPS).items() if not self._borne_out(name, leap)}

    def undo(self, source: str, back_to_minute: int) -> Leap | None:
        """The doubtful leap that going back to that minute undoes, if any. It is then forgotten."""
        leap = self.doubtful().get(source)
        if leap is None or not leap.from_minute - LEAP_MINUTES <= back_to_minute < leap.to_minute:
            return None
        self._db.set(_LEAPS, {name: other for name, other in self._db.get(_LEAPS).items() if name != source})
        return leap

    def _borne_out(self, source: str, leap: Leap) -> bool:
        sql = "SELECT 1 FROM sources WHERE name = ? AND synced_through > ?"
        if self._db.run(sql, [source, leap.to_minute + _DOUBT_MINUTES]):
            return True
        sql = "SELECT 1 FROM outbox WHERE kind = ? AND key >= ? AND stored_revision LIMIT 1"
        return bool(self._db.run(sql, [Kind.DAYS, date_key(utc_datetime(leap.to_minute).date())]))
