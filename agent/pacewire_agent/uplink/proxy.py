"""A tunnel through the HTTP proxy that `https_proxy` names. TLS runs inside, so the proxy reads nothing."""

import base64
import os
import socket
from urllib.parse import unquote, urlsplit

from pacewire_agent.protocol.addresses import join_address

_VARIABLES = ("https_proxy", "HTTPS_PROXY", "all_proxy", "ALL_PROXY")
_LONGEST_ANSWER_BYTES = 16_000


def proxy_for(host: str, port: int) -> str | None:
    if not (url := next(filter(None, map(os.environ.get, _VARIABLES)), None)):
        return None
    from urllib import request  # only now, as it takes memory

    bypassed = request.proxy_bypass_environment(join_address(host, port))  # type: ignore[attr-defined]
    return None if bypassed else url


def open_tunnel(url: str, host: str, port: int, timeout_seconds: float) -> socket.socket:
    """Raises `OSError`, whose words never hold the proxy's password."""
    try:
        proxy = urlsplit(url if "://" in url else f"http://{url}")
        place = proxy.hostname, proxy.port or 80
    except ValueError:
        raise OSError("https_proxy is not a URL") from None
    if proxy.scheme != "http" or not place[0]:
        raise OSError("https_proxy must look like http://proxy.example.org:3128")
    target = join_address(host, port)
    lines = [f"CONNECT {target} HTTP/1.1", f"Host: {target}"]
    if proxy.username:
        login = f"{unquote(proxy.username)}:{unquote(proxy.password or '')}"
        lines.append(f"Proxy-Authorization: Basic {base64.b64encode(login.encode()).decode()}")
    connection = socket.create_connection(place, timeout_seconds)
    try:
        connection.sendall("\r\n".join([*lines, "", ""]).encode())
        status = _status(connection)
        if not status.startswith("2"):
            raise OSError(f"the proxy answered {status}")
    except BaseException:
        connection.close()
        raise
    return connection


def _status(connection: socket.socket) -> str:
    """Nothing follows the answer's head until we speak, so it cannot be read past."""
    head = b""
    while b"\n\n" not in head.replace(b"\r", b""):
        if len(head) > _LONGEST_ANSWER_BYTES or not (more := connection.recv(4096)):
            raise OSError("the proxy hung up")
        head += more
    words = head.splitlines()[0].decode("ascii", "replace").partition(" ")[2][:60]
    return "".join(filter(str.isprintable, words)) or "nothing"
