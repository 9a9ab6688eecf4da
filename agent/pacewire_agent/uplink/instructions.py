"""Doing what the server asks: new settings, and its commands."""

import datetime as dt
import logging
import re
from typing import Any

import msgspec

from pacewire_agent.errors import InputError, MessageError
from pacewire_agent.protocol.control import Command, Instructions
from pacewire_agent.protocol.enrolment import Enrolment, GoogleClient
from pacewire_agent.protocol.messages import decode_control
from pacewire_agent.protocol.settings import Settings
from pacewire_agent.protocol.wearables import WEARABLE_ACTION
from pacewire_agent.sources import google_health
from pacewire_agent.store import AgentStore
from pacewire_agent.store.checkpoints import EVERYTHING
from pacewire_agent.store.facts import ERRANDS, LAST_COMMAND, LINK_LOG, LOGIN, REQUESTED_SPANS, SETTINGS
from pacewire_agent.store.folder import StateFolder
from pacewire_agent.store.raw_minutes import queue_held_minutes
from pacewire_agent.store.timeline import first_difference

log = logging.getLogger(__name__)


def read_instructions(body: bytes) -> Instructions:
    """A later server may choose a value that this version does not know. The default then stands."""
    while True:
        try:
            return decode_control(body, Instructions)
        except MessageError as error:
            if not (found := re.search(r"at `\$\[1\]\.(\w+)\.(\w+)", error.problem)):
                raise
            members = decode_control(body, list[Any])
            if members[1][found[1]].pop(found[2], error) is error:
                raise
            log.warning("This version passes over the study's %s.%s.", found[1], found[2])
            body = msgspec.msgpack.encode(members)


def take_enrolment(store: AgentStore, enrolment: Enrolment) -> None:
    """The file's settings hold until the server sends newer ones."""
    with store.db.transaction():
        new_credential = store.db.get(LOGIN) != enrolment.broker.login
        if new_credential:
            store.db.set(LOGIN, enrolment.broker.login)
            store.db.set(LAST_COMMAND, 0)
        if new_credential or enrolment.settings.version >= store.db.get(SETTINGS).version:
            take_settings(store, enrolment.settings)


def take_settings(store: AgentStore, settings: Settings, *, for_every_day: bool = False) -> None:
    """New thresholds and models apply from the open day on. New facts about the person apply to every day."""
    old = store.db.get(SETTINGS)
    if settings == old:
        return
    with store.db.transaction():
        before = store.minutes.extent()
        store.db.set(SETTINGS, settings)
        if settings.person != old.person:
            store.outbox.offer_declined_again()
        if extent := store.minutes.extent():
            whole = for_every_day or settings.person != old.person
            store.checkpoints.note_change("settings", EVERYTHING if whole else extent.received_through)
            if before and (moved := first_difference(before.calendar, extent.calendar, extent.first_minute)):
                store.checkpoints.note_change("settings", moved)
        if settings.link.send_minutes and not old.link.send_minutes:
            queue_held_minutes(store)


def asks_for_wipe(instructions: Instructions) -> bool:
    return any(command.action == "wipe" for command in instructions.commands)


def take_client(instructions: Instructions, folder: StateFolder) -> bool:
    """Returns whether a new secret for the Google client came."""
    if instructions.sealed_client is None:
        return False
    try:
        client = msgspec.json.decode(folder.unseal(instructions.sealed_client), type=GoogleClient)
        return google_health.take_client(folder.path, client)
    except (InputError, msgspec.DecodeError) as error:
        log.error("%s", error)
        return False


def follow(instructions: Instructions, store: AgentStore, folder: StateFolder) -> None:
    store.outbox.reconcile(instructions.holdings)
    if instructions.settings is not None:
        # Until its first contact a store goes by the enrolment file, which may be years old.
        first_contact = store.db.get(LINK_LOG).last_contact_minute is None
        take_settings(store, instructions.settings, for_every_day=first_contact)
    for command in sorted(instructions.commands, key=lambda command: command.number):
        if command.number > store.db.get(LAST_COMMAND):
            with store.db.transaction():
                _carry_out(command, store, folder)
                store.db.set(LAST_COMMAND, command.number)


def _carry_out(command: Command, store: AgentStore, folder: StateFolder) -> None:
    if command.action == "recompute":
        if extent := store.minutes.extent():
            first = max(command.first_date or dt.date.min, extent.first_date)
            store.checkpoints.note_change(
                "recompute", extent.calendar.day_start(min(first, extent.last_date))
            )
    elif command.action == "send-minutes":
        span = (command.first_date or dt.date.min, command.last_date or dt.date.max)
        store.db.set(REQUESTED_SPANS, tuple({*store.db.get(REQUESTED_SPANS), span}))
        queue_held_minutes(store)
    elif command.action == "read-again":
        name = google_health.SOURCE_NAME
        for (cursor,) in store.db.run(
            "SELECT cursor FROM sources WHERE name = ? AND cursor NOT NULL", [name]
        ):
            cursor = google_health.rewound(cursor, command.first_date, command.last_date)
            store.db.run("UPDATE sources SET cursor = ? WHERE name = ?", [cursor, name])
    elif command.action == WEARABLE_ACTION and command.wearable:
        store.db.set(ERRANDS, (*store.db.get(ERRANDS), (command.number, command.wearable)))
    elif command.action == "google-token" and command.sealed:
        try:
            google_health.install_token(folder.path, folder.unseal(command.sealed))
            log.info("A new Google consent arrived from the study.")
        except InputError as error:
            log.error("%s", error)
    else:
        log.warning(
            "The server asked for %r, which this version cannot do. Upgrade the agent.", command.action
        )
