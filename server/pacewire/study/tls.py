"""A server's side of TLS that takes up a renewed certificate without a restart."""

import logging
import ssl
from pathlib import Path

from pacewire_agent.errors import InputError

log = logging.getLogger(__name__)


def following_context(certificate: Path, key: Path, fix: str) -> ssl.SSLContext:
    """Looks at the files at each handshake. While they do not make a pair, the last good one is shown."""

    def stamp() -> object:
        try:
            return [(s.st_ino, s.st_mtime_ns, s.st_size) for s in (certificate.stat(), key.stat())]
        except OSError:
            return None

    def load() -> ssl.SSLContext:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.minimum_version = ssl.TLSVersion.TLSv1_2
        context.num_tickets = 0  # no agent resumes a session, and a ticket is 255 bytes
        try:
            context.load_cert_chain(certificate, key, password="")  # OpenSSL would otherwise ask for one
        except OSError as error:
            cause = "" if isinstance(error, ssl.SSLError) else f" ({error.strerror})"
            raise InputError.at(
                certificate, None, f"it cannot be used with {key.name}{cause}.", fix
            ) from None
        return context

    loaded, first = stamp(), load()
    current = first

    def choose(connection: ssl.SSLObject | ssl.SSLSocket, _name: str | None, _first: object) -> None:
        nonlocal loaded, current
        if (now := stamp()) != loaded:
            loaded = now
            try:
                current = load()
            except InputError as error:
                log.warning("%s The earlier certificate stays in use.", error.problem)
        connection.context = current

    first.sni_callback = choose  # called whether or not the client names a server
    return first
