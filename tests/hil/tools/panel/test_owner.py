"""The panel and the control socket behind it obey only the user who started them."""

import contextlib
import json
import os
import selectors
import socket
import sys
import threading
from urllib.parse import urlsplit

import pytest

from hil import RunError
from hil.bus import runtime_dir
from hil.launch.control_socket import ControlSocket
from hil.tools.panel import opening, peer, server
from tests.support.commands import hil as command
from tests.system.test_panel import ask

OTHER_UID = 54_321
ORDERS = ("/stop", "/fault", "/change")
# It loads all that it needs first, since the other user may be unable to read this Python.
BECOME_OTHER = f"""
import encodings.idna, http.client, os, socket, sys
os.setgroups([]); os.setgid({OTHER_UID}); os.setuid({OTHER_UID})
"""
ASK = """
host, port, *routes = sys.argv[1:]
for route in routes:
    line = http.client.HTTPConnection(host, int(port))
    headers = {"Content-Type": "application/json", "Host": "127.0.0.1"}
    line.request(*(("GET", route, None) if route == "/state" else ("POST", route, "{}")), headers)
    answer = line.getresponse()
    print(answer.status, answer.read().decode())
"""


class Recorder:
    """In place of a run."""

    def __init__(self):
        self.orders = []

    def order(self, what, table):
        self.orders.append(what)
        return "Done."

    def state(self, window_s):
        return {"is_over": False}


@pytest.fixture
def panel():
    with opening.listen(None) as listener:
        recorder = Recorder()
        recorder.url = opening.address(listener)
        http = server._Server(listener, recorder)
        threading.Thread(target=http.serve_forever, args=(0.01,), daemon=True).start()
        yield recorder
        http.shutdown()


@pytest.fixture
def as_other_user():
    def run(code, *arguments):
        return command("-c", BECOME_OTHER + code, *arguments, command=sys.executable)

    if run("").returncode:
        pytest.skip("only root can act as a second user")
    return run


@pytest.fixture(params=["127.0.0.1", "::ffff:127.0.0.1"])
def host(request):
    """Loopback, as an IPv4 socket and as an IPv6 socket have it."""
    with opening.listen(None) as listener:
        try:
            socket.create_connection((request.param, listener.getsockname()[1])).close()
        except OSError:
            pytest.skip("this machine has no IPv6")
    return request.param


def test_another_user_may_look_but_gives_no_order(panel, as_other_user, host):
    done = as_other_user(ASK, host, urlsplit(panel.url).port, "/state", *ORDERS)
    looked, *ordered = (line.split(" ", 1) for line in done.stdout.splitlines())
    assert (looked[0], [status for status, _ in ordered]) == ("200", ["403"] * 3)
    assert f"came from uid {OTHER_UID}" in json.loads(ordered[0][1])["message"]
    assert panel.orders == []


def test_the_owner_gives_every_order(panel, host):
    code = f"import http.client, sys\n{ASK}"
    done = command("-c", code, host, urlsplit(panel.url).port, *ORDERS, command=sys.executable)
    assert done.stdout == '200 {"message": "Done."}\n' * 3
    assert panel.orders == ["stop", "fault", "change"]


def test_a_socket_that_has_been_closed_is_nobodys_and_not_roots(host):
    with opening.listen(None) as listener:
        client = socket.create_connection((host, listener.getsockname()[1]))
        with client, listener.accept()[0] as connection:
            client.shutdown(socket.SHUT_WR)  # It still waits for the answer.
            assert peer.peer_uid(connection) == os.geteuid()
            client.close()
            assert peer.peer_uid(connection) is None


def test_only_the_row_of_the_whole_connection_counts(tmp_path, monkeypatch):
    with opening.listen(None) as listener:
        client = socket.create_connection(listener.getsockname())
        with client, listener.accept()[0] as connection:
            here, there = (
                f"{int.from_bytes(bytes([127, 0, 0, n]), sys.byteorder):08X}" for n in (1, 2)
            )
            near, far = client.getsockname()[1], listener.getsockname()[1]
            ends = [
                f"{here}:{far:04X} {here}:{near:04X}",  # The panel's own end.
                f"{there}:{near:04X} {here}:{far:04X}",
                f"{here}:{near:04X} {there}:{far:04X}",
                f"{here}:{near:04X} {here}:{far ^ 1:04X}",
                f"{here}:{near:04X} {here}:{far:04X}",
            ]
            rows = [f"0: {each} 01 0:0 0:0 0 {uid} 0 99" for uid, each in enumerate(ends)]
            (tmp_path / "tcp").write_text("\n".join(["heading", *rows]))
            monkeypatch.setattr(peer, "TABLES", tmp_path)
            assert peer.peer_uid(connection) == 4


def test_no_order_is_taken_where_the_sender_cannot_be_told(panel, tmp_path, monkeypatch):
    monkeypatch.setattr(peer, "TABLES", tmp_path)
    status, answer = ask(panel.url, "/stop", {})
    assert (status, "cannot read in /proc/net/tcp" in answer["message"]) == (403, True)
    (tmp_path / "tcp").write_text("heading\n")
    status, answer = ask(panel.url, "/stop", {})
    assert (status, "cannot tell who sent" in answer["message"]) == (403, True)
    assert (ask(panel.url, "/state")[0], panel.orders) == (200, [])


def test_the_control_socket_is_shut_to_others_whatever_the_umask(as_other_user, stack):
    stack.callback(os.umask, os.umask(0))
    selector = stack.enter_context(selectors.DefaultSelector())
    desk = stack.enter_context(contextlib.closing(ControlSocket(selector, {}, print)))
    done = as_other_user("socket.socket(socket.AF_UNIX).connect(sys.argv[1])", desk.path)
    assert "PermissionError" in done.stderr


def test_a_folder_of_control_sockets_that_others_can_enter_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setattr(runtime_dir, "shared_dir", lambda: tmp_path)
    runtime_dir.private_dir("-runs").chmod(0o755)
    with pytest.raises(RunError, match="not a folder private to this user; remove it"):
        opening.find(None, None)
