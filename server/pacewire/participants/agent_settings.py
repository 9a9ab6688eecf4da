"""What each Pi is told to work under, and the numbers that name it.

A version is given out when a Pi is about to hear of it, not when a setting changes. By then the Pi
has said which number it has, so a database restored from a backup never gives one number two meanings.
"""

from typing import Any

import msgspec
import sqlalchemy as sa

from pacewire.store.people import Row, look_up, person_of
from pacewire.store.schema import utc_now
from pacewire.store.tables import models, settings_history
from pacewire.study import Study
from pacewire.study.settings import StudySettings
from pacewire_agent.protocol.settings import Settings
from pacewire_agent.protocol.varint import MAX_VALUE

MODEL_KINDS = ("calibration", "patterns")
AGENT_SECTIONS = ("measures", "link")

# `Settings` as plain values, with no version, and with each model's version in place of the model.
Content = dict[str, Any]


def settings_for(study: Study, participant: str) -> Settings:
    """What this person's days are computed under. For an unknown ID, the study's own settings."""
    with study.store.reading() as db:
        person = look_up(db, participant)
        content = wanted_content(db, study.settings, person)
        latest = latest_version(db, person.id) if person else None
        return filled(db, latest.version if latest and latest.content == content else 0, content)


def wanted_content(db: sa.Connection, settings: StudySettings, person: "Row | None") -> Content:
    own = (person and person.own_settings) or {}
    parts = {
        name: msgspec.structs.replace(getattr(settings, name), **own.get(name, {})) for name in AGENT_SECTIONS
    }
    if person:
        parts["person"] = person_of(person)
    if person and person.zones:
        # An agent that knows no changes keeps the first zone, and so rewrites nothing.
        (_, first_zone), *changes = person.zones
        parts["person"] = msgspec.structs.replace(parts["person"], timezone=first_zone)
        parts["zone_changes"] = changes
    return {**msgspec.to_builtins(parts), **_model_versions(db)}


def filled(db: sa.Connection, version: int, content: Content) -> Settings:
    files = {kind: read_model(db, kind, content[kind]) for kind in MODEL_KINDS if kind in content}
    return msgspec.convert({**content, **files, "version": version}, Settings)


def latest_version(db: sa.Connection, participant_id: int) -> "Row | None":
    return db.execute(_LATEST, {"person": participant_id}).first()


def version_to_offer(
    db: sa.Connection, participant_id: int, content: Content, reported: int = 0, offered: int | None = None
) -> int:
    """The number for `content`: the latest if it means the same, or else a new one.

    A Pi that reports a number it was never `offered` got it from a database that has been lost since.
    """
    if reported >= MAX_VALUE:  # no record could name the number after it
        reported = 0
    latest = latest_version(db, participant_id)
    if latest and latest.content == content and (reported < latest.version or reported == offered):
        return int(latest.version)
    version = max(reported, latest.version if latest else 0) + 1
    row = {"participant_id": participant_id, "version": version, "created_at": utc_now(), "content": content}
    db.execute(sa.insert(settings_history), row)
    return version


def read_model(db: sa.Connection, kind: str, version: int | None = None) -> dict[str, Any] | None:
    """That version of a published model, or the latest."""
    query = sa.select(models.c.content).where(models.c.kind == kind).order_by(models.c.version.desc())
    content: dict[str, Any] | None = db.scalar(
        query.limit(1) if version is None else query.where(models.c.version == version)
    )
    return content


def _model_versions(db: sa.Connection) -> dict[str, int]:
    latest = {kind: version if in_force else None for kind, version, in_force in db.execute(_MODELS)}
    return {kind: version for kind, version in latest.items() if version is not None}


_MODELS = sa.select(models.c.kind, models.c.version, models.c.content.is_not(None)).order_by(models.c.version)
_LATEST = (
    sa.select(settings_history)
    .where(settings_history.c.participant_id == sa.bindparam("person"))
    .order_by(settings_history.c.version.desc())
    .limit(1)
)
