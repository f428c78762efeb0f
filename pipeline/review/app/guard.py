"""Keeps other web sites away from the app, and the app's page away from them."""

import ipaddress
import re
import socket
from collections.abc import Callable, Iterable

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+))(?::\d{1,5})?")
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": (
        "default-src 'self'; img-src 'self' data: blob:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


def host_check(address: str, more: Iterable[str] = ()) -> Callable[[str], bool]:
    """Whether a Host header names a server that listens on `address`.

    A site can point a name of its own at this machine, and its scripts could then read the portfolio. It cannot do
    so with a number.

    >>> known = host_check("127.0.0.1")
    >>> known("localhost:8000"), known("[::1]"), known("localhost.example")
    (True, True, False)
    """
    everywhere = address in ("0.0.0.0", "::")
    names = {name.lower() for name in ("localhost", "127.0.0.1", "::1", address, *more)}
    names |= {socket.gethostname().lower()} if everywhere else set()

    def known(header: str) -> bool:
        match = _HOST.fullmatch(header.lower())
        name = (match[1] or match[2]) if match else ""
        return bool(name) and (name in names or (everywhere and _is_number(name)))

    return known


def _is_number(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True


class Guard:
    def __init__(self, app: ASGIApp, known_host: Callable[[str], bool]) -> None:
        self._app, self._known_host = app, known_host

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        app = self._app
        if scope["type"] == "http":
            headers = Headers(scope=scope)
            if not self._known_host(headers.get("host", "")):
                remedy = "Use the address that `perilmap serve` printed, or add this name with --allow-host."
                app = JSONResponse({"error": f"The Host header does not name this server. {remedy}"}, 400)
            elif headers.get("sec-fetch-site") in ("cross-site", "same-site") and scope["path"] != "/":
                app = JSONResponse({"error": "Another site's page may not ask this. Open the app itself."}, 403)
        await app(scope, receive, send_with_headers)
