"""The end of a contact: a Pi's status comes in, and its instructions go out."""

from collections import Counter

import msgspec
import sqlalchemy as sa
from msgspec import structs

from pacewire.ingest.items import Sender
from pacewire.participants.agent_settings import filled, version_to_offer, wanted_content
from pacewire.releases.offers import keep_report, offer_for
from pacewire.store.hosted import is_hosted
from pacewire.store.people import Query
from pacewire.store.schema import upsert
from pacewire.store.tables import commands, days, devices, events, link_use, minutes, outranked, stores
from pacewire.store.wearable_requests import keep_answers
from pacewire.study.settings import StudySettings
from pacewire_agent.calendars import utc_datetime, utc_minute
from pacewire_agent.console.output import printable
from pacewire_agent.protocol.control import Command, Holdings, Instructions, Status
from pacewire_agent.protocol.messages import Kind
from pacewire_agent.protocol.releases import known_settings
from pacewire_agent.protocol.wearables import Request

# The rest follow at later contacts, so that instructions always fit in a message.
_COMMANDS_PER_ANSWER = 10


def answer_status(db: sa.Connection, settings: StudySettings, sender: Sender, status: Status) -> Instructions:
    person, device = sender.person, sender.device
    content = known_settings(status.agent_version, wanted_content(db, settings, person))
    version = version_to_offer(db, person.id, content, status.settings_version, device.settings_offered)
    _keep_status(db, sender, status, version)
    _count_link_use(db, sender, status)
    keep_answers(db, device.id, status.answers, sender.now)
    if status.update:
        keep_report(db, device, status.update)
    return Instructions(
        holdings=_holdings(db, sender),
        settings=None if status.settings_version == version else filled(db, version, content),
        commands=_pending_commands(db, sender, status.last_command),
        # A new store may have a new key.
        wants_seal_key=status.seal_key is None and not _knows_seal_key(sender),
        release=None if is_hosted(device.login) else offer_for(db, person.id, status.agent_version),
    )


def answer_stray(db: sa.Connection, settings: StudySettings, sender: Sender, status: Status) -> Instructions:
    """It gets the settings of whoever wears it. The status and the requests are the other Pi's."""
    answer = Instructions(holdings=_holdings(db, sender))
    if sender.store.given_to is None:
        return answer
    content = known_settings(status.agent_version, wanted_content(db, settings, sender.person))
    reported, offered = status.settings_version, sender.store.settings_offered
    version = version_to_offer(db, sender.person.id, content, reported, offered)
    db.execute(_UPDATE_STORE, {"store": sender.store.rank, "settings_offered": version})
    return answer if reported == version else structs.replace(answer, settings=filled(db, version, content))


def seal_key_of(sender: Sender, status: Status) -> bytes | None:
    return status.seal_key or (sender.device.seal_key if _knows_seal_key(sender) else None)


def _knows_seal_key(sender: Sender) -> bool:
    return sender.device.seal_key is not None and sender.device.store_id == sender.store.store_id


def _keep_status(db: sa.Connection, sender: Sender, status: Status, settings_offered: int) -> None:
    synced = status.last_sync_minute
    values = {
        "device": sender.device.id,
        "status_at": sender.now,
        "store_id": sender.store.store_id,
        "seal_key": seal_key_of(sender, status),
        "settings_offered": settings_offered,
        "settings_version": status.settings_version,
        "agent_version": printable(status.agent_version),
        "wiped": status.wiped,
        "causes": status.causes,
        "backlog": status.backlog,
        "uplink_bytes": status.uplink_bytes,
        "source_bytes": status.source_bytes,
        "clock_error_minutes": status.clock_minute - utc_minute(sender.now),
        "last_sync_at": None if synced is None else utc_datetime(synced),
        "battery_percent": status.battery_percent,
        "wearables": msgspec.to_builtins(status.wearables) or None,
    }
    db.execute(_UPDATE_DEVICE, values)


def _count_link_use(db: sa.Connection, sender: Sender, status: Status) -> None:
    """The Pi reports running totals. Only their growth counts, so a repeated status adds no bytes."""
    store, key = sender.store, {"participant_id": sender.person.id, "date": sender.now.date()}
    uplink, source = (
        max(status.uplink_bytes, store.uplink_bytes),
        max(status.source_bytes, store.source_bytes),
    )
    db.execute(_UPDATE_STORE, {"store": store.rank, "uplink_bytes": uplink, "source_bytes": source})
    contacts, uplink_today, source_today = db.execute(_LINK_USE, key).first() or (0, 0, 0)
    totals = {
        "contacts": contacts + 1,
        "uplink_bytes": uplink_today + uplink - store.uplink_bytes,
        "source_bytes": source_today + source - store.source_bytes,
    }
    upsert(db, link_use, [key | totals])


def _holdings(db: sa.Connection, sender: Sender) -> Holdings:
    key = {"person": sender.person.id, "store": sender.store.rank}
    counts, sums = Counter[int](), Counter[int]()
    for kind, count, revision_sum in db.execute(_HOLDINGS, key):
        counts[kind] += count
        sums[kind] += revision_sum
    return Holdings(
        counts[Kind.DAYS], sums[Kind.DAYS], counts[Kind.MINUTES], sums[Kind.MINUTES], counts[Kind.EVENTS]
    )


def _tally(table: sa.Table, kind: sa.ColumnElement[int]) -> Query:
    return sa.select(kind, sa.func.count(), sa.func.coalesce(sa.func.sum(table.c.revision), 0)).where(
        table.c.participant_id == sa.bindparam("person"),
        table.c.store_rank == sa.bindparam("store"),
        ~table.c.declined,
    )


def _pending_commands(db: sa.Connection, sender: Sender, last_command: int) -> tuple[Command, ...]:
    own = commands.c.device_id == sender.device.id
    pending = []
    for row in db.execute(_PENDING, {"device": sender.device.id}).all():
        this_one = sa.update(commands).where(commands.c.id == row.id)
        if (number := row.number) is None:
            # After a restore, the Pi has seen numbers that this database has not.
            number = (
                max(last_command, db.scalar(sa.select(sa.func.max(commands.c.number)).where(own)) or 0) + 1
            )
            db.execute(this_one.values(number=number))
        if number <= last_command:
            db.execute(this_one.values(done_at=sender.now, sealed=None))
        else:
            request = msgspec.convert(row.request, Request | None)
            pending.append(Command(number, row.action, row.first_date, row.last_date, row.sealed, request))
        if len(pending) == _COMMANDS_PER_ANSWER:
            break
    return tuple(pending)


# Built once, since SQLAlchemy takes longer to build a statement than SQLite takes to run it.
_UPDATE_DEVICE = sa.update(devices).where(devices.c.id == sa.bindparam("device"))
_UPDATE_STORE = sa.update(stores).where(stores.c.rank == sa.bindparam("store"))
_LINK_USE = sa.select(link_use.c.contacts, link_use.c.uplink_bytes, link_use.c.source_bytes).where(
    link_use.c.participant_id == sa.bindparam("participant_id"), link_use.c.date == sa.bindparam("date")
)
_HOLDINGS = sa.union_all(
    _tally(days, sa.literal(Kind.DAYS.value)),
    _tally(minutes, sa.literal(Kind.MINUTES.value)),
    _tally(events, sa.literal(Kind.EVENTS.value)),
    _tally(outranked, outranked.c.kind).group_by(outranked.c.kind),
)
_PENDING = (
    sa.select(commands)
    .where(commands.c.device_id == sa.bindparam("device"), commands.c.done_at.is_(None))
    .order_by(commands.c.id)
)
