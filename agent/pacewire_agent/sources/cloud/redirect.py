"""Getting consent at a terminal: the browser comes back to a loopback port, or its last address is pasted."""

import io
import os
import queue
import sys
import threading
import webbrowser
from collections.abc import Callable, Iterator
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from pacewire_agent.console import say
from pacewire_agent.errors import InputError
from pacewire_agent.sources.cloud.oauth import Attempt

WAIT_MINUTES = 15


class _Listener(ThreadingHTTPServer):
    attempt: Attempt
    landed: queue.SimpleQueue[str]

    def handle_error(self, request: object, client_address: object) -> None:
        """Browsers open spare connections and drop them."""


class _Page(BaseHTTPRequestHandler):
    server: _Listener
    timeout = 30

    def do_GET(self) -> None:
        try:
            self.server.attempt.answer_in(self.path)
        except InputError as error:
            self._reply(400, str(error))
        else:
            self._reply(200, "Pacewire has your answer. You can close this page.")
            self.server.landed.put(self.path)

    def _reply(self, status: int, text: str) -> None:
        self.send_response(status)
        self.send_header("Content-Type", "text/plain; charset=utf-8")
        self.send_header("Content-Length", str(len(text.encode())))
        self.send_header("Cache-Control", "no-store")
        self.end_headers()
        self.wfile.write(text.encode())

    def log_message(self, format: str, *args: object) -> None:
        """The path holds the authorisation code."""


def obtain(begin: Callable[[str], Attempt], port: int = 0, browser: bool = True) -> tuple[Attempt, str]:
    """Show the consent address and wait. Returns the attempt and the address that the browser ended on.

    `begin` is given the address to come back to.
    """
    try:
        listener = _Listener(("127.0.0.1", port), _Page)
    except OSError as error:
        raise InputError(
            f"Port {port} cannot be used: {error.strerror}.", "Choose another with --port."
        ) from None
    with listener:
        attempt = listener.attempt = begin(f"http://127.0.0.1:{listener.server_port}/")
        listener.landed = queue.SimpleQueue()
        say("Open this address in a browser, on any computer or phone, and sign in as the participant:")
        for line in ("", attempt.address, ""):
            say(line)
        say("On another device the last page will not load. Paste its whole address here and press Enter.")
        threading.Thread(target=listener.serve_forever, args=(0.1,), daemon=True).start()
        threading.Thread(target=_accept_pasted, args=(attempt, listener.landed), daemon=True).start()
        if browser and _has_screen():
            threading.Thread(target=webbrowser.open, args=(attempt.address,), daemon=True).start()
        try:
            return attempt, listener.landed.get(timeout=WAIT_MINUTES * 60)
        except queue.Empty:
            raise InputError(
                f"No answer came within {WAIT_MINUTES} minutes.", "Run the command again."
            ) from None
        finally:
            listener.shutdown()


def _has_screen() -> bool:
    """Without one, `webbrowser` would start a text browser over the prompt."""
    return sys.platform != "linux" or bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))


def _accept_pasted(attempt: Attempt, landed: queue.SimpleQueue[str]) -> None:
    for line in filter(str.strip, _typed_lines()):
        try:
            attempt.answer_in(line)
        except InputError as error:
            say(str(error))
        else:
            landed.put(line)
            return


def _typed_lines() -> Iterator[str]:
    # Unbuffered: Python aborts at exit if a thread is still waiting inside sys.stdin.
    try:
        with io.FileIO(sys.stdin.fileno(), closefd=False) as keyboard:
            yield from (line.decode(errors="replace") for line in keyboard)
    except (OSError, ValueError, AttributeError):
        return  # no terminal, but the browser can still come back by itself
