"""Two Pis under one enrolment file: noticing them, and putting each one's days where they belong."""

import datetime as dt
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import sqlalchemy as sa

from pacewire.ingest.items import ITEM_KINDS, Ledger, Sender
from pacewire.store.hosted import is_hosted
from pacewire.store.people import Row, find_participant, mark_changed
from pacewire.store.sources import Verdict, accounts, mark_doubtful_days, pi_source
from pacewire.store.tables import devices, participants, stores
from pacewire.study import Study, audit, journal
from pacewire.study.credentials import id_digest
from pacewire_agent.calendars import ONE_DAY
from pacewire_agent.errors import Advice, InputError
from pacewire_agent.protocol.day_codec import decode_day

SOURCE_COLUMNS = {
    "source": "One Pi's database, as the exports name it.",
    "whose": "The participant whose days it sends, nobody, erased, or undecided while that is in doubt.",
    "whose_from": "Its days before this date stay with the person it was enrolled for.",
    "first_heard_at": "When it first reached the server.",
    "days": "Days that it has sent.",
    "first_date": "The first of them.",
    "last_date": "The last of them.",
    "shared_days": "Those that another source sent exactly alike, as a copied card does.",
    "mean_steps": "Mean steps on its other valid days.",
}

# A new database may read its wearable's history again, and has done so by then.
_COMPARED_FOR = dt.timedelta(days=7)
# Read again, a day has the same steps; only the day of a change of Pi has two accounts.
_FAR_APART, _FEWEST_DAYS_APART = 0.1, 3


class Whose(NamedTuple):
    """A participant's ID, or None for nobody. With no `first` date, all but the days of a copied past."""

    participant: str | None
    first: dt.date | None = None


def note_clash(db: sa.Connection, sender: Sender, its_stores: list[Row]) -> bool:
    """Whether this status is news of a second Pi, among the stores that have been heard under one login.

    A store that was replaced never reports again, and its successor tells of the same life.
    """
    own = sender.store
    if len(its_stores) < 2 or is_hosted(sender.device.login):
        return False
    rivals = [store for store in its_stores if store.rank > own.rank]
    if not rivals and not own.clashed and sender.now - own.first_seen_at < _COMPARED_FOR:
        held = accounts(db, sender.device.participant_id)
        rivals = [store for store in its_stores if _are_two_lives(held[store.rank], held[own.rank])]
    if not rivals or not (fresh := [store for store in (own, *rivals) if not store.clashed]):
        return False
    db.execute(sa.update(stores).where(stores.c.rank.in_([s.rank for s in fresh])).values(clashed=True))
    _take_stock(db, sender.device.participant_id, sender.now)
    return True


def list_sources(study: Study, participant: str, *, clashing_only: bool = False) -> list[dict[str, Any]]:
    """Rows of `SOURCE_COLUMNS`."""
    with study.store.reading() as db:
        person = find_participant(db, participant)
        own = accounts(db, person.id)
        return [
            _described(db, person, store, own)
            for store in _stores_of(db, person)
            if store.clashed or not clashing_only
        ]


def assign_sources(study: Study, participant: str, verdicts: Mapping[str, Whose], *, actor: str) -> None:
    """Say whose days each of this person's sources sends. It holds for those still to come, too.

    Nothing is deleted, so a verdict can be changed.
    """
    with journal.noting(study) as note, study.store.writing() as db:
        person = find_participant(db, participant, lock=True)
        named = {pi_source(store.rank): store for store in _stores_of(db, person)}
        if unknown := sorted(verdicts.keys() - named.keys()):
            raise InputError(
                f"{participant} has no source {unknown[0][:40]!r}.",
                Advice.on("sources", "`pacewire sources` lists them.", "Open the page again."),
            )
        for source in verdicts:
            _take_back(db, person, named[source])
        held = accounts(db, person.id)
        for source, whose in verdicts.items():
            rank = named[source].rank
            first = whose.first or named[source].given_from or _end_of_copied_past(rank, held)
            _give(db, person, rank, whose.participant, first, actor)
            note(_as_entry(db, study.secret, rank))
        _take_stock(db, person.id, person.two_pis_at)


def assign_again(db: sa.Connection, secret: bytes, entries: Collection[journal.Entry]) -> None:
    """Give each store of a restored database its latest verdict.

    The days of a wearer who has been erased since are deleted. If the wearer is missing, they are in doubt.
    """
    people = db.execute(sa.select(participants.c.study_id, participants.c.id))
    ids = {id_digest(secret, participant): number for participant, number in people}
    made = sorted((entry for entry in entries if isinstance(entry, journal.Assigned)), key=lambda e: e.at)
    erased = [entry for entry in entries if isinstance(entry, journal.Erased)]
    for entry in sorted({(e.login, e.store_id): e for e in made}.values(), key=lambda e: e.rank):
        if (store := _store_named(db, entry)) is None:
            continue
        is_gone = any(e.person == entry.to and e.at >= entry.at.replace(microsecond=0) for e in erased)
        receiver = None if is_gone else ids.get(entry.to or "")
        verdict = None if entry.to and not is_gone and receiver is None else entry.verdict
        if (store.verdict, store.given_to, store.given_from) == (verdict, receiver, entry.first) and verdict:
            continue
        if store.given_to is not None:
            _move(db, store.rank, store.given_to, store.participant_id, None)
        given = {"verdict": verdict, "given_to": receiver, "given_from": entry.first}
        given |= {"clashed": entry.clashed or verdict is None, "settings_offered": None}
        db.execute(sa.update(stores).filter_by(rank=store.rank).values(given))
        holder = receiver if verdict == Verdict.OTHER else store.participant_id
        _move(db, store.rank, store.participant_id, holder, entry.first if verdict == Verdict.OTHER else None)
        _take_stock(db, store.participant_id, entry.at)


def _as_entry(db: sa.Connection, secret: bytes, rank: int) -> journal.Assigned:
    store = db.execute(sa.select(stores, devices.c.login).join(devices).where(stores.c.rank == rank)).one()
    wearer = db.scalar(sa.select(participants.c.study_id).filter_by(id=store.given_to))
    to = wearer and id_digest(secret, wearer)
    now = dt.datetime.now(dt.UTC)  # finer than the database's times, since their order decides
    return journal.Assigned(
        now, store.login, store.store_id, rank, store.clashed, store.verdict, to, store.given_from
    )


def _store_named(db: sa.Connection, entry: journal.Assigned) -> "Row | None":
    """One that the backup had not heard of is added, unless its Pi is unknown too."""
    if (device := db.execute(sa.select(devices).filter_by(login=entry.login)).first()) is None:
        return None
    key = {"device_id": device.id, "store_id": entry.store_id}
    new = key | {"participant_id": device.participant_id, "first_seen_at": entry.at}
    held = db.execute(sa.select(stores).filter_by(**key)).first()
    return held or db.execute(sa.insert(stores).returning(stores), new).one()


def _are_two_lives(one: Mapping[dt.date, bytes], other: Mapping[dt.date, bytes]) -> bool:
    """Whether most of the valid days that they tell differently are far apart, and several are."""
    apart = []
    for date in one.keys() & other.keys():
        if one[date] != other[date]:
            pair = [decode_day(date, bodies[date]) for bodies in (one, other)]
            if all(record.valid for record in pair):
                less, more = sorted(record.steps or record.counts or 0 for record in pair)
                apart.append(more - less > _FAR_APART * more)
    return sum(apart) >= max(_FEWEST_DAYS_APART, len(apart) / 2)


def _stores_of(db: sa.Connection, person: Row) -> list[Row]:
    return list(db.execute(sa.select(stores).filter_by(participant_id=person.id).order_by(stores.c.rank)))


def _take_stock(db: sa.Connection, person: int, since: dt.datetime | None) -> None:
    undecided = db.scalar(
        sa.select(stores.c.rank).filter_by(participant_id=person, clashed=True, verdict=None)
    )
    began = sa.func.coalesce(participants.c.two_pis_at, sa.literal(since, participants.c.two_pis_at.type))
    db.execute(sa.update(participants).filter_by(id=person).values(two_pis_at=began if undecided else None))
    mark_doubtful_days(db, person)
    mark_changed(db, [person])


def _take_back(db: sa.Connection, person: Row, store: Row) -> None:
    if store.verdict == Verdict.OTHER and store.given_to is None:
        raise InputError(f"{pi_source(store.rank)} was the Pi of someone who has been erased.")
    if store.given_to is not None:
        if not db.scalar(sa.select(participants.c.id).filter_by(id=store.given_to).with_for_update()):
            raise InputError(f"{pi_source(store.rank)} is the Pi of someone outside your site.")
        _move(db, store.rank, store.given_to, person.id, None)


def _give(
    db: sa.Connection, person: Row, rank: int, to: str | None, first: dt.date | None, actor: str
) -> None:
    receiver = person if to is None else find_participant(db, to, lock=True)
    verdict = Verdict.NOBODY if to is None else Verdict.OWN if receiver.id == person.id else Verdict.OTHER
    first = None if verdict is Verdict.OWN else first
    given = {"verdict": verdict.value, "given_from": first, "settings_offered": None}
    given["given_to"] = receiver.id if verdict is Verdict.OTHER else None
    db.execute(sa.update(stores).filter_by(rank=rank).values(given))
    _move(db, rank, person.id, receiver.id, first if verdict is Verdict.OTHER else None)
    # Each entry names its own person alone, so that erasing one leaves no trace with the other.
    detail = f"{pi_source(rank)}: {{}}{f' from {first}' if first else ''}"
    audit.record(db, actor, "assign-source", person.id, detail.format(verdict.value))
    if verdict is Verdict.OTHER:
        audit.record(db, actor, "assign-source", receiver.id, detail.format(Verdict.OWN.value))
        mark_doubtful_days(db, receiver.id)


def _move(db: sa.Connection, rank: int, giver: int, receiver: int | None, first: dt.date | None) -> None:
    for kind in ITEM_KINDS:
        ledger = Ledger(db, kind)
        ledger.hand_over(rank, giver, receiver, first or dt.date.min)
        ledger.save()


def _shared_dates(rank: int, held: Mapping[int, Mapping[dt.date, bytes]]) -> set[dt.date]:
    others = [bodies for other, bodies in held.items() if other != rank]
    own = held.get(rank, {})
    return {date for date, body in own.items() if any(other.get(date) == body for other in others)}


def _end_of_copied_past(rank: int, held: Mapping[int, Mapping[dt.date, bytes]]) -> dt.date | None:
    """The day after those that a copied card began with. Two unworn days are alike by chance."""
    own, shared = held.get(rank, {}), _shared_dates(rank, held)
    worn = [date for date in shared if decode_day(date, own[date]).wear_minutes]
    return max(worn) + ONE_DAY if worn else None


def _described(
    db: sa.Connection, person: Row, store: Row, held: dict[int, dict[dt.date, bytes]]
) -> dict[str, Any]:
    sent, shared = held.get(store.rank, {}), _shared_dates(store.rank, held)
    whose = "undecided" if store.clashed and store.verdict is None else person.study_id
    if store.verdict == Verdict.NOBODY:
        whose = "nobody"
    elif store.verdict == Verdict.OTHER and store.given_to is None:
        whose = "erased"
    elif store.verdict == Verdict.OTHER:
        whose = db.scalar(sa.select(participants.c.study_id).filter_by(id=store.given_to)) or "another site's"
        sent = sent | accounts(db, store.given_to).get(store.rank, {})
    records = [decode_day(date, body) for date, body in sent.items() if date not in shared]
    steps = [record.steps for record in records if record.valid and record.steps is not None]
    return {
        "source": pi_source(store.rank),
        "whose": whose,
        "whose_from": store.given_from,
        "first_heard_at": store.first_seen_at,
        "days": len(sent),
        "first_date": min(sent, default=None),
        "last_date": max(sent, default=None),
        "shared_days": len(shared),
        "mean_steps": round(sum(steps) / len(steps)) if steps else None,
    }
