"""What both cloud stand-ins share: an HTTP server on loopback, OAuth with PKCE, and injected faults."""

import base64
import gzip
import hashlib
import json
import secrets
import threading
from collections import deque
from dataclasses import dataclass, field
from email.utils import format_datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlencode, urlsplit

from pacewire_agent.calendars import utc_datetime
from pacewire_agent.protocol.enrolment import GoogleClient


@dataclass
class Request:
    method: str
    path: str
    query: dict
    headers: dict
    body: bytes

    @property
    def form(self):
        return dict(parse_qsl(self.body.decode()))


@dataclass
class Response:
    status: int = 200
    body: object = field(default_factory=dict)  # bytes go as they are
    headers: dict = field(default_factory=dict)
    delivery: str = "whole"  # or "drop", "cut", "stall"


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    wbufsize = -1

    def do_GET(self):
        service, target = self.server.service, urlsplit(self.path)
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        request = Request(self.command, target.path, dict(parse_qsl(target.query)), dict(self.headers), body)
        with service.lock:
            try:
                response = service.answer(request)
            except Exception as error:
                service.violations.append(f"{request.path}: {error!r}")
                response = service.error(400)
        if response.delivery == "stall":
            service.closing.wait(30)
        self.close_connection = response.delivery != "whole"
        if response.delivery in ("whole", "cut"):
            self._send(service, request, response)

    do_POST = do_GET

    def _send(self, service, request, response):
        content = response.body
        if not isinstance(content, bytes):
            compact = request.query.get("prettyPrint") == "false"
            content = json.dumps(
                content, **({"separators": (",", ":")} if compact else {"indent": 2})
            ).encode()
        headers = {"Date": format_datetime(utc_datetime(service.now), usegmt=True), **service.HEADERS}
        if all("gzip" in request.headers.get(name, "") for name in ("Accept-Encoding", "User-Agent")):
            content, headers["Content-Encoding"] = gzip.compress(content, 6), "gzip"
        self.send_response_only(response.status)
        for name, value in (headers | response.headers | {"Transfer-Encoding": "chunked"}).items():
            self.send_header(name, value)
        self.end_headers()
        chunks = (b"%x\r\n%b\r\n" % (len(content), content) if content else b"") + b"0\r\n\r\n"
        self.wfile.write(chunks[: len(chunks) // 2] if response.delivery == "cut" else chunks)

    def log_message(self, *_):
        pass


class _Server(ThreadingHTTPServer):
    def handle_error(self, *_):
        """A client that gives up is one of the things under test."""


class OAuthService:
    """A context manager. Leaving it fails the test if a request broke the service's rules.

    Each data call takes the next of `faults`: None, an HTTP status, a `Response`, "expire" (every access
    token ends), "drop" (no reply), "cut" (half a reply) or "stall".
    """

    service = consent = None  # the product's `Service` and its consent module
    HEADERS = {"Content-Type": "application/json; charset=UTF-8"}  # noqa: RUF012

    def __init__(self, account, tls=None):
        self.account = account
        self.client = GoogleClient(
            client_id=f"{'1' * 12}-{'a' * 32}.apps.example", client_secret=f"secret-{'s' * 28}"
        )
        self.granted = set(self.service.permissions)
        self.consent_seconds = None
        self.now = self.last_sync = 0
        self.faults, self.token_faults = deque(), deque()
        self.requests, self.violations = [], []
        self.secrets = [self.client.client_secret]
        self.lock, self.closing = threading.RLock(), threading.Event()
        self._codes, self._refresh_tokens, self._access_tokens = {}, set(), set()
        self._server = _Server(("127.0.0.1", 0), _Handler)
        self._server.service = self
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.port = self._server.server_port
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.port}"
        self.addresses = self.service.addresses.moved_to(self.url)

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.closing.set()
        self._server.shutdown()
        self._server.server_close()
        assert not self.violations, self.violations

    def sync(self, minute, minutes_ago=20):
        """The tracker hands over all it has before that UTC minute."""
        self.last_sync, self.now = minute, minute + minutes_ago

    def approve(self, consent_address):
        """Play the participant. Returns the address that their browser ends on."""
        return self._authorise(dict(parse_qsl(urlsplit(consent_address).query)))

    def token_bytes(self, other_account=None):
        attempt = self.consent.begin(self.client, addresses=self.addresses)
        return self.consent.finish(attempt, self.client, self.approve(attempt.address), other_account)

    def link(self, state_dir, other_account=None):
        self.service.install(state_dir, self.service.decode(self.token_bytes(other_account)))

    def expire_access(self):
        self._access_tokens.clear()

    def revoke(self):
        self._refresh_tokens.clear()
        self._access_tokens.clear()

    def answer(self, request):
        self.requests.append(request)
        if request.path == urlsplit(self.addresses.consent).path:
            return Response(302, b"", {"Location": self._authorise(request.query)})
        if request.path == urlsplit(self.addresses.token).path:
            return self._faulty(self.token_faults, self._token, request)
        if request.path == urlsplit(self.addresses.revoke).path:
            if request.form["token"] not in self._refresh_tokens:
                return self.token_error("invalid_token")
            self.revoke()
            return Response()
        return self._faulty(self.faults, self._guarded, request)

    def _faulty(self, faults, answer, request):
        fault = faults.popleft() if faults else None
        if isinstance(fault, Response):
            return fault
        if isinstance(fault, int):
            return self.error(fault)
        if fault == "expire":
            self.expire_access()
        elif fault in ("drop", "stall"):
            return Response(delivery=fault)
        response = answer(request)
        response.delivery = "cut" if fault == "cut" else "whole"
        return response

    def _guarded(self, request):
        if request.headers.get("Authorization", "").removeprefix("Bearer ") not in self._access_tokens:
            return self.error(401)
        return self.data(request)

    def _authorise(self, query):
        assert query["client_id"] == self.client.client_id
        assert (query["response_type"], query["code_challenge_method"]) == ("code", "S256")
        assert urlsplit(query["redirect_uri"]).hostname == "127.0.0.1"
        code = self._new_secret(48)
        self._codes[code] = query
        return f"{query['redirect_uri']}?{urlencode({'state': query['state'], 'code': code})}"

    def _token(self, request):
        form = request.form
        if self.credentials(request) != (self.client.client_id, self.client.client_secret):
            return self.token_error("invalid_client", 401)
        asked = None
        if form["grant_type"] == "authorization_code":
            asked = self._codes.pop(form["code"], None)
            digest = hashlib.sha256(form["code_verifier"].encode()).digest()
            proof = (base64.urlsafe_b64encode(digest).decode().rstrip("="), form["redirect_uri"])
            if not asked or proof != (asked["code_challenge"], asked["redirect_uri"]):
                return self.token_error("invalid_grant")
        elif form["refresh_token"] not in self._refresh_tokens:
            return self.token_error("invalid_grant")
        grant = {
            "access_token": self._new_secret(190, self._access_tokens),
            "expires_in": 3599,
            "scope": " ".join(sorted(self.granted)),
            "token_type": "Bearer",
        }
        return Response(body=grant | self.lasting_grant(asked, form))

    def _new_secret(self, size, valid=None):
        self.secrets.append(secret := secrets.token_urlsafe(size))
        if valid is not None:
            valid.add(secret)
        return secret
