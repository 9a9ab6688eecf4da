"""Taking back a person whose enrolment a restore lost, so that their Pi need not be visited."""

from pacewire.backups.replaying import apply, in_force
from pacewire.participants.enrolment import add_participant, check_id
from pacewire.store.people import look_up
from pacewire.study import Study, audit, journal
from pacewire.study.credentials import id_digest
from pacewire.study.journal import Issued
from pacewire_agent.errors import InputError
from pacewire_agent.protocol.settings import Person


def readmit(study: Study, participant: str, person: Person, *, actor: str) -> None:
    """Enrol them with the credential that the journal says they were given."""
    check_id(participant)
    digest = id_digest(study.secret, participant)
    theirs = [entry for entry in in_force(journal.read(study.folder)[0]) if entry.person == digest]
    with study.store.writing() as db:
        if look_up(db, participant):
            raise InputError(f"{participant} is in the study already.")
        if not any(isinstance(entry, Issued) for entry in theirs):
            raise InputError(
                f"The journal knows of no Pi for {participant}.",
                "Check the ID. Otherwise enrol them, and give their Pi the new file.",
            )
        row = add_participant(db, participant, person)
        for entry in sorted(theirs, key=lambda entry: entry.at):
            apply(db, study.secret, entry, row.id)
        audit.record(db, actor, "readmit", row.id)
