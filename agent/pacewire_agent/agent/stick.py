"""A visitor's USB stick. `carry` reads and writes it, and the agent, which never sees it, does the rest.

They meet in two files in the state folder. Of the stick, only sealed parcels are read.
"""

import os
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import msgspec

from pacewire_agent.agent.rounds import Agent
from pacewire_agent.errors import MessageError, PacewireError
from pacewire_agent.host.private_files import write_private
from pacewire_agent.protocol.enrolment import Enrolment
from pacewire_agent.protocol.parcels import Parcel, open_parcel, seal_parcel, sealed_parcels
from pacewire_agent.store.folder import StateFolder

_ASK, _REPLY = ".stick-ask", ".stick-reply"
_LARGEST_FILE_BYTES = 20_000_000
# The agent may first have to finish a round, and then recompute a year.
_PATIENCE_SECONDS = 1200


class _Reply(msgspec.Struct, frozen=True):
    words: str
    parcel: Parcel | None = None


def carry(folder: StateFolder, enrolment: Enrolment, stick: Path) -> str:
    """Take the receipts in the folder `stick`, and leave the waiting records there. Returns what was done."""
    broker, (answers, remarks) = enrolment.broker, _read_answers(stick, enrolment)
    with folder.lock("stick"):
        (folder.path / _REPLY).unlink(missing_ok=True)
        write_private(folder.path / _ASK, msgspec.msgpack.encode(answers))
        try:
            reply = _wait_for_reply(folder, lambda: Agent(folder, enrolment))
        finally:
            for name in (_ASK, _REPLY):
                (folder.path / name).unlink(missing_ok=True)
    words = "\n".join([*remarks, reply.words])
    if reply.parcel:
        sealed = seal_parcel(reply.parcel, "records", broker.login, broker.password)
        _write(stick / f"{broker.login}-{reply.parcel.store_id:08x}.records", sealed)
    _write(stick / f"{broker.login}.txt", f"{words}\n".replace("\n", "\r\n").encode())
    if reply.parcel is None:
        raise PacewireError(words)
    return words


def is_asked(folder: StateFolder) -> bool:
    return (folder.path / _ASK).exists()


def answer(agent: Agent) -> None:
    if not is_asked(agent.folder):
        return
    asked = (ask := agent.folder.path / _ASK).read_bytes()
    ask.unlink()
    try:
        parcel = agent.carry(msgspec.msgpack.decode(asked, type=list[Parcel]))
        if agent.folder.wiped:
            words = "This Pi has wiped its data, as the study asked. Its file on the stick confirms that."
        else:
            words = f"{agent.store.outbox.backlog()} records have no receipt yet, and are now on the stick."
        reply = _Reply(f"{words} Upload its .records file under Study, USB stick.", parcel)
    except (PacewireError, OSError) as error:
        reply = _Reply(f"No records were put on the stick. {error}")
    write_private(agent.folder.path / _REPLY, msgspec.msgpack.encode(reply))


def _wait_for_reply(folder: StateFolder, start: Callable[[], Agent]) -> _Reply:
    if not folder.running:
        with folder.lock(), closing(start()) as agent:
            answer(agent)
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while not (path := folder.path / _REPLY).exists():
        if time.monotonic() > deadline:
            return _Reply("The agent did not answer. Restart the Pi, and put the stick in again.")
        time.sleep(0.2)
    return msgspec.msgpack.decode(path.read_bytes(), type=_Reply)


def _read_answers(stick: Path, enrolment: Enrolment) -> tuple[list[Parcel], list[str]]:
    """Whatever a browser has made of the file's name."""
    answers, remarks = [], []
    for path in sorted(stick.iterdir()):
        usable = path.is_file() and not path.is_symlink() and path.stat().st_size <= _LARGEST_FILE_BYTES
        if not (usable and ".receipts" in path.name.lower()):
            continue
        try:
            answers += [
                open_parcel(sealed, "receipts", enrolment.broker.password)
                for login, sealed in sealed_parcels(path.read_bytes(), "receipts")
                if login == enrolment.broker.login
            ]
        except (MessageError, OSError) as error:
            remarks.append(f"{path.name!r} was passed over: {error} Download the receipts again.")
    return answers, remarks


def _write(path: Path, content: bytes) -> None:
    """On the stick when it returns, and never through a link that the stick holds."""
    (part := path.with_name(f"{path.name}.part")).unlink(missing_ok=True)
    with part.open("xb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    part.replace(path)
