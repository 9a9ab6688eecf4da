"""The addresses that Pis have been given. A Pi in a home knows no better, so each is served until retired.

They are listed beside the keys, so that they outlive a lost certificate and an older backup.
"""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import sqlalchemy as sa

from pacewire.store.hosted import IS_HOSTED
from pacewire.store.schema import utc_now
from pacewire.store.tables import devices
from pacewire.study import audit
from pacewire.study.folder import KEYS_FOLDER, Study
from pacewire.study.settings import StudySettings, is_loopback
from pacewire_agent.errors import InputError
from pacewire_agent.host.private_files import write_private
from pacewire_agent.protocol.addresses import MOST_ADDRESSES, Addresses, join_address, split_address

ADDRESS_COLUMNS = {
    "address": "Where Pis can reach the study.",
    "use": "main, fallback, or earlier: served until it is retired.",
    "pis": "Pis that were given it, or last said that they use it.",
    "pis_unknown": "Pis enrolled under release 0.1.0 that may use it, and have not said.",
}
_FILE = "addresses"


def main_address(settings: StudySettings) -> str:
    return join_address(settings.host, settings.broker.port)


def current_addresses(settings: StudySettings) -> tuple[str, ...]:
    """The broker's own, its others, and the pages', which pass a Pi on to it."""
    found, web = [main_address(settings), *settings.broker.other_addresses], settings.web
    with suppress(ValueError):
        if (public := urlsplit(web.public_url)).scheme == "https":
            found += filter(_is_address, [join_address(public.hostname or "", public.port or 443)])
    if (web.https and settings.local_only) or not is_loopback(web.address):
        found.append(join_address(settings.host, web.port))
    return tuple(dict.fromkeys(found))[:MOST_ADDRESSES]


def earlier_addresses(study: Study) -> list[str]:
    main = main_address(study.settings)
    return [address for address in _given(study) if address != main]


def study_addresses(study: Study) -> Addresses:
    return Addresses(current_addresses(study.settings), tuple(earlier_addresses(study)[-MOST_ADDRESSES:]))


def earlier_ports(study: Study) -> list[int]:
    ports = {split_address(address)[1] for address in earlier_addresses(study)}
    return sorted(ports - {study.settings.broker.port})


def note_given(study: Study) -> None:
    """A Pi may hold the main address from now on."""
    given, settings = _given(study), study.settings
    if not _path(study).exists():  # release 0.1.0 kept earlier hosts only in the certificate
        hosts = [host for host in study.certificates.hosts() if not is_loopback(host)]
        given = [join_address(host, settings.broker.port) for host in hosts]
    elif main_address(settings) in given:
        return
    _write(study, [*given, main_address(settings)])


def keep_addresses(study: Study, *, renew: bool = False) -> bool:
    """Note the main one if there are Pis, and have the certificate name them all. True if it was renewed."""
    with study.store.reading() as db:
        if db.scalar(sa.select(devices.c.id).where(~IS_HOSTED).limit(1)):
            note_given(study)
    hosts = [split_address(each)[0] for each in (*current_addresses(study.settings), *_given(study))]
    if renew:
        study.certificates.renew(study.settings.host, hosts)
    return renew or study.certificates.renew_if_due(study.settings.host, utc_now(), hosts)


def address_use(study: Study) -> list[dict[str, Any]]:
    """Rows of `ADDRESS_COLUMNS`."""
    in_use = sa.select(devices.c.address, sa.func.count()).where(devices.c.revoked_at.is_(None), ~IS_HOSTED)
    with study.whole.store.reading() as db:
        counts = {row[0]: row[1] for row in db.execute(in_use.group_by(devices.c.address))}
    main, *fallbacks = current_addresses(study.settings)
    uses = (
        {main: "main"}
        | dict.fromkeys(fallbacks, "fallback")
        | dict.fromkeys(earlier_addresses(study), "earlier")
    )
    unknown = counts.get(None, 0)
    return [
        {
            "address": each,
            "use": use,
            "pis": counts.get(each, 0),
            "pis_unknown": unknown * (use != "fallback"),
        }
        for each, use in uses.items()
    ]


def pis_left_behind(study: Study) -> dict[str, int]:
    """Each earlier address that Pis may still need, with how many."""
    if not earlier_addresses(study):
        return {}
    rows = (row for row in address_use(study) if row["use"] == "earlier")
    return {row["address"]: count for row in rows if (count := row["pis"] + row["pis_unknown"])}


def move_warnings(study: Study) -> list[str]:
    return [
        f"Up to {count} Pi(s) still use {address}. The server goes on answering there, so keep that name and "
        "port open until `pacewire addresses` shows none. A Pi with release 0.1.0 moves only with a new file."
        for address, count in pis_left_behind(study).items()
    ]


def retire(study: Study, address: str, *, actor: str, force: bool = False) -> None:
    """Stop serving an earlier address, from the server's next start."""
    if address not in earlier_addresses(study):
        raise InputError(f"{address!r} is not an earlier address.", "`pacewire addresses` lists them.")
    if (count := pis_left_behind(study).get(address)) and not force:
        raise InputError(
            f"Up to {count} Pi(s) still use {address}, and could be cut off.",
            "Wait for them to move, or add --force and give them new files.",
        )
    with study.store.writing() as db:
        audit.record(db, actor, "retire-address", detail=address)
        _write(study, (each for each in _given(study) if each != address))


def _path(study: Study) -> Path:
    return study.folder / KEYS_FOLDER / _FILE


def _given(study: Study) -> list[str]:
    text = path.read_text(errors="replace") if (path := _path(study)).exists() else ""
    return list(filter(_is_address, text.split()))


def _is_address(text: str) -> bool:
    """Every status needs the list, so one slip must not stop them all."""
    try:
        split_address(text)
    except ValueError:
        return False
    return text.isascii()


def _write(study: Study, addresses: Iterable[str]) -> None:
    write_private(_path(study), "".join(f"{address}\n" for address in dict.fromkeys(addresses)).encode())
