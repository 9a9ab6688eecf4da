"""Enrolling people, and the file that each one's Pi needs."""

import hashlib
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

import msgspec
import sqlalchemy as sa

from pacewire.participants.agent_settings import filled, latest_version, version_to_offer, wanted_content
from pacewire.participants.groups import Groups, GroupWriter
from pacewire.store.hosted import HOSTED_PREFIX, is_hosted
from pacewire.store.people import Row, current_device, find_participant, look_up, person_of
from pacewire.store.schema import utc_now
from pacewire.store.sight import sight_of
from pacewire.store.tables import commands, devices, participants
from pacewire.study import Study, audit, journal
from pacewire.study.addresses import current_addresses, main_address, note_given
from pacewire.study.credentials import broker_password, hash_broker_password, id_digest, new_login
from pacewire_agent.calendars import find_zone
from pacewire_agent.errors import Advice, InputError
from pacewire_agent.host.private_files import write_private
from pacewire_agent.protocol.enrolment import ENROLMENT_FORMAT, Broker, Enrolment, enrolment_toml
from pacewire_agent.protocol.releases import FIRST_RELEASE, known_settings
from pacewire_agent.protocol.settings import Person
from pacewire_agent.tables import convert_settings

if TYPE_CHECKING:
    from pacewire_agent.tables import Table

MAX_ID_LENGTH = 64
COLLECTORS = ("pi", "hosted", "files")
_ID = re.compile(r"\w([\w .@+-]*[\w.@+-])?")
_LONGEST_FILE_STEM = 120
_INVITE = Advice.on("invite", "`pacewire invite` gives their link.", "Invite them from their Link tab.")
_FACT_HEADINGS = {
    "age": ("age_years",),
    "resting_hr": ("resting_heart_rate",),
    "timezone": ("zone", "tz"),
    "start_date": (
        *("start", "start_day", "first_day", "first_date", "baseline_date", "date_of_baseline"),
        *("enrolment_date", "enrollment_date"),
    ),
    "end_date": ("end", "end_day", "last_day", "last_date"),
}


def check_id(participant: str) -> None:
    # Hindi, Thai and many other scripts write vowels as marks, which are not \w.
    unmarked = participant[:1] + "".join(c for c in participant[1:] if unicodedata.category(c)[0] != "M")
    if len(participant) > MAX_ID_LENGTH or not _ID.fullmatch(unmarked):
        raise InputError(
            f"{participant[:80]!r} cannot be a study ID.",
            f"Use up to {MAX_ID_LENGTH} letters, digits, spaces and _.@+- with a letter or digit first.",
        )


def _refuse_look_alikes(db: sa.Connection, new: Iterable[str]) -> None:
    """P01 and p01 are one person mistyped, and on Windows and macOS one Pi's file would replace the other."""

    def look(participant: str) -> str:
        return " ".join(unicodedata.normalize("NFKC", participant).casefold().split())

    known = set(db.scalars(sa.select(participants.c.study_id).execution_options(everybody=True)))
    looks = {look(participant): participant for participant in known}
    for participant in new:
        if (
            participant not in known
            and (twin := looks.setdefault(look(participant), participant)) != participant
        ):
            raise InputError(
                f"{participant} is too like the study ID {twin}.",
                "Give each person an ID that differs in more than capitals and spacing.",
            )


def checked_person(participant: str, values: Mapping[str, Any]) -> Person:
    """The facts about a person, where None leaves one out."""
    given = {name: value for name, value in values.items() if value is not None}
    person = convert_settings(msgspec.to_builtins(given), Person, participant)
    if person.timezone is not None:
        find_zone(person.timezone)
    if person.start_date and person.end_date and person.end_date < person.start_date:
        raise InputError(
            f"{participant} would end on {person.end_date}, before starting on {person.start_date}.",
            "Correct one of the dates.",
        )
    return person


def add_participant(db: sa.Connection, participant: str, person: Person) -> Row:
    check_id(participant)
    values = msgspec.structs.asdict(checked_person(participant, msgspec.structs.asdict(person)))
    taken = sa.select(participants.c.id).filter_by(study_id=participant).execution_options(everybody=True)
    if (site := sight_of(db).site) and db.scalar(taken):
        raise InputError(f"The study ID {participant} is in use outside your site.", "Choose another.")
    row = {"study_id": participant, "enrolled_at": utc_now(), "site": site, **values}
    return db.execute(sa.insert(participants).returning(participants), row).one()


def enroll(
    study: Study,
    participant: str,
    person: Person,
    *,
    actor: str,
    out: Path | None = None,
    hosted: bool = False,
    groups: Groups | None = None,
) -> str:
    """Enrol one person and return their Pi's file, which is also written to `out` if that is given.

    A hosted person has no file: the server runs their agent.
    """
    with journal.noting(study) as note, _files() as write, study.store.writing() as db:
        _refuse_look_alikes(db, [participant])
        text = _enroll(study, db, note, participant, person, actor, hosted)
        if groups:
            GroupWriter(db, actor).write(find_participant(db, participant), groups)
        return write(out, text)


def enroll_many(
    study: Study,
    people: Mapping[str, Person],
    *,
    actor: str,
    folder: Path | None = None,
    hosted: bool = False,
) -> dict[str, str]:
    """Enrol all of them or none. Their files are also written to `folder` if that is given."""
    with enrolling(study, people, actor=actor, folder=folder) as (_, enrol):
        return {name: enrol(name, person, "hosted" if hosted else "pi") for name, person in people.items()}


@contextmanager
def enrolling(
    study: Study, names: Iterable[str], *, actor: str, folder: Path | None = None
) -> Iterator[tuple[sa.Connection, Callable[[str, Person, str], str]]]:
    """One transaction, and a function that enrols a person in it and returns their Pi's file.

    Its last argument is one of `COLLECTORS`. Pis' files are also written to `folder` if that is given.
    """
    with journal.noting(study) as note, _files() as write, study.store.writing() as db:
        _refuse_look_alikes(db, names)

        def enrol(name: str, person: Person, collector: str) -> str:
            if collector not in COLLECTORS:
                raise InputError(
                    f"{collector[:40]!r} collects no data.", f"Choose from {', '.join(COLLECTORS)}."
                )
            if collector == "files":
                audit.record(db, actor, "enroll", add_participant(db, name, person).id, "with no Pi")
                return ""
            text = _enroll(study, db, note, name, person, actor, collector == "hosted")
            if folder and text:
                folder.mkdir(mode=0o700, parents=True, exist_ok=True)
                write(folder / file_name(name), text)
            return text

        yield db, enrol


def file_name(participant: str) -> str:
    """In ASCII, for the Pi's boot drive. That makes a non-Latin ID up to twelve times as long."""
    stem = quote(participant, safe="@+")
    if len(stem) > _LONGEST_FILE_STEM:
        stem = f"{stem[:_LONGEST_FILE_STEM]}~{hashlib.sha256(stem.encode()).hexdigest()[:12]}"
    return f"{stem}.toml"


def enrolment_text(study: Study, participant: str, *, actor: str, out: Path | None = None) -> str:
    """The file of the Pi that this person has now. Its credential stays as it is."""
    with _files() as write, study.store.writing() as db:
        person = find_participant(db, participant, lock=True)
        if (device := current_device(db, person.id)) is None:
            raise InputError(
                f"{participant} has no Pi.", Advice.on("enroll", "Give them one with `pacewire enroll`.")
            )
        if is_hosted(device.login):
            raise InputError(f"{participant} is hosted, and has no file.", _INVITE)
        audit.record(db, actor, "download-pi-file", person.id)
        return write(out, _file_text(study, db, person, device))


def replace_pi(
    study: Study, participant: str, *, actor: str, out: Path | None = None, hosted: bool = False
) -> str:
    """Revoke this person's Pi or hosted agent, and return the file for a new Pi. Their days stay.

    With `hosted`, the server collects for them from now on, and there is no file.
    """
    with journal.noting(study) as note, _files() as write, study.store.writing() as db:
        person = find_participant(db, participant, lock=True)
        if old := current_device(db, person.id):
            if hosted and is_hosted(old.login):
                raise InputError(f"{participant} is hosted already.", _INVITE)
            note(entry := journal.Revoked(utc_now(), old.login))
            db.execute(sa.update(devices).where(devices.c.id == old.id).values(revoked_at=entry.at))
            db.execute(
                sa.delete(commands).where(commands.c.device_id == old.id, commands.c.done_at.is_(None))
            )
        audit.record(db, actor, "host" if hosted else "replace-pi", person.id)
        return write(out, _file_text(study, db, person, _add_device(study, db, note, person, hosted)))


def person_columns(table: "Table") -> dict[str, str]:
    """The column that holds the study ID and each fact, as far as the headings show."""
    from pacewire_agent.tables import PARTICIPANT_NAMES

    headings = {"participant": PARTICIPANT_NAMES, **_FACT_HEADINGS}
    return {name: column for name, others in headings.items() if (column := table.find(name, *others))}


def read_people(table: "Table", columns: Mapping[str, str] | None = None) -> dict[str, Person]:
    """A table with a row for each person: an ID, and any of age, timezone, resting_hr and the dates.

    Unless `columns` says which is which, any other is named in the table's remarks.
    """
    from pacewire_agent.tables.names import listed

    if columns is None:
        columns = person_columns(table)
        if unused := [column for column in table.columns if column not in ("", *columns.values())]:
            table.remarks.append(
                f"Not used: {listed(unused)}. Only the ID and {', '.join(_FACT_HEADINGS)} are read."
            )
    readers: dict[str, Callable[[str], list[Any]]] = {"age": table.integers, "resting_hr": table.integers}
    readers |= {"timezone": table.text, "start_date": table.dates, "end_date": table.dates}
    ids = columns.get("participant") or table.need("participant")
    facts = {name: read(columns[name]) for name, read in readers.items() if name in columns}
    people: dict[str, Person] = {}
    for index, participant in enumerate(table.text(ids)):
        if participant is None or participant in people:
            problem = f"{participant} is listed twice." if participant else "the study ID is blank."
            raise table.error(index, problem, "Give each row an ID of its own.")
        try:
            check_id(participant)
            people[participant] = checked_person(participant, {name: facts[name][index] for name in facts})
        except InputError as error:
            raise table.error(index, error.problem, error.fix) from None
    if not people:
        raise InputError.at(table.name, None, "it lists nobody.", "Add a row for each person.")
    return people


def _enroll(
    study: Study,
    db: sa.Connection,
    note: journal.Note,
    participant: str,
    person: Person,
    actor: str,
    hosted: bool,
) -> str:
    row = look_up(db, participant, lock=True)
    if row is None:
        row = add_participant(db, participant, person)
    elif current_device(db, row.id) or row.withdrawn_at:
        raise InputError(
            f"{participant} is enrolled already.",
            Advice.on(
                "pi-file",
                "`pacewire pi-file` writes their file again, and `pacewire replace-pi` gives them a new Pi.",
            ),
        )
    else:  # known from an import, and now given a Pi
        given = {name: value for name, value in msgspec.structs.asdict(person).items() if value is not None}
        merged = checked_person(participant, msgspec.structs.asdict(person_of(row)) | given)
        changes = {**msgspec.structs.asdict(merged), "changes": row.changes + 1}
        db.execute(sa.update(participants).where(participants.c.id == row.id).values(changes))
        row = find_participant(db, participant)
    audit.record(db, actor, "enroll", row.id)
    return _file_text(study, db, row, _add_device(study, db, note, row, hosted))


def _add_device(study: Study, db: sa.Connection, note: journal.Note, person: Row, hosted: bool) -> Row:
    login = HOSTED_PREFIX * hosted + new_login()
    stored = hash_broker_password(broker_password(study.secret, login))
    row = {"participant_id": person.id, "login": login, "password_hash": stored, "enrolled_at": utc_now()}
    device = db.execute(sa.insert(devices).returning(devices), row).one()
    note(journal.Issued(id_digest(study.secret, person.study_id), device.enrolled_at, login))
    return device


def _file_text(study: Study, db: sa.Connection, person: Row, device: Row) -> str:
    if is_hosted(device.login):
        return ""
    settings = study.settings
    if device.status_at and (latest := latest_version(db, person.id)):
        version, content = latest.version, latest.content  # a Pi in the field hears of changes at a contact
    else:
        # Any release may open the file. A later one is told the rest at its first contact.
        content = known_settings(FIRST_RELEASE, wanted_content(db, settings, person))
        version = version_to_offer(db, person.id, content)
        db.execute(sa.update(devices).where(devices.c.id == device.id).values(settings_offered=version))
    note_given(study)
    if device.address is None and device.heard_at is None:
        db.execute(sa.update(devices).where(devices.c.id == device.id).values(address=main_address(settings)))
    enrolment = Enrolment(
        format=ENROLMENT_FORMAT,
        participant=person.study_id,
        broker=Broker(
            host=settings.host,
            port=settings.broker.port,
            login=device.login,
            password=broker_password(study.secret, device.login),
            authority=study.certificates.authority.read_text(),
            others=current_addresses(settings)[1:] if settings.broker.other_addresses else (),
        ),
        settings=filled(db, version, content),
        google=settings.google.desktop_client if settings.google else None,
    )
    return enrolment_toml(enrolment)


@contextmanager
def _files() -> Iterator[Callable[[Path | None, str], str]]:
    """Gives a function that writes a Pi's file. If the block fails, its files are put back as they were."""
    earlier: dict[Path, bytes | None] = {}

    def write(path: Path | None, text: str) -> str:
        if path is not None and text:
            # A Pi's file can always be written again, so only another kind of file is protected.
            held = path.read_bytes() if path.is_file() else None
            heading = text.partition("\n")[0].encode()
            if (held is None and path.exists()) or (held and not held.startswith(heading)):
                raise InputError.at(path, None, "this is some other file.", "Choose another name.")
            write_private(path, text.encode())
            earlier[path] = held
        return text

    try:
        yield write
    except BaseException:
        for path, held in earlier.items():
            if held is None:
                path.unlink()
            else:
                write_private(path, held)
        raise
