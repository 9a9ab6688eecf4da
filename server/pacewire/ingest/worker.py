"""The thread between a broker and the store."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from pacewire.ingest.inbox import Inbox
from pacewire.ingest.messages import Answer, ingest
from pacewire.study import Study
from pacewire_agent.errors import StoreError

Send = Callable[[list[Answer]], None]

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
    while batch := inbox.take():
        try:
            send(ingest(study, batch))
        except StoreError as error:
            if not failing.is_set():
                log.error("%s Until then there are no receipts, and the Pis keep their records.", error)
            failing.set()
        except Exception:
            log.exception("A batch of messages went unanswered.")
        else:
            if failing.is_set():
                log.info("The database takes records again.")
            failing.clear()
