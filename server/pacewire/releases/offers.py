"""Which Pis are offered which release, what they say of it, and the pieces that they ask for."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import msgspec
import sqlalchemy as sa

from pacewire.releases.shelf import held_releases, release_key, wheel_path
from pacewire.store.facts import read_fact, write_fact
from pacewire.store.hosted import IS_HOSTED
from pacewire.store.people import Row, find_participant
from pacewire.store.release_tables import release_offers, releases, update_reports
from pacewire.store.schema import upsert, utc_now
from pacewire.store.tables import devices, participants
from pacewire.study import Study, audit
from pacewire_agent.console.output import printable
from pacewire_agent.errors import InputError
from pacewire_agent.protocol.releases import version_numbers
from pacewire_agent.protocol.updates import (
    PIECE_BYTES,
    Piece,
    PieceRequest,
    ReleaseOffer,
    ReleaseRefused,
    UpdateReport,
    read_manifest,
    verify_manifest,
)

PI_COLUMNS = ("participant", "version", "heard_at", "offered", "update", "detail")
_FIRST_TO_UPDATE = (0, 2)
_NUMBER_FACT = "release_offer_number"


def offer_release(study: Study, version: str | None, people: Sequence[str] | None, *, actor: str) -> None:
    """To these people's Pis, or with None to all, later ones included. A `version` of None takes offers back.

    Offering again has a Pi try again.
    """
    if version is not None:
        _check_offerable(study, version)
    with study.store.writing() as db:
        # By the clock, since after a restore the Pis have seen numbers that this database has not.
        number = max(int(utc_now().timestamp()), (read_fact(db, _NUMBER_FACT) or 0) + 1)
        write_fact(db, _NUMBER_FACT, number)
        action, detail = "offer-release", version or "taken back"
        if people is None:
            db.execute(sa.update(releases).values(offer_number=None))
            db.execute(sa.update(releases).where(releases.c.version == version).values(offer_number=number))
            if version is None:
                db.execute(sa.delete(release_offers))
            audit.record(db, actor, action, detail=f"{detail}, for all")
        for person in (find_participant(db, name, lock=True) for name in people or ()):
            db.execute(sa.delete(release_offers).where(release_offers.c.participant_id == person.id))
            if version is not None:
                db.execute(
                    sa.insert(release_offers).values(participant_id=person.id, version=version, number=number)
                )
            audit.record(db, actor, action, person.id, detail)


def _check_offerable(study: Study, version: str) -> None:
    held = next((held for held in held_releases(study) if held.release.version == version), None)
    fix = "Sign it with `pacewire release build`, and give it to the study with `pacewire release add`."
    if held is None or not held.whole:
        raise InputError(f"The study does not hold the wheels of a release {version[:40]}.", fix)
    with study.store.reading() as db:
        try:
            verify_manifest(db.execute(_MANIFEST, {"version": version}).scalar_one(), release_key(db) or "")
        except ReleaseRefused as refusal:
            raise InputError(f"No Pi would take {version}. {refusal.problem}", fix) from None


def offer_for(db: sa.Connection, person_id: int, agent_version: str | None) -> ReleaseOffer | None:
    """The newest on offer, if this agent is older and can update itself."""
    offer = _newest(db.execute(_OFFERS, {"person": person_id}).all())
    due = offer and _FIRST_TO_UPDATE <= version_numbers(agent_version) < version_numbers(offer.version)
    return offer if due else None


def keep_report(db: sa.Connection, device: Row, report: UpdateReport) -> None:
    said = {"number": report.number, "state": printable(report.state), "detail": printable(report.detail)}
    upsert(db, update_reports, [{"device_id": device.id, "participant_id": device.participant_id, **said}])


def piece_for(db: sa.Connection, study_folder: Path, person_id: int, request: PieceRequest) -> Piece:
    """Only of the release that is on offer to this person."""
    if (offer := _newest(db.execute(_OFFERS, {"person": person_id}).all())) is None:
        return Piece(request, b"")
    manifest = db.execute(_MANIFEST, {"version": offer.version}).scalar_one()
    if request.sha256 == offer.sha256:
        return Piece(request, manifest[request.offset : request.offset + PIECE_BYTES])
    path = wheel_path(study_folder, request.sha256)
    if request.sha256 not in {wheel.sha256 for wheel in read_manifest(manifest).wheels} or not path.is_file():
        return Piece(request, b"")
    with path.open("rb") as file:
        file.seek(request.offset)
        return Piece(request, file.read(PIECE_BYTES))


def pi_versions(study: Study) -> list[dict[str, Any]]:
    """A row of `PI_COLUMNS` for each Pi in use."""
    query = (
        sa.select(participants.c.study_id, devices, *update_reports.c["number", "state", "detail"])
        .select_from(
            devices.join(participants).outerjoin(update_reports, update_reports.c.device_id == devices.c.id)
        )
        .where(devices.c.revoked_at.is_(None), participants.c.withdrawn_at.is_(None), ~IS_HOSTED)
        .order_by(participants.c.study_id)
    )
    with study.store.reading() as db:
        for_all = db.execute(_FOR_ALL).all()
        own = {
            row.participant_id: [row] for row in db.execute(_OWN.add_columns(release_offers.c.participant_id))
        }
        return [_pi_row(pi, _newest([*for_all, *own.get(pi.participant_id, ())])) for pi in db.execute(query)]


def _pi_row(pi: Row, offer: ReleaseOffer | None) -> dict[str, Any]:
    running, detail = version_numbers(pi.agent_version), None
    if offer is None:
        state = None
    elif running >= version_numbers(offer.version):
        state = "done"
    elif running and running < _FIRST_TO_UPDATE:
        state, detail = "by-hand", "This version cannot update itself. It needs one last upgrade by hand."
    elif pi.number == offer.number:
        state, detail = pi.state, pi.detail or None
    else:
        state = "waiting"
    values = (pi.study_id, pi.agent_version, pi.heard_at, offer and offer.version, state, detail)
    return dict(zip(PI_COLUMNS, values, strict=True))


def _newest(rows: Sequence[Row]) -> ReleaseOffer | None:
    row = max(rows, key=lambda row: (version_numbers(row.version), row.number), default=None)
    return None if row is None else msgspec.convert(row[:4], ReleaseOffer)


_FILE = releases.c.version, releases.c.sha256, sa.func.length(releases.c.manifest).label("size")
_FOR_ALL = sa.select(releases.c.offer_number.label("number"), *_FILE).where(
    releases.c.offer_number.is_not(None)
)
_OWN = sa.select(release_offers.c.number, *_FILE).join_from(release_offers, releases)
_OFFERS = sa.union_all(_FOR_ALL, _OWN.where(release_offers.c.participant_id == sa.bindparam("person")))
_MANIFEST = sa.select(releases.c.manifest).where(releases.c.version == sa.bindparam("version"))
