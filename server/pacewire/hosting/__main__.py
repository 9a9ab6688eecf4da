"""The process in which hosted agents run. It ends when it is idle, or when the server closes its input."""

import logging
import os
import signal
import sys
import threading

from pacewire.hosting.running import Host
from pacewire.study import Study
from pacewire_agent.host import heap

_IDLE_SECONDS = 120


def main(folder: str, started_at: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl+C is for the server, which then ends this
    heap.share_one_arena()
    # Each round's thread is named after its login, which the person's page shows.
    logging.basicConfig(format="%(asctime)s %(levelname)s %(threadName)s: %(message)s")
    stop = threading.Event()

    def follow_server() -> None:
        os.read(sys.stdin.fileno(), 1)
        stop.set()

    threading.Thread(target=follow_server, daemon=True).start()
    Host(Study.open(folder), float(started_at)).run(stop, _IDLE_SECONDS)
    # A round may be waiting on the network. Every commit is whole, so there is nothing to wait for.
    sys.stderr.flush()
    os._exit(0)


if __name__ == "__main__":
    main(*sys.argv[1:])
