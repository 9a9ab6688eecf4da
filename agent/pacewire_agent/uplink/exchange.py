"""What is said in one contact: items for receipts, then the status for instructions."""

import logging
import time
from collections.abc import Iterator
from itertools import accumulate
from typing import Protocol

from pacewire_agent.errors import LinkError, MessageError
from pacewire_agent.protocol.control import Instructions, Outcome, Receipt, Status
from pacewire_agent.protocol.messages import (
    Item,
    Kind,
    decode_control,
    decode_message,
    encode_control,
    encode_items,
    encode_message,
)
from pacewire_agent.protocol.updates import Piece, PieceRequest
from pacewire_agent.store.outbox import ITEM_KINDS, Outbox
from pacewire_agent.uplink.instructions import read_instructions

# Small enough to cross a poor link before the wait for its receipt runs out.
_MESSAGE_BYTES = 16_000
_MESSAGE_ITEMS = 200
# A message that brings no answer is sent again, with more patience each time.
_WAITS_SECONDS = (10.0, 20.0, 30.0)

# An item's kind, key and revision.
Offer = tuple[Kind, int, int]

log = logging.getLogger(__name__)


class Carrier(Protocol):
    """What takes messages to the server: MQTT from a Pi, or a call within the server itself."""

    @property
    def wire_bytes(self) -> int: ...

    def connect(self) -> None: ...

    def send(self, payload: bytes) -> None: ...

    def receive(self, timeout_seconds: float) -> bytes | None: ...

    def close(self) -> None: ...


class Exchange:
    def __init__(self, uplink: Carrier, store_id: int) -> None:
        self._uplink = uplink
        self._store_id = store_id
        self._repeated = False

    def deliver(self, outbox: Outbox, deferred: set[Offer]) -> bool:
        """Offer each waiting item once, but for those in `deferred`, to which it adds.

        Returns False if it stopped because the store has taken another ID.
        """
        for kind in ITEM_KINDS:
            for page in pages(outbox, kind):
                if items := [item for item in page if (kind, item.key, item.revision) not in deferred]:
                    lines = self._receipt_for(kind, items).lines
                    outbox.acknowledge(kind, lines)
                    if any(line.outcome is Outcome.OUTDATED for line in lines):
                        return False
                    deferred.update((kind, n.key, n.revision) for n in lines if n.outcome is Outcome.DEFERRED)
        return True

    def ping(self) -> None:
        """A message with no items, which the server answers with an empty receipt."""
        self._receipt_for(Kind.DAYS, [])

    def report(self, status: Status) -> Instructions:
        body = next(self._answers(Kind.STATUS, encode_control(status), Kind.INSTRUCTIONS))
        if self._repeated:
            # A second answer may be on its way, and nothing would tell it from the one to the next status.
            self._uplink.close()
        return read_instructions(body)

    def fetch(self, request: PieceRequest) -> bytes:
        answers = self._answers(Kind.FETCH, encode_control(request), Kind.PIECE)
        pieces = (decode_control(body, Piece) for body in answers)
        return next(piece.content for piece in pieces if piece.request == request)

    def _receipt_for(self, kind: Kind, items: list[Item]) -> Receipt:
        sent = {(item.key, item.revision) for item in items}
        receipts = (
            decode_control(body, Receipt) for body in self._answers(kind, encode_items(items), Kind.RECEIPT)
        )
        # Receipts for earlier tries may still be arriving.
        return next(r for r in receipts if r.kind == kind and {(n.key, n.revision) for n in r.lines} == sent)

    def _answers(self, kind: Kind, body: bytes, wanted: Kind) -> Iterator[bytes]:
        """Send, and yield the answers of that kind until the caller has its own. Never runs out quietly."""
        payload = encode_message(kind, self._store_id, body)
        for wait_seconds in _WAITS_SECONDS:
            self._uplink.send(payload)
            deadline = time.monotonic() + wait_seconds
            while (answer := self._uplink.receive(deadline - time.monotonic())) is not None:
                try:
                    message = decode_message(answer)
                except MessageError as error:
                    log.warning("An answer from the server was passed over. %s", error)
                    continue
                if message.kind is wanted and message.store_id == self._store_id:
                    yield message.body
            self._repeated |= kind is Kind.STATUS
        raise LinkError(
            "The broker took the message, but the server did not answer.",
            "Check that `pacewire serve` is running and has disk space. Nothing is lost.",
        )


def pages(outbox: Outbox, kind: Kind) -> Iterator[list[Item]]:
    """The waiting items, a message's worth at a time."""
    after_key = -1
    while page := _fitting(outbox.waiting(kind, after_key, _MESSAGE_ITEMS)):
        after_key = page[-1].key
        yield page


def _fitting(items: list[Item]) -> list[Item]:
    """As many as fit in one message, and always the first."""
    sizes = accumulate(len(item.body) for item in items)
    return [item for item, size in zip(items, sizes, strict=True) if size <= _MESSAGE_BYTES] or items[:1]
