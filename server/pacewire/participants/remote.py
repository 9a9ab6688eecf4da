"""What a coordinator does to Pis without visiting them. Each hears of it at its next contact."""

import datetime as dt
import json
from collections.abc import Mapping
from typing import Any

import msgspec
import sqlalchemy as sa

from pacewire.participants.agent_settings import AGENT_SECTIONS, MODEL_KINDS, read_model
from pacewire.participants.google_accounts import queue_sealed, seal
from pacewire.participants.lifecycle import check_span
from pacewire.store.people import Row, current_device, find_participant
from pacewire.store.schema import utc_now
from pacewire.store.tables import commands, days, devices, models, participants
from pacewire.study import Study, audit
from pacewire.study.addresses import keep_addresses
from pacewire.study.settings import StudySettings, chosen_values, settings_text
from pacewire_agent.errors import Advice, InputError
from pacewire_agent.host.private_files import write_private
from pacewire_agent.protocol.releases import knows_command
from pacewire_agent.protocol.settings import Settings
from pacewire_agent.tables import convert_settings

# Both models, a token and the other commands have to share one message.
MAX_MODEL_BYTES = {"calibration": 4_000, "patterns": 50_000}
MAX_TOKEN_BYTES = 8_000
_ADDRESS_SETTINGS = ("host", "broker", "web")
_SECRET_SETTINGS = ("database", "google", "urls", "mail_password", "mail_url", "sms_url")


def change_settings(
    study: Study, changes: Mapping[str, Any], participant: str | None = None, *, actor: str
) -> None:
    """Apply changes shaped like study.toml, such as {"link": {"live": True}}. None puts a setting back.

    With a participant, they override the study's [measures] and [link] for that person alone.
    """
    moving = participant is None and any(name.lower() in _ADDRESS_SETTINGS for name in changes)
    if moving:
        keep_addresses(study.whole)
    with study.store.writing() as db:  # also keeps two changes to the file apart
        if participant is None:
            values = _merged(chosen_values(study.read_settings_file()), changes)
            settings = convert_settings(values, StudySettings, "The new settings")
            audit.record(db, actor, "change-settings", detail=_described(changes))
            write_private(study.settings_path, settings_text(settings).encode())
        else:
            row = find_participant(db, participant, lock=True)
            own = _own_settings(participant, _merged(row.own_settings or {}, changes))
            db.execute(
                sa.update(participants).where(participants.c.id == row.id).values(own_settings=own or None)
            )
            audit.record(db, actor, "change-settings", row.id, _described(changes))
    if moving:
        keep_addresses(study.whole)


def _merged(values: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(values)
    for name, change in changes.items():
        name = name.replace("-", "_").lower()
        if isinstance(change, Mapping):
            held = merged.get(name)
            change = _merged(held if isinstance(held, Mapping) else {}, change) or None
        merged[name] = change
    return {name: value for name, value in merged.items() if value is not None}


def _own_settings(participant: str, values: dict[str, Any]) -> dict[str, Any]:
    """Checked, and keeping a value that equals the default, since the study's may not."""
    if other := sorted(values.keys() - set(AGENT_SECTIONS)):
        raise InputError(f"{other[0]} cannot be set for one person.", "Only [measures] and [link] can.")
    checked = convert_settings(values, Settings, f"The settings for {participant}")
    own = {}
    for section, chosen in values.items():
        fields = msgspec.structs.asdict(getattr(checked, section))
        if unknown := sorted(chosen.keys() - fields.keys()):
            raise InputError(f"There is no setting {section}.{unknown[0]}.", "Spell it as study.toml does.")
        own[section] = {name: fields[name] for name in chosen}
    return own


def _described(changes: Mapping[str, Any], prefix: str = "") -> str:
    parts = []
    for name, value in changes.items():
        if name.lower() in _SECRET_SETTINGS:
            parts.append(f"{prefix}{name} changed")
        elif isinstance(value, Mapping):
            parts.append(_described(value, f"{prefix}{name}."))
        else:
            parts.append(f"{prefix}{name} = {'default' if value is None else value}")
    return "; ".join(parts)


def recompute(
    study: Study,
    participant: str | None = None,
    first: dt.date | None = None,
    last: dt.date | None = None,
    *,
    actor: str,
) -> int:
    """Have one Pi, or all, work out the days it still holds under its current settings. Returns how many."""
    return _command(study, "recompute", participant, first, last, actor)


def request_minutes(
    study: Study,
    participant: str | None = None,
    first: dt.date | None = None,
    last: dt.date | None = None,
    *,
    actor: str,
) -> int:
    """Have one Pi, or all, send the raw minutes it holds for these dates. Returns how many were asked."""
    return _command(study, "send-minutes", participant, first, last, actor)


def read_again(
    study: Study,
    participant: str | None = None,
    first: dt.date | None = None,
    last: dt.date | None = None,
    *,
    actor: str,
) -> int:
    """Have one agent, or all that are new enough, read these dates from Google again. Returns how many."""
    return _command(study, "read-again", participant, first, last, actor)


def _command(
    study: Study,
    action: str,
    participant: str | None,
    first: dt.date | None,
    last: dt.date | None,
    actor: str,
) -> int:
    check_span(first, last)
    with study.store.writing() as db:
        if participant is None:
            in_use = devices.c.revoked_at.is_(None), participants.c.withdrawn_at.is_(None)
            targets = list(db.execute(sa.select(devices).join(participants).where(*in_use)))
        else:
            targets = [reachable_device(db, participant)]
        targets = [device for device in targets if knows_command(device.agent_version, action)]
        if participant is not None and not targets:
            raise InputError(
                f"The agent of {participant} has not been in touch, or is too old to do that.",
                "Try again after its next contact, or update it.",
            )
        if targets:
            details = {"action": action, "first_date": first, "last_date": last}
            db.execute(sa.insert(commands), [queued_for(device) | details for device in targets])
        span = f"{first or 'the start'} to {last or 'the end'}"
        audit.record(db, actor, action, None if participant is None else targets[0].participant_id, span)
        return len(targets)


def send_token(study: Study, participant: str, token: bytes, *, actor: str) -> None:
    """Queue a Google token, sealed so that only this person's Pi can read it. It replaces one waiting."""
    if not 0 < len(token) <= MAX_TOKEN_BYTES:
        raise InputError(f"The token has {len(token)} bytes, which no token does.", "Give consent again.")
    with study.store.writing() as db:
        device = reachable_device(db, participant)
        if device.seal_key is None:
            raise InputError(
                f"{participant}'s Pi has not sent its key yet.", "Try again after its next contact."
            )
        queue_sealed(db, device, seal(device.seal_key, token))
        audit.record(db, actor, "send-token", device.participant_id)


def reachable_device(db: sa.Connection, participant: str) -> Row:
    row = find_participant(db, participant, lock=True)
    if row.withdrawn_at:
        raise InputError(f"{participant} has withdrawn, so nothing more is collected.")
    if (device := current_device(db, row.id)) is None:
        raise InputError(
            f"{participant} has no Pi.", Advice.on("enroll", "Give them one with `pacewire enroll`.")
        )
    return device


def queued_for(device: Row) -> dict[str, Any]:
    return {"participant_id": device.participant_id, "device_id": device.id, "queued_at": utc_now()}


def publish_model(study: Study, kind: str, model: Mapping[str, Any] | None, *, actor: str) -> int:
    """Give every Pi this calibration or pattern model, or with None take it back. Returns its version."""
    if kind not in MODEL_KINDS:
        raise InputError(f"{kind!r} is not a kind of model.", f"Use {' or '.join(MODEL_KINDS)}.")
    content = None if model is None else _checked_model(kind, {**model, "version": 1})
    named = days.c.calibration_version if kind == "calibration" else days.c.pattern_version
    with study.store.reading() as db:
        # After a restore, days can name a version that this database never published.
        highest_named = db.scalar(sa.select(sa.func.max(named)).where(named < 1_000_000_000)) or 0
    with study.store.writing() as db:
        highest = db.scalar(sa.select(sa.func.max(models.c.version)).where(models.c.kind == kind)) or 0
        version = max(highest, highest_named) + 1
        row = {"kind": kind, "version": version, "content": content and content | {"version": version}}
        db.execute(sa.insert(models), row | {"published_at": utc_now()})
        audit.record(db, actor, "publish-model", detail=f"{kind} {version if content else 'taken back'}")
    return version


def current_model(study: Study, kind: str) -> dict[str, Any] | None:
    with study.store.reading() as db:
        return read_model(db, kind)


def _checked_model(kind: str, model: dict[str, Any]) -> dict[str, Any]:
    """By the Pi's own checks, since a model it refuses would stop every Pi's measures."""
    if kind == "calibration":
        from pacewire_agent.measures.calibrated_model import check_model

        check_model(model)
    else:
        from pacewire_agent.measures import patterns

        patterns.read_model(model)
    content: dict[str, Any] = json.loads(msgspec.json.encode(model))
    if (size := len(msgspec.msgpack.encode(content))) > MAX_MODEL_BYTES[kind]:
        raise InputError(
            f"The model takes {size} bytes, and {MAX_MODEL_BYTES[kind]} is the most that reaches a Pi.",
            "Fit a smaller one, such as with fewer patterns or a tied covariance.",
        )
    return content
