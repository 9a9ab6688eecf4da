"""Work that recurs. Of the servers that share a database, only the one holding the lease does it."""

import logging
import secrets
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import sqlalchemy as sa

from pacewire import monitoring
from pacewire.alerts.outages import note_running
from pacewire.alerts.upkeep import keep_up
from pacewire.hosting.supervising import host_while_due, sweep
from pacewire.notifications.reminders import send_reminders
from pacewire.notifications.sending import send_due
from pacewire.participants.lifecycle import finish_erasing
from pacewire.participants.wearables import drop_old_lists
from pacewire.participants.zones import follow_zones
from pacewire.store.schema import utc_now
from pacewire.store.tables import leases
from pacewire.study import Study
from pacewire.study.addresses import keep_addresses
from pacewire_agent.errors import PacewireError, StoreError

LEASE_SECONDS = 30
_RENEW_SECONDS = 5
_LEASE = "jobs"

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    """Runs at the start and then after each pause. Long work should end early once the event is set."""

    name: str
    every_seconds: float
    run: Callable[[Study, threading.Event], object]
    on_every_server: bool = False


def _renew_certificate(study: Study, _: threading.Event) -> None:
    if keep_addresses(study):
        log.info("The server's certificate was renewed.")


JOBS = [
    Job("trends", 2, monitoring.refresh),
    Job("alerts", 2, keep_up),
    Job("notices", 5, send_due),
    Job("reminders", 5, send_reminders),
    Job("zones", 600, lambda study, _: follow_zones(study)),
    Job("erasing", 60, lambda study, _: finish_erasing(study)),
    Job("hosted folders", 10, lambda study, _: sweep(study), on_every_server=True),
    Job("lists of wearables", 300, lambda study, _: drop_old_lists(study)),
    Job("certificate", 60, _renew_certificate),
]


def take_lease(study: Study, name: str, holder: str, now: float) -> bool:
    """Take or extend a lease. One that ends too far ahead was taken before the clock was set back."""
    free = ~leases.c.until.between(now, now + 2 * LEASE_SECONDS)
    with study.store.writing() as db:
        if db.scalar(sa.select(leases.c.name).where(leases.c.name == name)) is None:
            with suppress(sa.exc.IntegrityError), db.begin_nested():  # another server was first
                db.execute(sa.insert(leases).values(name=name, holder=holder, until=0))
        mine = sa.update(leases).where(leases.c.name == name, sa.or_(leases.c.holder == holder, free))
        return bool(db.execute(mine.values(holder=holder, until=now + LEASE_SECONDS)).rowcount)


class _Runner:
    def __init__(self, study: Study) -> None:
        self.study = study
        self.holder = secrets.token_hex(8)
        self.stop = threading.Event()
        self.leading_until = 0.0  # on the monotonic clock
        self.started_at = time.time()

    def leads(self) -> bool:
        return time.monotonic() < self.leading_until

    def host(self, study: Study, stop: threading.Event) -> None:
        host_while_due(study, stop, self.started_at, self.leads)

    def keep_lease(self) -> None:
        while not self.stop.is_set():
            asked_at = time.monotonic()
            with suppress(StoreError):
                taken = take_lease(self.study, _LEASE, self.holder, time.time())
                if taken:  # before any job can take the gap for the Pis' silence
                    note_running(self.study, utc_now())
                self.leading_until = asked_at + LEASE_SECONDS - _RENEW_SECONDS if taken else 0
            self.stop.wait(_RENEW_SECONDS)

    def repeat(self, job: Job) -> None:
        last_failure = None
        while not self.stop.is_set():
            if not (job.on_every_server or self.leads()):
                self.stop.wait(0.25)
                continue
            try:
                job.run(self.study, self.stop)
                last_failure = None
            except Exception as error:
                if repr(error) != last_failure:
                    expected = isinstance(error, PacewireError | OSError)
                    log.error("The %s job failed: %s", job.name, error, exc_info=not expected)
                last_failure = repr(error)
            self.stop.wait(job.every_seconds)

    def release(self) -> None:
        with suppress(StoreError), self.study.store.writing() as db:
            db.execute(sa.update(leases).where(leases.c.holder == self.holder).values(until=0))


@contextmanager
def running_jobs(study: Study, jobs: Sequence[Job] = JOBS) -> Iterator[None]:
    """Each job has a thread, so that a long one holds up no other."""
    runner = _Runner(study)
    if jobs is JOBS:
        jobs = [*jobs, Job("hosting", 1, runner.host)]
    threads = [threading.Thread(target=runner.keep_lease, name="lease", daemon=True)]
    threads += [
        threading.Thread(target=runner.repeat, args=(job,), name=job.name, daemon=True) for job in jobs
    ]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        runner.stop.set()
        for thread in threads:
            thread.join()
        runner.release()
