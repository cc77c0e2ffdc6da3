"""The panel over HTTP. Anybody on this machine may look, its owner may steer, and no other site."""

import contextlib
import json
import math
import os
import re
import socket
import sys
import threading
import time
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib import resources
from typing import Any
from urllib.parse import parse_qs, urlsplit

from hil.core.errors import InputError
from hil.core.nesting import parse_json
from hil.tools.panel.panel import Panel
from hil.tools.panel.peer import peer_uid

_FILES = {
    "/": ("hil.tools.panel", "page.html", "text/html"),
    "/page.css": ("hil.tools.panel", "page.css", "text/css"),
    "/page.js": ("hil.tools.panel", "page.js", "text/javascript"),
    "/plotly.js": ("plotly", "package_data/plotly.min.js", "text/javascript"),
}
_ORDERS = ("/fault", "/change", "/stop")
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:\d+)?")  # Any port: ssh may forward it.
_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
    "frame-ancestors 'none'"
)
_MAX_BODY_BYTES = 4096
_LINGER_S = 2.0


class _Server(ThreadingHTTPServer):
    def __init__(self, listener: socket.socket, panel: Panel) -> None:
        super().__init__(listener.getsockname(), _Handler, bind_and_activate=False)
        self.socket.close()
        self.socket, self.panel = listener, panel
        self.asked_s = -_LINGER_S
        self.has_told_of_end = threading.Event()

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A browser that goes away in mid-answer is no error."""
        if not isinstance(sys.exception(), OSError):
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 30

    def do_GET(self) -> None:
        address = urlsplit(self.path)
        if self._is_refused():
            return
        if address.path in _FILES:
            package, name, kind = _FILES[address.path]
            self._answer(HTTPStatus.OK, (resources.files(package) / name).read_bytes(), kind)
        elif address.path == "/state":
            asked = parse_qs(address.query).get("window_s", [""])[0]
            state = self.server.panel.state(float(asked) if asked.isdecimal() else math.inf)
            self.server.asked_s = time.monotonic()
            self._answer(HTTPStatus.OK, json.dumps(state).encode())
            if state["is_over"]:
                self.server.has_told_of_end.set()
        else:
            self._say(HTTPStatus.NOT_FOUND, "The panel has no such page.")

    def do_POST(self) -> None:
        if self._is_refused():
            return
        if self.path not in _ORDERS:
            self._say(HTTPStatus.NOT_FOUND, f"The panel takes {', '.join(_ORDERS)}.")
            return
        if (doubt := self._doubt_about_sender()) is not None:
            rule = f"The panel takes orders only from the user who started it (uid {os.geteuid()})"
            self._say(HTTPStatus.FORBIDDEN, f"{rule}, and {doubt}.")
            return
        try:
            self._say(HTTPStatus.OK, self.server.panel.order(self.path[1:], self._table()))
        except InputError as error:
            self._say(HTTPStatus.BAD_REQUEST, str(error))

    def _table(self) -> dict[str, Any]:
        length = self.headers.get("Content-Length", "")
        # No form can send this type, nor can another site's script without asking first.
        is_json = self.headers.get_content_type() == "application/json"
        if is_json and length.isdecimal() and int(length) <= _MAX_BODY_BYTES:
            with contextlib.suppress(ValueError):
                if isinstance(table := parse_json(self.rfile.read(int(length)), "The order"), dict):
                    return table
        raise InputError("An order is one short JSON object, sent as application/json.")

    def _doubt_about_sender(self) -> str | None:
        """The cause and the cure, unless the request is known to be from this process's user."""
        try:
            uid = peer_uid(self.connection)
        except OSError as error:
            return (
                f"it cannot read in /proc/net/tcp who sent this one ({error.strerror}). "
                "Make that readable, or write the faults and changes in the rig"
            )
        if uid is None:
            return (
                "it cannot tell who sent this one. Send it from this machine, and keep the "
                "connection open until the answer comes"
            )
        if uid != os.geteuid():
            return f"this one came from uid {uid}. Open the page, or its SSH tunnel, as that user"
        return None

    def _is_refused(self) -> bool:
        """The name in Host gives away a site that has pointed its own name at this machine."""
        host = self.headers.get("Host", "")
        is_ours = (
            _OWN_HOST.fullmatch(host)
            and self.headers.get("Origin", f"http://{host}") == f"http://{host}"
            and self.headers.get("Sec-Fetch-Site", "none") in ("none", "same-origin")
        )
        if not is_ours:
            self._say(HTTPStatus.FORBIDDEN, "Type the panel's address into the address bar.")
        return not is_ours

    def _say(self, status: HTTPStatus, sentence: str) -> None:
        self._answer(status, json.dumps({"message": sentence}).encode())

    def _answer(self, status: HTTPStatus, body: bytes, kind: str = "application/json") -> None:
        self.send_response(status)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("Content-Security-Policy", _POLICY)
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """Two requests a second would bury the run's own lines."""


def serve(listener: socket.socket, panel: Panel) -> None:
    """Until the run is over, and an open page has had the time to learn of that."""
    server = _Server(listener, panel)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    panel.follow()
    if time.monotonic() - server.asked_s < _LINGER_S:
        server.has_told_of_end.wait(_LINGER_S)
