"""One round of one person's agent: the Pi's own code, with its token and its uplink in the server."""

import shutil
import threading
from collections import deque
from collections.abc import Sequence
from pathlib import Path

import sqlalchemy as sa

from pacewire.hosting.quota import PROJECT_QUOTA, USER_QUOTA, Quota
from pacewire.ingest.messages import Arrival, ingest
from pacewire.participants.google_accounts import lock_token, open_token, read_link
from pacewire.store.hosted import HOSTED_FOLDER
from pacewire.store.link_tables import google_links
from pacewire.store.people import current_device, find_participant
from pacewire.study import Study
from pacewire_agent.agent import Agent
from pacewire_agent.errors import InputError, PacewireError, StoreError
from pacewire_agent.protocol.control import Cause
from pacewire_agent.protocol.enrolment import ENROLMENT_FORMAT, Broker, Enrolment
from pacewire_agent.sources.base import Source
from pacewire_agent.store import AgentStore
from pacewire_agent.store.database import DATABASE_NAME, STORE_ID
from pacewire_agent.store.facts import SETTINGS
from pacewire_agent.store.folder import StateFolder
from pacewire_agent.store.upkeep import RESERVE_NAME
from pacewire_agent.worker.measuring import measure_store
from pacewire_agent.worker.process import WorkerFailed

_project_quota = Quota(*PROJECT_QUOTA)
# More would only share one interpreter, and each holds a month of minutes.
_measuring = threading.Semaphore(2)


class DirectUplink:
    """Hands each message to ingest, which answers after its commit as it does a Pi."""

    wire_bytes = 0

    def __init__(self, study: Study, login: str) -> None:
        self._study, self._login = study, login
        self._answers: deque[bytes] = deque()

    def connect(self) -> None:
        pass

    def send(self, payload: bytes) -> None:
        self._answers.extend(
            answer.payload for answer in ingest(self._study, [Arrival(self._login, payload)])
        )

    def receive(self, timeout_seconds: float) -> bytes | None:
        return self._answers.popleft() if self._answers else None

    def close(self) -> None:
        self._answers.clear()


class StoredToken:
    """A person's token, which is in the clear only in memory."""

    def __init__(self, study: Study, person: int, locked: bytes) -> None:
        self._study, self._person, self._locked = study, person, locked
        self._quota = Quota(*USER_QUOTA)

    def load(self) -> bytes:
        return open_token(self._study.secret, self._locked, self._study.settings).encode()

    def save(self, token: bytes) -> None:
        """Unless they have linked anew in the meantime."""
        unchanged = sa.update(google_links).filter_by(participant_id=self._person, token=self._locked)
        self._locked = lock_token(self._study.secret, token)
        with self._study.store.writing() as db:
            db.execute(unchanged.values(token=self._locked))

    def wait_turn(self) -> None:
        self._quota.wait_turn()
        _project_quota.wait_turn()


def run_round(study: Study, participant: str, extra_sources: Sequence[Source] = ()) -> float | None:
    """Returns None, or after a failure that may pass, the earliest time to try again."""
    with study.store.reading() as db:
        person = find_participant(db, participant).id
        device, link = current_device(db, person), read_link(db, person)
    if device is None:
        raise InputError("This person is hosted no more.")
    path = study.folder / HOSTED_FOLDER / device.login
    path.parent.mkdir(mode=0o700, exist_ok=True)
    _discard_if_outranked(path, device.store_id)
    with (folder := StateFolder(path)).lock():
        (
            path / RESERVE_NAME
        ).touch()  # a Pi keeps room free on its card, but a thousand such would fill a disk
        agent = Agent(
            folder,
            _enrolment(device.login),
            extra_sources=extra_sources,
            measure=_measure,
            uplink=DirectUplink(study, device.login),
            keeper=StoredToken(study, person, link.token) if link and link.token else None,
        )
        try:
            if agent.settings.version:
                agent.sync()
            else:  # the answer brings its settings, and it collects under those
                agent.refresh_sources()
                agent.contact()
            return _retry_time(agent)
        finally:
            agent.close()
            if folder.wiped:
                shutil.rmtree(path, ignore_errors=True)


def _enrolment(login: str) -> Enrolment:
    """It is written to the agent's folder, so it names nobody and opens nothing."""
    broker = Broker(host="localhost", port=1, login="hosted", password="", authority="")
    return Enrolment(format=ENROLMENT_FORMAT, participant=login, broker=broker)


def _discard_if_outranked(path: Path, store_in_use: int | None) -> None:
    """Another server has collected since, with a database whose days now stand. A new one takes over."""
    if store_in_use is None or not (path / DATABASE_NAME).exists():
        return
    try:
        store = AgentStore(path)
        try:
            outranked = store.db.get(SETTINGS).version and store.db.get(STORE_ID) != store_in_use
        finally:
            store.close()
    except StoreError:  # the agent sets a damaged one aside, and reports it
        return
    if outranked:
        shutil.rmtree(path)


def _measure(store: AgentStore) -> None:
    with _measuring:
        try:
            measure_store(store)
        except StoreError:
            raise
        except Exception as error:  # as when a Pi's worker dies: the round goes on, and the status says so
            words = error.problem if isinstance(error, PacewireError) else type(error).__name__
            raise WorkerFailed(f"Measuring failed: {words}", "The minutes are kept.") from None


def _retry_time(agent: Agent) -> float | None:
    if agent.folder.wiped:
        return None
    troubles = agent.collector.troubles
    passing = agent.collector.health().causes & Cause.SOURCE_FAILED
    if not (passing or agent.measure_failure or agent.disk_full):
        return None
    return max((trouble.retry_at.timestamp() for trouble in troubles if trouble.retry_at), default=0)
