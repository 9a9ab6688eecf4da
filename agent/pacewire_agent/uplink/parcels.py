"""The Pi's side of a contact carried by hand: the outbox into a parcel, and the answers out of one."""

from collections.abc import Iterable, Iterator

from pacewire_agent.host import clock
from pacewire_agent.protocol.control import Instructions, Receipt, Status
from pacewire_agent.protocol.messages import (
    Kind,
    decode_control,
    decode_message,
    encode_control,
    encode_items,
    encode_message,
)
from pacewire_agent.protocol.parcels import Parcel
from pacewire_agent.store import AgentStore
from pacewire_agent.store.database import STORE_ID, Fact
from pacewire_agent.store.outbox import ITEM_KINDS
from pacewire_agent.uplink.exchange import pages
from pacewire_agent.uplink.instructions import read_instructions

_LAST_MADE = Fact[int]("last_parcel_made", int, 0)
# Answers to parcels up to this one are out of date.
_LAST_ANSWERED = Fact[int]("last_parcel_answered", int, 0)


def pack(store: AgentStore, status: Status) -> Parcel:
    """All that has no receipt, then the status. It stays waiting, so a lost stick loses nothing."""
    store_id = store.db.get(STORE_ID)
    messages = [
        encode_message(kind, store_id, encode_items(page))
        for kind in ITEM_KINDS
        for page in pages(store.outbox, kind)
    ]
    store.db.set(_LAST_MADE, number := max(store.db.get(_LAST_MADE) + 1, int(clock.now())))
    return Parcel(
        number, store_id, (*messages, encode_message(Kind.STATUS, store_id, encode_control(status)))
    )


def pack_wiped(status: Status) -> Parcel:
    return Parcel(max(int(clock.now()), 0), 0, (encode_message(Kind.STATUS, 0, encode_control(status)),))


def unpack(store: AgentStore, answers: Iterable[Parcel]) -> Iterator[Instructions]:
    """Take the receipts in each new answer, and yield its instructions. It counts as taken after that."""
    for answer in sorted(answers, key=lambda parcel: parcel.number):
        if answer.number <= store.db.get(_LAST_ANSWERED):
            continue
        for message in map(decode_message, answer.messages):
            if message.store_id != store.db.get(STORE_ID):  # another's, or a receipt has changed our ID
                break
            if message.kind is Kind.RECEIPT:
                receipt = decode_control(message.body, Receipt)
                store.outbox.acknowledge(Kind(receipt.kind), receipt.lines)
            else:
                yield read_instructions(message.body)
        else:
            store.db.set(_LAST_ANSWERED, answer.number)


def outdate_answers(store: AgentStore) -> None:
    """After a contact by network, what is still on a stick would undo newer instructions."""
    if (made := store.db.get(_LAST_MADE)) > store.db.get(_LAST_ANSWERED):
        store.db.set(_LAST_ANSWERED, made)
