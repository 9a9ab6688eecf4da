"""All that a stock Raspberry Pi OS card needs to become one person's Pi, as a zip for its boot partition.

It is made as it is sent, so that the Wi-Fi passwords in it touch no disk here.
"""

import io
import secrets
import zipfile
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

from pacewire import __version__
from pacewire.participants.agent_settings import settings_for
from pacewire.participants.enrolment import enrolment_text, file_name
from pacewire.releases.keys import PUBLIC_KEY_FILE
from pacewire.releases.shelf import Held, held_releases, release_key, wheel_path
from pacewire.study import Study
from pacewire_agent.card import wifi as wifi_file
from pacewire_agent.errors import InputError
from pacewire_agent.host.signs import METERED_FILE
from pacewire_agent.protocol.releases import version_numbers
from pacewire_agent.protocol.updates import DEFAULT_TARGET, Wheel, digest, pi_files_in

Member = tuple[str, bytes]

# `bootcmd` runs at every boot, where `runcmd` would not run again after a power cut.
_USER_DATA = """#cloud-config
hostname: pacewire
manage_etc_hosts: true
users: []
ssh_pwauth: false
bootcmd:
  - - sh
    - -c
    - >-
      start=/boot/firmware/pacewire/first-boot;
      [ ! -e $start ] || systemd-run --no-block --unit=pacewire-first-boot
      --property=RequiresMountsFor=/boot/firmware bash $start
"""
# Wi-Fi has a file of its own, since cloud-init would keep copies of its passwords.
_NETWORK_CONFIG = """network:
  version: 2
  renderer: NetworkManager
  ethernets:
    eth0:
      dhcp4: true
      optional: true
"""
# The Pi replaces or deletes this. It is all that can explain a card on which nothing of ours ever ran.
_NOT_STARTED = """Pacewire is not installed on this card yet.
Put the card in the Pi, and leave it on for half an hour. If this note is still here after that, write
Raspberry Pi OS Lite (64-bit, trixie or later) to the card again. Then copy the bundle's files straight
onto the drive named bootfs, and not into a folder.
"""


def release_for_new_cards(study: Study) -> tuple[Held, tuple[Wheel, ...]]:
    """The newest that is past being tried on some Pis: offered to all, or no newer than this server."""
    usable = [(held, wheels) for held in held_releases(study) if held.whole and (wheels := _for_trixie(held))]
    if not usable:
        raise InputError(
            "The server does not hold the Pi's software yet.",
            "An administrator gets it once, with `pacewire release fetch`.",
        )
    own = version_numbers(__version__)
    settled = (pair for pair in usable if pair[0].for_all or version_numbers(pair[0].release.version) <= own)
    return next(settled, usable[-1])


def bundle(study: Study, participant: str, wifi: wifi_file.Wifi | None, *, actor: str) -> Iterator[bytes]:
    """The zip's bytes. Whatever is wrong is raised here, before any is sent."""
    _, wheels = release_for_new_cards(study)
    # cloud-init takes a card's files once for each ID. Raspberry Pi OS spells the name in its own way.
    instance = f"pacewire-{secrets.token_hex(4)}"
    top = {
        "meta-data": f"dsmode: local\ninstance_id: {instance}\ninstance-id: {instance}\n",
        "user-data": _USER_DATA,
        "network-config": _NETWORK_CONFIG,
        "pacewire-problem.txt": _NOT_STARTED,
        file_name(participant): enrolment_text(study, participant, actor=actor),
        **({wifi_file.FILE_NAME: wifi.text()} if wifi else {}),
    }
    marks = [(METERED_FILE, b"")] if settings_for(study, participant).link.metered else []
    with study.store.reading() as db:
        marks += [(PUBLIC_KEY_FILE, f"{key}\n".encode())] if (key := release_key(db)) else []

    def members() -> Iterator[Member]:
        yield from ((name, text.encode()) for name, text in top.items())
        sums = []
        for name, content in chain(marks, _software(study, wheels)):
            sums.append(f"{digest(content)}  {name}\n")
            yield f"pacewire/{name}", content
        yield "pacewire/SHA256SUMS", "".join(sums).encode()

    return _zipped(members())


def _for_trixie(held: Held) -> tuple[Wheel, ...] | None:
    targets, python = held.release.targets, DEFAULT_TARGET.split("-")[0]
    others = (wheels for target, wheels in targets.items() if target.startswith(f"{python}-"))
    return targets.get(DEFAULT_TARGET) or next(others, None)


def _software(study: Study, wheels: Iterable[Wheel]) -> Iterator[Member]:
    """The wheels, and the installer that belongs to them."""
    for wheel in wheels:
        name, content = wheel.unpacked(wheel_path(study.folder, wheel.sha256).read_bytes())
        yield f"wheels/{name}", content
        for script, text in pi_files_in(content).items():
            yield script if script == "first-boot" else f"deploy/{script}", text


class _Pipe(io.RawIOBase):
    def __init__(self) -> None:
        self.written: list[bytes] = []

    def write(self, content: Any) -> int:
        self.written.append(bytes(content))
        return len(self.written[-1])


def _zipped(members: Iterable[Member]) -> Iterator[bytes]:
    pipe = _Pipe()
    # Some unpackers cannot read a stored member whose size comes after it, so all are deflated, lightly.
    with zipfile.ZipFile(pipe, "w", zipfile.ZIP_DEFLATED, compresslevel=0) as archive:
        for name, content in members:
            archive.writestr(name, content)
            yield b"".join(pipe.written)
            pipe.written.clear()
    yield b"".join(pipe.written)
