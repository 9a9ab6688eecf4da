"""Which of the study's addresses to try, in order. One is kept only once the server has answered there."""

import ipaddress
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import msgspec
from msgspec import Struct, structs

from pacewire_agent.host import clock
from pacewire_agent.host.private_files import write_private
from pacewire_agent.protocol.addresses import Addresses, Route, join_address
from pacewire_agent.protocol.enrolment import Broker

FILE = "addresses.json"
_HTTPS_PORT = 443
# A blocked address costs a wait and some bytes at every contact, so after a few it goes last for a day.
_FAILURES_BEFORE_REST = 3
_REST_SECONDS = 86_400


class _Saved(Struct, frozen=True, kw_only=True):
    enrolled: tuple[str, str]  # the login and address of the file that the rest was learnt under
    home: str
    leaving: bool = False  # the study has moved on from `home`
    known: Addresses = Addresses()
    failures: dict[str, int] = {}
    resting_since: dict[str, float] = {}


class AddressBook:
    """With no folder, it remembers nothing between processes."""

    def __init__(self, broker: Broker, state_dir: Path | None = None) -> None:
        self._broker, self._path = broker, state_dir and state_dir / FILE
        own = join_address(broker.host, broker.port)
        self._saved, self._in_use = _Saved(enrolled=(broker.login, own), home=own), own
        with suppress(OSError, msgspec.DecodeError, UnicodeDecodeError):
            saved = msgspec.json.decode(self._path.read_bytes(), type=_Saved) if self._path else self._saved
            self._saved = saved if saved.enrolled == self._saved.enrolled else self._saved

    def in_order(self) -> list[str]:
        saved, broker = self._saved, self._broker
        listed = [self._wanted, saved.home, *saved.known.current, saved.enrolled[1], *broker.others]
        # So that a Pi whose first network blocks the broker's port gets through, with nothing in its file.
        if not _is_loopback(broker.host):
            listed.append(join_address(broker.host, _HTTPS_PORT))
        return sorted(dict.fromkeys(listed), key=self._is_resting)

    def note_connected(self, address: str) -> None:
        self._in_use = address

    def note_answered(self, failed: Sequence[str]) -> None:
        """The server has answered at the address in use, so those that `failed` just before are at fault."""
        saved, address = self._saved, self._in_use
        failures = saved.failures | {each: saved.failures.get(each, 0) + 1 for each in failed}
        tired = [each for each in failed if failures[each] >= _FAILURES_BEFORE_REST]
        resting = saved.resting_since | dict.fromkeys(tired, clock.now())
        failures.pop(address, None)
        resting.pop(address, None)
        arrived = {"home": address, "leaving": False} if address == self._wanted else {}
        self._save(failures=failures, resting_since=resting, **arrived)

    def note_silent(self) -> None:
        """A broker answered, but no server behind it: perhaps one that was left running after a move."""
        self._save(resting_since=self._saved.resting_since | {self._in_use: clock.now()})

    def route(self) -> Route:
        listed = self._saved.known.listed
        return Route(self._saved.known.mark, listed.index(self._in_use) if self._in_use in listed else None)

    def learn(self, addresses: Addresses) -> bool:
        """Returns whether there is a new one to move to."""
        saved, before = self._saved, self._wanted
        # An address that the study never had was put in the file by hand, and for a reason.
        given = saved.leaving or saved.home in (*addresses.earlier, *saved.known.listed)
        leaving = given and bool(addresses.current) and saved.home != addresses.current[0]
        self._save(known=addresses, leaving=leaving, failures={}, resting_since={})
        return self._wanted != before

    @property
    def _wanted(self) -> str:
        return self._saved.known.current[0] if self._saved.leaving else self._saved.home

    def _is_resting(self, address: str) -> bool:
        since = self._saved.resting_since.get(address)
        return since is not None and 0 <= clock.now() - since < _REST_SECONDS

    def _save(self, **changes: object) -> None:
        if (new := structs.replace(self._saved, **changes)) != self._saved:
            self._saved = new
            with suppress(OSError):  # a full disk must not end the contact that reports it
                if self._path and self._path.parent.is_dir():
                    write_private(self._path, msgspec.json.encode(new))


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
