"""The thread between a broker and the store."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from pacewire.ingest.inbox import Inbox
from pacewire.ingest.messages import Answer, Arrival, ingest
from pacewire.study import Study
from pacewire_agent.errors import StoreError

Send = Callable[[list[Answer]], None]
_RETRY_SECONDS = 2.0

log = logging.getLogger(__name__)


@contextmanager
def ingesting(study: Study, inbox: Inbox, send: Send, failing: threading.Event) -> Iterator[threading.Thread]:
    """`failing` is set while the database takes nothing."""
    thread = threading.Thread(target=_work, args=(study, inbox, send, failing), name="ingest", daemon=True)
    thread.start()
    try:
        yield thread
    finally:
        inbox.close()
        thread.join()


def _work(study: Study, inbox: Inbox, send: Send, failing: threading.Event) -> None:
    failed: list[Arrival] = []
    while (batch := inbox.take(_RETRY_SECONDS if failed else None)) or not inbox.closed:
        # The next Pi may be hours away, so the batch that failed is what shows that the database is back.
        # Its senders have moved on, and get no answer.
        tried, failed = batch or failed, []
        try:
            answers = ingest(study, tried)
            if batch:
                send(answers)
        except StoreError as error:
            failed = tried
            if not failing.is_set():
                log.error("%s Until then there are no receipts, and the Pis keep their records.", error)
            failing.set()
        except Exception:
            log.exception("A batch of messages went unanswered.")
        else:
            if failing.is_set():
                log.info("The database takes records again.")
            failing.clear()
