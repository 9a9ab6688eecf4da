"""For monitors: an open liveness check that says nothing of the study, and metrics behind a token.

The metrics come from the database, so one server reports for all of a study's workers.
"""

import datetime as dt
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import sqlalchemy as sa
from fastapi import APIRouter, Depends, Request, Response
from fastapi.responses import JSONResponse
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from pacewire.alerts.call_list import count_alerts
from pacewire.alerts.causes import CAUSES
from pacewire.backups.making import LAST_BACKUP_FACT
from pacewire.store.facts import read_fact
from pacewire.store.schema import utc_now
from pacewire.store.tables import devices, leases, participants, rejected
from pacewire.study import Study
from pacewire_agent.errors import InputError, StoreError

_TEXT_FORMAT = "text/plain; version=0.0.4; charset=utf-8"

METRICS = {
    "ingest_up": "1 while this server hears its broker and its last batch was stored.",
    "participants": "People in the study who have not withdrawn.",
    "pis": "Pis of those people.",
    "pis_heard_last_day": "Those Pis heard from in the last 24 hours.",
    "last_heard_timestamp_seconds": "When any of them was last heard from.",
    "backlog_records": "Records with no receipt, as those Pis last reported.",
    "rejected_last_day": "Messages set aside in the last 24 hours, of those that are kept.",
    "participants_awaiting_analysis": "People whose trends are not up to date.",
    "jobs_up": "1 while some server runs the periodic jobs.",
    "last_backup_timestamp_seconds": "When the last backup was made.",
    "certificate_expiry_timestamp_seconds": "When the certificate that the Pis see expires.",
    "disk_free_bytes": "Free space where the study's folder is.",
    "settings_ok": "0 while study.toml cannot be used as it stands.",
}


def router(study: Study, needs_token: Callable[..., Any]) -> APIRouter:
    routes = APIRouter()

    @routes.get("/healthz")
    def health(request: Request) -> Response:
        well = _ingest_up(request) and _database_answers(study)
        return JSONResponse({"status": "ok" if well else "failing"}, 200 if well else 503)

    @routes.get("/metrics", dependencies=[Depends(needs_token)])
    def metrics(request: Request) -> Response:
        registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        registry.register(_StudyCollector(getattr(request.state, "study", study), _ingest_up(request)))
        return Response(generate_latest(registry), media_type=_TEXT_FORMAT)

    return routes


def _ingest_up(request: Request) -> bool:
    """`serving` supplies the check. Pages that run without it have no ingest to fail."""
    return bool(getattr(request.app.state, "ingest_up", lambda: True)())


def _database_answers(study: Study) -> bool:
    try:
        with study.store.reading() as db:
            db.execute(sa.select(participants.c.id).limit(1))
    except StoreError:
        return False
    return True


class _StudyCollector(Collector):
    def __init__(self, study: Study, ingest_up: bool) -> None:
        self._study, self._ingest_up = study, ingest_up

    def collect(self) -> Iterator[GaugeMetricFamily]:
        with self._study.store.reading() as db:
            values = {"ingest_up": self._ingest_up, **_stored_figures(db), **_folder_figures(self._study)}
        for name, meaning in METRICS.items():
            if (value := values.get(name)) is not None:  # what has never happened has no sample
                yield GaugeMetricFamily(f"pacewire_{name}", meaning, float(value))
        alerts = GaugeMetricFamily(
            "pacewire_open_alerts", "Alerts that nobody has handled.", labels=["cause"]
        )
        counts = count_alerts(self._study)
        for cause in CAUSES:
            alerts.add_metric([cause], counts.get(cause, 0))
        yield alerts


def _stored_figures(db: sa.Connection) -> dict[str, Any]:
    def count(table: sa.Table, *conditions: sa.ColumnElement[bool]) -> int | None:
        return db.scalar(sa.select(sa.func.count()).select_from(table).where(*conditions))

    yesterday, taking_part = utc_now() - dt.timedelta(days=1), participants.c.withdrawn_at.is_(None)
    figures = sa.select(
        sa.func.count(),
        sa.func.count().filter(devices.c.heard_at > yesterday),
        sa.func.max(devices.c.heard_at),
        sa.func.sum(devices.c.backlog),
    )
    in_use = figures.join_from(devices, participants).where(devices.c.revoked_at.is_(None), taking_part)
    pis, heard, last_heard, backlog = db.execute(in_use).one()
    return {
        "participants": count(participants, taking_part),
        "pis": pis,
        "pis_heard_last_day": heard,
        "last_heard_timestamp_seconds": last_heard and last_heard.timestamp(),
        "backlog_records": backlog,
        "rejected_last_day": count(rejected, rejected.c.received_at > yesterday),
        "participants_awaiting_analysis": count(
            participants, participants.c.analysed < participants.c.changes
        ),
        "jobs_up": bool(count(leases, leases.c.until > time.time())),
        "last_backup_timestamp_seconds": read_fact(db, LAST_BACKUP_FACT),
    }


def _folder_figures(study: Study) -> dict[str, Any]:
    _ = study.settings  # reading them is what notices a slip
    figures: dict[str, Any] = {"settings_ok": study.settings_problem is None}
    with suppress(InputError, OSError):
        figures["disk_free_bytes"] = shutil.disk_usage(study.folder).free
        figures["certificate_expiry_timestamp_seconds"] = study.certificates.expires_at().timestamp()
    return figures
