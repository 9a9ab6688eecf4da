"""Who changed or exported what, and when."""

import getpass

import sqlalchemy as sa

from pacewire.store.schema import utc_now
from pacewire.store.tables import audit
from pacewire_agent.console.output import printable


def record(
    db: sa.Connection, actor: str, action: str, participant_id: int | None = None, detail: str = ""
) -> None:
    """Write the entry in the transaction of the change itself.

    Name a person only through `participant_id`, so that erasing them clears the entry.
    """
    entry = {"actor": printable(actor), "action": action, "detail": printable(detail)}
    db.execute(sa.insert(audit), {"at": utc_now(), "participant_id": participant_id, **entry})


def command_line_actor() -> str:
    try:
        return f"{getpass.getuser()} (command line)"
    except (KeyError, OSError):  # a container's user may have no name
        return "command line"
