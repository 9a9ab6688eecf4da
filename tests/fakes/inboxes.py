"""A mail server and a webhook on loopback, which keep what they are sent."""

import email
import email.policy
import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

from aiosmtpd.controller import Controller

from tests.support import free_port

SECRET = "tok3n-hunter2"


@contextmanager
def mail_server():
    """Has `url`, `messages`, and the `recipients` of each."""
    port = free_port()
    url = f"mailto://127.0.0.1:{port}?from=study@example.org&to=staff@example.org"
    inbox = SimpleNamespace(url=url, messages=[], recipients=[])

    async def keep(server, session, envelope):
        inbox.recipients.append(envelope.rcpt_tos)
        inbox.messages.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"

    controller = Controller(SimpleNamespace(handle_DATA=keep), "127.0.0.1", port, ready_timeout=60)
    controller.start()
    try:
        yield inbox
    finally:
        controller.stop()


@contextmanager
def webhook():
    """Has `url` and `posts`. It answers with `status`, after calling `meanwhile`."""
    inbox = SimpleNamespace(posts=[], status=200, calls=0, meanwhile=lambda: None)

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            post = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            inbox.calls += 1
            inbox.meanwhile()
            if inbox.status == 200:
                inbox.posts.append(post)
            self.send_response(inbox.status)
            self.send_header("Content-Length", "0")
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        inbox.url = f"json://user:{SECRET}@127.0.0.1:{server.server_port}/hook/{SECRET}?rto=60"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield inbox
        finally:
            server.shutdown()
