"""The devices chosen with `pacewire-agent scan`, kept in the state folder."""

from collections.abc import Iterable
from pathlib import Path
from typing import Literal

import msgspec

from pacewire_agent.errors import InputError
from pacewire_agent.host.private_files import write_private
from pacewire_agent.protocol.wearables import Address
from pacewire_agent.sources.ble import DEVICES_FILE


class Device(msgspec.Struct, frozen=True, kw_only=True):
    address: Address
    name: str
    profiles: tuple[str, ...]
    paired: bool = False
    # Makers disagree on what cadence counts. A stride is two steps.
    cadence_unit: Literal["steps", "strides"] = "steps"
    adapter: str | None = None
    pairs_again: bool = False  # a lost key can be replaced with nobody there
    passkey: int | None = None

    @property
    def source_name(self) -> str:
        return "ble-" + self.address.replace(":", "").lower()

    @property
    def label(self) -> str:
        return f"{self.name} ({self.address})" if self.name else self.address

    def is_called(self, text: str) -> bool:
        return bool(text) and text.casefold() in (self.address.casefold(), self.name.casefold())


class _Chosen(msgspec.Struct):
    version: Literal[1]
    devices: list[Device]


def read_devices(state_dir: Path) -> list[Device]:
    path = state_dir / DEVICES_FILE
    try:
        return msgspec.json.decode(path.read_bytes(), type=_Chosen).devices
    except FileNotFoundError:
        return []
    except OSError as error:
        fix = "Run `pacewire-agent scan` as the agent's user, or give this file to that user."
        raise InputError.at(path, None, f"{error.strerror}.", fix) from None
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        problem = f"the list of devices is damaged or from a newer version ({error})."
        raise InputError.at(path, None, problem, "Delete it and run `pacewire-agent scan`.") from None


def write_devices(state_dir: Path, devices: Iterable[Device]) -> None:
    state_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
    content = msgspec.json.format(msgspec.json.encode(_Chosen(1, list(devices))))
    write_private(state_dir / DEVICES_FILE, content + b"\n")
