"""HTTP on a poor, metered link: every call is bounded in time and size, retried politely, and counted."""

import contextlib
import datetime as dt
import logging
import random
import socket
import ssl
import threading
import time
import weakref
import zlib
from collections.abc import Callable
from email.utils import parsedate_to_datetime
from typing import Any

import requests
import urllib3
from requests.adapters import HTTPAdapter

from pacewire_agent.errors import SourceUnavailable
from pacewire_agent.protocol.control import Cause
from pacewire_agent.sources.cloud.accounts import is_loopback
from pacewire_agent.sources.cloud.tls import ResumingContext

log = logging.getLogger(__name__)

CONNECT_SECONDS, SILENCE_SECONDS, REPLY_SECONDS = 20.0, 60.0, 300.0
LARGEST_REPLY_BYTES = 16_000_000
ATTEMPTS = 4
FIRST_BACKOFF_SECONDS = 1.0
LONGEST_WAIT_SECONDS = 60  # a service that asks for more is left until the next collection
LONGEST_HOLD_SECONDS = 6 * 3600
CALL_SPACING_SECONDS = 0.4  # Google allows an unverified app 2.5 calls a second

# Python does not see these bytes, so they are allowances: DNS, TCP and the TLS handshake; the certificates
# of a new session; and for each packet its IP, TCP and TLS headers and half an acknowledgement.
CONNECTION_BYTES, CERTIFICATE_BYTES = 2600, 4900
PACKET_BYTES, PACKET_OVERHEAD_BYTES = 1400, 100


class Overloaded(SourceUnavailable):
    """The service kept answering 429 or 5xx."""

    status = 0


class Transport(HTTPAdapter):
    """Sits under a `requests` session, so that it also serves libraries that bring their own."""

    def __init__(self, service: str, wait_turn: Callable[[], None] | None = None) -> None:
        self._tls = ResumingContext()
        super().__init__()
        self.service = service
        self.retries_504 = True  # false while the caller can ask for less instead
        self._wait_turn = wait_turn
        self.link_bytes = 0
        self.replies = 0  # of any kind, whole or not
        self._service_ahead: dt.timedelta = dt.timedelta()
        self._held_until = self._last_call = float("-inf")
        self._sockets: weakref.WeakSet[Any] = weakref.WeakSet()
        self._stopping = threading.Event()

    def init_poolmanager(self, *args: Any, **options: Any) -> None:
        super().init_poolmanager(*args, **options, ssl_context=self._tls)

    def serve(self, session: requests.Session) -> requests.Session:
        session.mount("https://", self)
        session.mount("http://", self)
        session.headers.clear()
        # Google compresses only for a user agent that names gzip.
        session.headers.update({"User-Agent": "pacewire (gzip)", "Accept-Encoding": "gzip"})
        session.auth = lambda request: request  # or a ~/.netrc would replace the token
        return session

    def now(self) -> dt.datetime:
        """The time by the service's clock, as a Pi's own may be wrong."""
        return dt.datetime.now(dt.UTC) + self._service_ahead

    def hold(self, seconds: float) -> None:
        """Make no call for so long."""
        self._held_until = time.monotonic() + min(seconds, LONGEST_HOLD_SECONDS)

    def stop(self) -> None:
        """Cut short any waiting, from another thread too, and refuse further calls."""
        self._stopping.set()
        self.close()

    def send(self, request: requests.PreparedRequest, *args: Any, **options: Any) -> requests.Response:
        if self._held_until > time.monotonic():
            raise self._overloaded(429)
        local = is_loopback(request.url or "")
        options |= {"timeout": (CONNECT_SECONDS, SILENCE_SECONDS)} | ({"proxies": {}} if local else {})
        if options.get("verify", True) is True:
            # Unless named, some versions of requests load no authorities into a context of ours.
            options["verify"] = requests.utils.DEFAULT_CA_BUNDLE_PATH
        attempt = 1
        while True:
            self._pause(0 if local else self._last_call + CALL_SPACING_SECONDS - time.monotonic())
            if self._wait_turn:
                self._wait_turn()
            self._last_call = time.monotonic()
            wait = FIRST_BACKOFF_SECONDS * 2 ** (attempt - 1) * random.uniform(1, 1.5)
            try:
                response = self._exchange(request, options)
            except (OSError, urllib3.exceptions.HTTPError, zlib.error) as error:
                failure = self._unreachable(error)
            else:
                if response.status_code not in (408, 429) and response.status_code < 500:
                    return self._unless_redirected(response)
                asked = self._asked_wait(response)
                if asked is not None and asked > LONGEST_WAIT_SECONDS:
                    self.hold(asked)
                    raise self._overloaded(response.status_code)
                wait = wait if asked is None else asked
                failure = self._overloaded(response.status_code)
                if response.status_code == 504 and not self.retries_504:
                    raise failure
            if attempt == ATTEMPTS:
                raise failure
            log.debug("%s Trying again in %.0f s.", failure.problem, wait)
            self._pause(wait)
            attempt += 1

    def _exchange(self, request: requests.PreparedRequest, options: dict[str, Any]) -> requests.Response:
        deadline = time.monotonic() + REPLY_SECONDS
        sent = len(f"{request.method} {request.url} HTTP/1.1\r\nHost: \r\n") + _header_bytes(request.headers)
        self._count(sent + int(request.headers.get("Content-Length", 0)))
        response = super().send(request, **options)
        self.replies += 1
        raw = response.raw
        self._note_connection(getattr(raw.connection, "sock", None))
        body = bytearray()
        try:
            while part := raw.read1(65536, decode_content=False):
                body += part
                if time.monotonic() > deadline:
                    raise requests.Timeout
                if len(body) > LARGEST_REPLY_BYTES:
                    raise self._too_large()
            response._content_consumed = True  # type: ignore[attr-defined]
        finally:
            response.close()  # keeps the connection only if the reply was read to its end
            self._count(len(f"HTTP/1.1 000 {raw.reason}\r\n") + _header_bytes(raw.headers) + len(body))
        packed = response.headers.get("Content-Encoding") == "gzip"
        response._content = self._unpacked(bytes(body)) if packed else bytes(body)
        if stamp := _http_date(response.headers.get("Date", "")):
            self._service_ahead = stamp - dt.datetime.now(dt.UTC)
        return response

    def _note_connection(self, sock: socket.socket | None) -> None:
        if sock in self._sockets:
            return
        resumed = isinstance(sock, ssl.SSLSocket) and sock.session_reused
        self.link_bytes += CONNECTION_BYTES + (0 if resumed else CERTIFICATE_BYTES)
        if sock:
            self._sockets.add(sock)
        if isinstance(sock, ssl.SSLSocket):
            with contextlib.suppress(OSError):  # the other end has hung up already
                self._tls.remember(sock)

    def _unpacked(self, body: bytes) -> bytes:
        unpacker = zlib.decompressobj(wbits=31)
        content = unpacker.decompress(body, LARGEST_REPLY_BYTES)
        if unpacker.unconsumed_tail:
            raise self._too_large()
        if not unpacker.eof:
            raise zlib.error("cut short")
        return content

    def _count(self, size: int) -> None:
        self.link_bytes += size + PACKET_OVERHEAD_BYTES * -(-size // PACKET_BYTES)

    def _pause(self, seconds: float) -> None:
        if self._stopping.wait(max(seconds, 0)):
            raise SourceUnavailable(f"The call to {self.service} was cancelled.", cause=Cause(0))

    def _asked_wait(self, response: requests.Response) -> float | None:
        text = response.headers.get("Retry-After", "")
        if not text and response.status_code == 429:
            text = response.headers.get("Fitbit-Rate-Limit-Reset", "")
        if text.isdecimal():
            return int(text[:9])
        until = _http_date(text)
        return max((until - self.now()).total_seconds(), 0) if until else None

    def _unless_redirected(self, response: requests.Response) -> requests.Response:
        """Neither service redirects, and following one would hand a token to whoever asked."""
        if 300 <= response.status_code < 400:
            raise SourceUnavailable(
                f"The call to {self.service} was redirected.",
                "See whether the network wants a sign-in first.",
            )
        return response

    def _overloaded(self, status: int) -> Overloaded:
        left = self._held_until - time.monotonic()
        failure = Overloaded(
            f"{self.service} {'is limiting calls' if status == 429 else 'is failing'} (HTTP {status}).",
            "The agent tries again by itself.",
            retry_at=dt.datetime.now(dt.UTC) + dt.timedelta(seconds=left) if left > 0 else None,
        )
        failure.status = status
        return failure

    def _too_large(self) -> SourceUnavailable:
        return SourceUnavailable(f"{self.service} sent a reply of over {LARGEST_REPLY_BYTES // 10**6} MB.")

    def _unreachable(self, error: Exception) -> SourceUnavailable:
        """In our own words, since a library's may quote the request."""
        if isinstance(error, requests.exceptions.SSLError) and "certificate" in str(error):
            dated = "not yet valid" in str(error) or "has expired" in str(error)
            return SourceUnavailable(
                f"The certificate of {self.service} was not accepted.",
                "Check this computer's date." if dated else "See whether the network wants a sign-in first.",
                Cause.CLOCK_WRONG if dated else Cause.SOURCE_FAILED,
            )
        slow = isinstance(error, requests.Timeout | urllib3.exceptions.TimeoutError)
        return SourceUnavailable(
            f"{self.service} {'did not answer in time' if slow else 'could not be reached'}.",
            "Check the internet connection.",
        )


def _header_bytes(headers: Any) -> int:
    return sum(len(name) + len(value) + 4 for name, value in headers.items()) + 2


def _http_date(text: str) -> dt.datetime | None:
    try:
        stamp = parsedate_to_datetime(text)
    except (ValueError, OverflowError):
        return None
    return stamp.replace(tzinfo=stamp.tzinfo or dt.UTC) if 2000 <= stamp.year < 2200 else None
