"""The releases that a study holds. Manifests are in its database, and wheels in `wheels/` by their digest."""

from dataclasses import dataclass
from pathlib import Path

import sqlalchemy as sa

from pacewire.releases.keys import PUBLIC_KEY_FILE, read_public_key
from pacewire.store.facts import read_fact, write_fact
from pacewire.store.release_tables import releases
from pacewire.store.schema import upsert, utc_now
from pacewire.study import Study, audit
from pacewire_agent.errors import InputError
from pacewire_agent.host.private_files import write_private
from pacewire_agent.protocol.releases import version_numbers
from pacewire_agent.protocol.updates import (
    Release,
    ReleaseRefused,
    digest,
    is_signed,
    read_manifest,
    verify_manifest,
)

MANIFEST_FILE = "manifest"
_KEY_FACT = "release_key"


@dataclass(frozen=True)
class Held:
    release: Release
    signed: bool
    for_all: bool
    whole: bool  # False after a restore on another machine, as backups leave the wheels out


def wheel_path(study_folder: Path, sha256: str) -> Path:
    return study_folder / "wheels" / sha256


def release_key(db: sa.Connection) -> str | None:
    """The public key that new Pis pin."""
    key: str | None = read_fact(db, _KEY_FACT)
    return key


def held_releases(study: Study) -> list[Held]:
    """Newest first."""
    with study.store.reading() as db:
        rows = db.execute(sa.select(releases)).all()
    held = []
    for row in sorted(rows, key=lambda row: version_numbers(row.version), reverse=True):
        release = read_manifest(row.manifest)
        whole = all(wheel_path(study.folder, wheel.sha256).is_file() for wheel in release.wheels)
        held.append(Held(release, is_signed(row.manifest), row.offer_number is not None, whole))
    return held


def add_release(study: Study, folder: Path, *, new_key: bool = False, actor: str) -> Release:
    """Take in what `build_release` wrote. The first key that comes becomes the study's."""
    if not (folder / MANIFEST_FILE).is_file():
        fix = "Give the folder that `pacewire release build` wrote."
        raise InputError.at(folder, None, "this is not a release.", fix)
    manifest = (folder / MANIFEST_FILE).read_bytes()
    signed, key_file = is_signed(manifest), folder / PUBLIC_KEY_FILE
    key = read_public_key(key_file) if signed or key_file.exists() else None
    try:
        release = verify_manifest(manifest, key) if key and signed else read_manifest(manifest)
    except ReleaseRefused as refusal:
        raise InputError.at(folder, None, refusal.problem, "Copy it again, or build it again.") from None
    _store_wheels(study, folder, release)
    with study.store.writing() as db:
        if key and release_key(db) not in (None, key) and not new_key:
            raise InputError(
                "This is not the study's release key, so its Pis would refuse what it signs.",
                "Use that key. If it is lost, `pacewire release add --new-key` changes it for new cards.",
            )
        if key:
            write_fact(db, _KEY_FACT, key)
        earlier = db.scalar(sa.select(releases.c.manifest).where(releases.c.version == release.version))
        if earlier is None or not is_signed(earlier) or new_key:
            row = {"version": release.version, "manifest": manifest, "sha256": digest(manifest)}
            upsert(db, releases, [row | {"added_at": utc_now()}])
        elif read_manifest(earlier) != release:
            raise InputError(
                f"The study holds another release {release.version}, and Pis of one version must be alike.",
                "Raise the version, and build again.",
            )
        audit.record(db, actor, "add-release", detail=release.version)
    return release


def _store_wheels(study: Study, folder: Path, release: Release) -> None:
    for wheel in release.wheels:
        path, kept = folder / wheel.name, wheel_path(study.folder, wheel.sha256)
        if not path.is_file() or not wheel.matches(content := path.read_bytes()):
            raise InputError.at(path, None, "this is missing or altered.", "Copy the whole release again.")
        kept.parent.mkdir(mode=0o700, exist_ok=True)
        write_private(kept, content)
