"""TLS that resumes its last session with each host.

A full handshake brings the server's certificates, which at four collections a day is a fifth of all bytes.
"""

import socket
import ssl
from typing import Any, Self


class ResumingContext(ssl.SSLContext):
    """Checks certificates and host names as usual. `requests` loads the authorities into it."""

    _sessions: dict[tuple[str | None, int], ssl.SSLSession | None]

    def __new__(cls) -> Self:
        context = super().__new__(cls, ssl.PROTOCOL_TLS_CLIENT)
        context.minimum_version = ssl.TLSVersion.TLSv1_2
        context._sessions = {}
        return context

    def wrap_socket(self, sock: socket.socket, *args: Any, **options: Any) -> ssl.SSLSocket:
        # Taken out, so that a session which makes the handshake fail is not offered twice.
        options["session"] = self._sessions.pop((options.get("server_hostname"), sock.getpeername()[1]), None)
        return super().wrap_socket(sock, *args, **options)

    def remember(self, sock: ssl.SSLSocket) -> None:
        """Call once a reply has begun, as TLS 1.3 sends its ticket after the handshake."""
        if sock.context is self:
            self._sessions[sock.server_hostname, sock.getpeername()[1]] = sock.session
