"""Whose agent is due, and the claim that keeps two servers from running it at once."""

import time
import zlib
from collections.abc import Collection
from typing import NamedTuple

import sqlalchemy as sa

from pacewire.store.hosted import IS_HOSTED
from pacewire.store.link_tables import google_links, hosted_rounds
from pacewire.store.schema import upsert
from pacewire.store.tables import commands, devices, models, participants
from pacewire.study import Study
from pacewire_agent.protocol.settings import Person

CLAIM_SECONDS = 45
# Google has nothing fresher than the phone's sync, which is at best this often.
_LIVE_SECONDS = 900
_FIRST_RETRY_SECONDS = 30


class Due(NamedTuple):
    person: int
    participant: str
    login: str
    # Changes with whatever the agent should hear of at once: its link, its settings and what it is asked.
    stamp: str
    began_at: float  # its last round


def find_due(study: Study, started_at: float, now: float) -> list[Due]:
    """Those with news first. Like a Pi, each also has a round when the server starts."""
    settings, found = study.settings, []
    with study.store.reading() as db:
        if not (rows := db.execute(_HOSTED).all()):
            return []
        published = db.scalar(sa.select(sa.func.count()).select_from(models))
    shared = zlib.crc32(repr((settings.measures, settings.link, settings.google, published)).encode())
    for person, participant, login, stamp, began_at, held_until, retry_at, own, token, *facts in rows:
        if held_until and now < held_until <= now + 2 * CLAIM_SECONDS:
            continue
        link = (own or {}).get("link", {})
        usual = 86_400 / link.get("contacts_per_day", settings.link.contacts_per_day)
        pause = min(usual, _LIVE_SECONDS) if link.get("live", settings.link.live) else usual
        began_at, wanted = began_at or 0, f"{zlib.crc32(token + repr((login, own, facts)).encode())} {shared}"
        waited = not began_at <= now < (retry_at or began_at + pause)
        if wanted != stamp or waited or began_at < started_at <= now:
            own_news = wanted.split()[0] != (stamp or " ").partition(" ")[0]
            found.append((not own_news, began_at, Due(person, participant, login, wanted, began_at)))
    return [due for *_, due in sorted(found)]


def claim(study: Study, due: Due, holder: str) -> bool:
    """False if another server runs this agent, or has just done so."""
    now = time.time()
    free = ~hosted_rounds.c.held_until.between(now, now + 2 * CLAIM_SECONDS)
    theirs = hosted_rounds.c.participant_id == due.person, hosted_rounds.c.began_at == due.began_at
    with study.store.writing() as db:
        if not db.scalar(sa.select(participants.c.id).filter_by(id=due.person).with_for_update()):
            return False
        upsert(db, hosted_rounds, [{"participant_id": due.person}])
        taken = sa.update(hosted_rounds).where(*theirs, free)
        return bool(db.execute(taken.values(holder=holder, held_until=now + CLAIM_SECONDS)).rowcount)


def extend(study: Study, people: Collection[int], holder: str, seconds: float = CLAIM_SECONDS) -> None:
    mine = hosted_rounds.c.participant_id.in_(people), hosted_rounds.c.holder == holder
    with study.store.writing() as db:
        db.execute(sa.update(hosted_rounds).where(*mine).values(held_until=time.time() + seconds))


def release(study: Study, due: Due, holder: str, began_at: float, not_before: float | None) -> None:
    """`not_before` is given for a round that failed. It is tried again soon, then ever more rarely."""
    mine = hosted_rounds.c.participant_id == due.person, hosted_rounds.c.holder == holder
    with study.store.writing() as db:
        failures, retry_at = 0, None
        if not_before is not None:
            failures = (db.scalar(sa.select(hosted_rounds.c.failures).where(*mine)) or 0) + 1
            usual = 86_400 / study.settings.link.contacts_per_day
            pause = min(_FIRST_RETRY_SECONDS * 2 ** min(failures - 1, 20), usual)
            retry_at = max(time.time() + pause, not_before)
        ended = {"holder": None, "held_until": 0, "began_at": began_at, "stamp": due.stamp}
        db.execute(
            sa.update(hosted_rounds).where(*mine).values(**ended, failures=failures, retry_at=retry_at)
        )


_NEWEST_REQUEST = sa.select(sa.func.max(commands.c.id)).where(commands.c.device_id == devices.c.id)
# After a restore, somebody who has withdrawn is asked once more for their days up to then.
_IS_ASKED = sa.exists().where(commands.c.device_id == devices.c.id, commands.c.done_at.is_(None))
_HOSTED = (
    sa.select(
        participants.c.id,
        participants.c.study_id,
        devices.c.login,
        *(hosted_rounds.c[name] for name in ("stamp", "began_at", "held_until", "retry_at")),
        participants.c.own_settings,
        google_links.c.token,
        _NEWEST_REQUEST.scalar_subquery(),
        participants.c.zones,
        *(participants.c[name] for name in Person.__struct_fields__),
    )
    .select_from(
        participants.join(devices).join(google_links, google_links.c.participant_id == participants.c.id)
    )
    .outerjoin(hosted_rounds, hosted_rounds.c.participant_id == participants.c.id)
    .where(IS_HOSTED, devices.c.revoked_at.is_(None))
    .where(participants.c.withdrawn_at.is_(None) | (participants.c.refill_through.is_not(None) & _IS_ASKED))
    .where(google_links.c.token.is_not(None))
)
