"""Checking each link in the chain, from the wearable to the server's receipt."""

import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path

from pacewire_agent.agent.causes import now_minute
from pacewire_agent.calendars import utc_datetime
from pacewire_agent.errors import LinkError, PacewireError
from pacewire_agent.host import clock
from pacewire_agent.protocol.enrolment import Enrolment
from pacewire_agent.sources.base import Check, SourceContext
from pacewire_agent.sources.live import FAMILIES
from pacewire_agent.store import AgentStore
from pacewire_agent.store.database import DATABASE_NAME, STORE_ID
from pacewire_agent.store.facts import LINK_LOG, SETTINGS
from pacewire_agent.store.folder import StateFolder
from pacewire_agent.store.upkeep import LOW_DISK_BYTES
from pacewire_agent.uplink import Uplink
from pacewire_agent.uplink.addresses import AddressBook
from pacewire_agent.uplink.exchange import Exchange

_KERNEL_TRIAL = "import numba; assert numba.njit(lambda n: n + 1)(1) == 2"


def examine(folder: StateFolder, config_path: Path | None) -> Iterator[Check]:
    yield _check_clock()
    yield _check_disk(folder.path)
    yield from _tried("database", lambda: [_check_database(folder)])
    yield _check_kernels()
    try:
        enrolment = folder.enrolment(config_path)
    except PacewireError as error:
        yield Check("enrolment", False, error.problem, error.fix)
        return
    if folder.wiped:
        yield Check("enrolment", False, "The study has erased this participant.", "Use a new enrolment file.")
        return
    yield Check("enrolment", True, f"Participant {enrolment.participant}.")
    running = folder.running
    fix = "" if running else "Start it: `sudo systemctl start pacewire-agent`, or `pacewire-agent run`."
    yield Check("agent", running, "It is running." if running else "It is not running.", fix)
    yield from _check_sources(folder, enrolment)
    yield from _tried("server", lambda: _check_server(folder, enrolment, running))


def _tried(name: str, checks: Callable[[], list[Check]]) -> list[Check]:
    try:
        return checks()
    except PacewireError as error:
        return [Check(name, False, error.problem, error.fix)]


def _check_clock() -> Check:
    reading = f"It reads {utc_datetime(now_minute()):%Y-%m-%d %H:%M} UTC"
    if clock.is_set():
        return Check("clock", True, f"{reading}.")
    return Check("clock", False, f"{reading} and has not been set.", "Connect to a network that allows NTP.")


def _check_disk(path: Path) -> Check:
    free = shutil.disk_usage(next(p for p in (path, *path.absolute().parents) if p.exists())).free
    enough = free >= LOW_DISK_BYTES
    return Check("disk", enough, f"{free / 1e6:,.0f} MB are free.", "" if enough else "Free some space.")


def _check_database(folder: StateFolder) -> Check:
    if not (folder.path / DATABASE_NAME).exists():
        return Check("database", True, "There is none yet.")
    with closing(AgentStore(folder.path)) as store:
        store.db.verify()
        return Check("database", True, f"It is sound, and {store.outbox.backlog()} records await a receipt.")


def _check_kernels() -> Check:
    trial = subprocess.run([sys.executable, "-P", "-c", _KERNEL_TRIAL], capture_output=True, text=True)
    if trial.returncode == 0:
        return Check("measures", True, "numba compiles and runs.")
    reason = (trial.stderr.strip().splitlines() or [f"status {trial.returncode}"])[-1]
    return Check("measures", False, f"numba fails: {reason}", "Install the agent again, on a 64-bit system.")


def _check_sources(folder: StateFolder, enrolment: Enrolment) -> Iterator[Check]:
    context = SourceContext(state_dir=folder.path, settings=enrolment.settings, google=enrolment.google)
    found = False
    for family in FAMILIES:
        try:
            for source in family.open_sources(context):
                found = True
                with closing(source):
                    yield from source.check()
        except PacewireError as error:
            found = True
            yield Check("source", False, error.problem, error.fix)
    if not found:
        fix = "Run `pacewire-agent link` for a Fitbit, or `pacewire-agent scan` for a Bluetooth device."
        yield Check("source", False, "There is no source yet.", fix)


def _check_server(folder: StateFolder, enrolment: Enrolment, running: bool) -> list[Check]:
    has_store = (folder.path / DATABASE_NAME).exists()
    store_id = 0
    if has_store:
        with closing(AgentStore(folder.path)) as store:
            store_id, link, settings = store.db.get(STORE_ID), store.db.get(LINK_LOG), store.db.get(SETTINGS)
        if running and settings.link.live:
            # The broker allows one connection for each Pi, and the running agent holds it.
            if link.last_error:
                raise LinkError(link.last_error)
            return [Check("server", True, "The running agent's last exchange succeeded.")]
    with closing(Uplink(enrolment.broker, AddressBook(enrolment.broker, folder.path))) as uplink:
        try:
            uplink.connect()
        except LinkError as error:
            return [Check("broker", False, error.problem, error.fix)]
        reached = Check("broker", True, "It shows the study's certificate and accepts this Pi.")
        Exchange(uplink, store_id).ping()
    return [reached, Check("server", True, "It answers with a receipt.")]
