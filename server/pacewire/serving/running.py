"""A running study: the broker, ingest, the periodic jobs and the pages, each in its own thread."""

import errno
import logging
import os
import socket
import ssl
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field

from pacewire.ingest.inbox import Inbox
from pacewire.ingest.worker import ingesting
from pacewire.serving.jobs import running_jobs
from pacewire.study import Study
from pacewire.study.addresses import earlier_ports, keep_addresses, pis_left_behind
from pacewire.study.folder_lock import folder_lock
from pacewire.study.settings import LOOPBACK, StudySettings
from pacewire.study.tls import following_context
from pacewire_agent.errors import InputError, PacewireError
from pacewire_agent.protocol.addresses import split_address

_BACKLOG = 4096
_JOIN_SECONDS = 5

log = logging.getLogger(__name__)


@dataclass
class Server:
    web_url: str | None = None
    threads: list[threading.Thread] = field(default_factory=list)
    failing: threading.Event = field(default_factory=threading.Event)  # set while batches cannot be stored
    hears_broker: Callable[[], bool] = field(default=lambda: True)
    strands_pis: bool = False  # some still call at a port that could not be opened

    def ingest_up(self) -> bool:
        return self.hears_broker() and not self.failing.is_set() and not self.strands_pis

    def check(self) -> None:
        """Raise if a part has died, so that whatever supervises the process can start it again."""
        for thread in self.threads:
            if not thread.is_alive():
                raise PacewireError(f"The server's {thread.name} stopped.", "Start `pacewire serve` again.")


@contextmanager
def serving(study: Study, *, web: bool = True, jobs: bool = True) -> Iterator[Server]:
    """Everything listens by the time the block begins, and has stopped when it ends."""
    settings, server, inbox = study.settings, Server(), Inbox()
    with folder_lock(study.folder), ExitStack() as stack:
        pages = _listen(stack, study, "web", settings.web.address, settings.web.port) if web else None
        if settings.broker.kind == "embedded":
            _start_embedded(stack, study, inbox, server)
        else:
            _join_external(stack, study, inbox, server)
        if pages:
            server.threads.append(stack.enter_context(_showing_pages(study, pages, server)))
            server.web_url = web_url(settings)
        if jobs:
            stack.enter_context(running_jobs(study))
        yield server


def web_url(settings: StudySettings) -> str:
    return f"{settings.served_url}/"


def broker_address(settings: StudySettings) -> str:
    """Where the embedded broker listens."""
    if settings.broker.address:
        return settings.broker.address
    if settings.local_only:
        return LOOPBACK if settings.host.lower() == "localhost" else settings.host
    return "::" if socket.has_dualstack_ipv6() else "0.0.0.0"


def _start_embedded(stack: ExitStack, study: Study, inbox: Inbox, server: Server) -> None:
    from pacewire.broker.embedded import EmbeddedBroker

    settings = study.settings
    listener = _listen(stack, study, "broker", broker_address(settings), settings.broker.port)
    keep_addresses(study)
    broker = EmbeddedBroker(study, inbox)
    server.threads.append(
        stack.enter_context(broker.running(listener, *_earlier_listeners(stack, study, server)))
    )
    server.threads.append(stack.enter_context(ingesting(study, inbox, broker.send, server.failing)))


def _earlier_listeners(stack: ExitStack, study: Study, server: Server) -> Iterator[socket.socket]:
    for port in earlier_ports(study):
        try:
            yield _listen(stack, study, "broker", broker_address(study.settings), port)
        except InputError:
            for address, count in pis_left_behind(study).items():
                if split_address(address)[1] == port:
                    server.strands_pis = True
                    log.error(
                        "Up to %d Pi(s) call at %s, which cannot be opened, so health fails. Free that port, "
                        "or give them new files and retire it with `pacewire addresses`.",
                        count,
                        address,
                    )


def _broker_seen_from_here(settings: StudySettings) -> tuple[str, int]:
    embedded = settings.broker.kind == "embedded"
    address = broker_address(settings) if embedded else settings.broker.address or settings.host
    everywhere = address == "0.0.0.0" or (address == "::" and socket.has_dualstack_ipv6())
    return LOOPBACK if everywhere else "::1" if address == "::" else address, settings.broker.port


def _join_external(stack: ExitStack, study: Study, inbox: Inbox, server: Server) -> None:
    from pacewire.broker.external import ExternalBroker

    broker = ExternalBroker(study, inbox)
    stack.enter_context(broker.running())
    server.threads.append(stack.enter_context(ingesting(study, inbox, broker.send, server.failing)))
    server.hears_broker = broker.subscribed.is_set
    broker.subscribed.wait(_JOIN_SECONDS)


def _listen(stack: ExitStack, study: Study, section: str, address: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    try:
        listener = socket.create_server(
            (address, port),
            family=family,
            backlog=_BACKLOG,
            dualstack_ipv6=address == "::" and socket.has_dualstack_ipv6(),
        )
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            problem, fix = f"port {port} is in use.", "Stop the server that has it, or choose another port."
        else:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "no such address"
            problem, fix = f"cannot listen on {address}:{port} ({cause}).", "Choose another address or port."
        raise InputError.at(study.settings_path, f"[{section}]", problem, fix) from None
    # Connections inherit this. Without it, a small answer can wait 40 ms for the one before it.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return stack.enter_context(listener)


def _pages_tls(study: Study) -> ssl.SSLContext | None:
    web = study.settings.web
    if not web.https:
        return None
    if not web.certificate:
        return study.certificates.server_context()
    fix = "Check `certificate` and `key` under [web] in study.toml."
    return following_context(study.folder / web.certificate, study.folder / web.key, fix)


@contextmanager
def _showing_pages(study: Study, listener: socket.socket, server: Server) -> Iterator[threading.Thread]:
    import uvicorn

    from pacewire.serving.shared_port import SharedPort
    from pacewire.web.app import create_app

    app = create_app(study)
    app.state.ingest_up = server.ingest_up
    # No access log: addresses hold study IDs and sign-in links.
    config = uvicorn.Config(
        app, log_config=None, access_log=False, server_header=False, timeout_graceful_shutdown=5
    )
    config.load()
    config.ssl = _pages_tls(study)
    pages = SharedPort(config, listener, _broker_seen_from_here(study.settings))
    thread = threading.Thread(target=pages.run, name="web", daemon=True)
    thread.start()
    try:
        while not pages.started:
            Server(threads=[thread]).check()
            time.sleep(0.01)
        yield thread
    finally:
        pages.should_exit = True
        thread.join()
