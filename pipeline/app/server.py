"""Listening on a port until Ctrl-C, under the host names that are this machine's."""

import contextlib
import errno
import ipaddress
import re
import socket
import threading
import webbrowser
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import uvicorn

from perilmap.geo.base import InputError

from .routes import make_app
from .views import Views

_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+))(?::\d{1,5})?")


def serve(
    folder: Path,
    host: str,
    ports: Sequence[int],
    names: Sequence[str],
    say: Callable[[str], None],
    *,
    browser: bool,
    book: Path | None = None,
) -> None:
    """On the first of `ports` that is free."""
    views = Views(folder, book)
    with listening(host, ports) as listener:
        address, port = listener.getsockname()[:2]
        reached_at = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(address, address)
        url = f"http://{f'[{reached_at}]' if ':' in reached_at else reached_at}:{port}/"
        for view, steps in views.steps.items():
            say(f"{view.capitalize():<11} {', '.join(steps) or '(not in this run)'}")
        if views.steps["fire"]:
            say(f"Risks that you accept or cancel are kept in {views.book}")
        if not ipaddress.ip_address(address).is_loopback:
            say("Warning: there is no password, so anyone who can reach this port can read and change the book.")
        say(f"Open {url} and stop with Ctrl-C.")
        if browser:
            threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()
        with contextlib.suppress(KeyboardInterrupt):
            server_of(views, host_check(address, [host, *names])).run([listener])


def server_of(views: Views, known_host: Callable[[str], bool]) -> uvicorn.Server:
    """It keeps no log of requests, since they hold the places of proposed risks."""
    app = make_app(views, known_host)
    return uvicorn.Server(
        uvicorn.Config(app, ws="none", lifespan="off", log_config=None, access_log=False, timeout_graceful_shutdown=2)
    )


def listening(host: str, ports: Sequence[int]) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    for port in ports:
        try:
            listener = socket.create_server((host, port), family=family)
        except (OSError, TypeError) as error:
            if getattr(error, "errno", None) not in (errno.EADDRINUSE, errno.EACCES):
                raise InputError(f"--host {host} is no address of this machine. Leave it out for 127.0.0.1.") from None
        else:
            listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # Or a short answer waits 40 ms.
            return listener
    raise InputError(f"Port {ports[0]} is in use or is not allowed. Choose another with --port, or 0 for any.")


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
