"""The panel of a real run, through a browser and through HTTP."""

import contextlib
import http.client
import json
import re
import socket
from pathlib import Path
from urllib.parse import urlsplit

import psutil
import pytest

import hil as api
from hil.core.errors import InputError, RunError
from hil.launch.control_socket import socket_paths
from hil.tools.panel import opening
from tests.support.browser import NARROW, page, seen  # noqa: F401
from tests.support.commands import PATIENCE_S, hil, started, wait_for_rows, wait_until
from tests.support.rigs import OWN

ENDLESS = "--speed", 20, "--duration", 100_000, "--set", "timing.actuation_delay_s=0.9"
NAME = "<script>alert(1)</script>"
JSON = {"Content-Type": "application/json"}


def address_in(stream):
    return next(found[0] for line in stream if (found := re.search(r"http://[\d.:]+/", line)))


def ask(url, route, table=None, headers=JSON):
    line = http.client.HTTPConnection(urlsplit(url).netloc, timeout=PATIENCE_S)
    with contextlib.closing(line):
        body = None if table is None else json.dumps(table)
        line.request("GET" if body is None else "POST", route, body, headers)
        answer = line.getresponse()
        return answer.status, json.loads(answer.read())


def state(url):
    return ask(url, "/state")[1]


@pytest.mark.slow
def test_a_user_watches_and_steers_a_run_in_a_browser(page, seen, channel):  # noqa: F811
    options = "--bus", f"local:{channel}", "--set", f"name={NAME}", "--out", "run"
    with started("run", "--panel", *ENDLESS, *options) as run:
        url = address_in(run.stderr)
        processes = psutil.Process(run.pid).children()
        page.goto(url)
        last_x = "document.querySelector('.plot')?.data?.[0].x.at(-1)"

        def wait_for(expression):  # The page's policy forbids the eval in wait_for_function.
            wait_until(lambda: page.evaluate(expression))

        wait_for(last_x)
        wait_for(f"{last_x} > {page.evaluate(last_x)}")
        page.get_by_text("Observer: cooling_gain").wait_for()
        assert page.inner_text("h1") == NAME

        page.fill("#change [name=value]", "0.9")
        page.click("#change button")
        page.get_by_text("Now 0.9;").wait_for()
        page.select_option("#fault [name=kind]", "ecu-silent")
        page.fill("#fault [name=duration_s]", "50000")
        page.click("#fault button")
        page.get_by_text("Plant: failsafe").wait_for()
        page.set_viewport_size(NARROW)
        wait_for("document.documentElement.scrollWidth <= innerWidth")
        assert not seen.errors
        assert all(each.startswith(url) for each in seen.requests)

        page.click("#stop")
        assert run.wait(PATIENCE_S) == 130
        page.get_by_text(str(Path("run").resolve())).wait_for()
    assert not any(each.is_running() for each in processes)
    assert not [each for each in socket_paths() if each.name.startswith(f"{run.pid}-")]
    assert [each["kind"] for each in api.load_run("run").summary["faults"]] == ["ecu-silent"]


@pytest.mark.slow
def test_a_user_injects_faults_on_own_signals_in_a_browser(page, seen, channel):  # noqa: F811
    options = "--bus", f"local:{channel}", "--out", "run"
    with started("run", OWN / "rig.toml", "--panel", *ENDLESS, *options) as run:
        page.goto(address_in(run.stderr))
        page.get_by_text("Measurements, L/min").wait_for()
        shapes = "[...document.querySelectorAll('.plot')].map(each => each.data?.[0].line.shape)"
        assert page.evaluate(shapes)[:2] == ["linear", "hv"]  # Temperatures, and states.
        for kind, signal in (
            ("temp-stuck", "flow"),
            ("temp-stuck", ""),
            ("actuator-stuck", "pump"),
        ):
            page.select_option("#fault [name=kind]", kind)
            page.select_option("#fault [name=signal]", signal)
            page.click("#fault button")
            page.get_by_text(f"+20{signal and ',signal='}{signal} begins").wait_for()
        assert page.locator("#fault [name=signal] option").count() == 5
        page.click("#stop")
        assert run.wait(PATIENCE_S) == 130
    assert not seen.errors
    faults = api.load_run("run").summary["faults"]
    assert [each.get("signal") for each in faults] == ["flow", None, "pump"]


@pytest.mark.slow
def test_a_panel_joins_running_nodes_and_its_run_can_be_repeated(stack, channel):
    common = "--bus", f"local:{channel}", "--set", f"bus.peer_timeout_s={PATIENCE_S}"
    # In lockstep, with a controller slow enough to be watched, no stall of the host can matter.
    Path("slow.py").write_text(
        "import os, time, hil\n"
        "class Slow(hil.Controller):\n"
        "    class Settings(hil.Settings):\n"
        "        flow_kgps: float = 0.01\n"
        "    def step(self, sample):\n"
        "        time.sleep(0.01 * os.path.exists('watched'))\n"
        "        return dict.fromkeys(self.actuators, self.settings.flow_kgps)\n"
    )
    Path("watched").touch()
    stack.enter_context(
        started("ecu", *common, "--controller", "slow.py:Slow", "--mode", "lockstep")
    )
    endless = "--mode", "lockstep", "--duration", 1e6, "--out", "plant"
    plant = stack.enter_context(started("plant", *common, *endless))
    wait_for_rows("plant/signals.csv")
    with pytest.raises(RunError, match=f"These run: .*{channel}"):
        opening.find(Path("elsewhere"), None)
    panel = stack.enter_context(started("panel", "plant", "--controller", "slow.py:Slow", "--json"))
    url = json.loads(panel.stdout.readline())["url"]
    port = urlsplit(url).port
    listening = psutil.Process(panel.pid).net_connections("inet")
    assert [each.laddr for each in listening] == [("127.0.0.1", port)]
    with pytest.raises(InputError, match=f"port {port}"):
        opening.listen(port)
    stack.enter_context(socket.create_connection(("127.0.0.1", port))).sendall(b"GET /pl")

    for headers in (
        {"Origin": "http://elsewhere.example"},
        {"Origin": "null"},
        {"Host": f"elsewhere.example:{port}"},
        {"Sec-Fetch-Site": "cross-site"},
    ):
        assert ask(url, "/state", headers=headers)[0] == 403
        assert ask(url, "/stop", {}, JSON | headers)[0] == 403
    for route, table, headers, words in (
        ("/stop", {}, {"Content-Type": "text/plain"}, "application/json"),
        ("/change", [], JSON, "JSON object"),
        ("/change", {"key": "flow", "value": 1}, JSON, "flow_kgps"),
        ("/change", {"key": "flow_kgps", "value": "much"}, JSON, "valid number"),
        ("/fault", {"kind": "drop", "duration_s": 5, "probability": 2}, JSON, "probability"),
        ("/fault", {"kind": "dorp", "duration_s": 5}, JSON, "drop"),
    ):
        status, answer = ask(url, route, table, headers)
        assert (status, words in answer["message"]) == (400, True), answer

    assert ask(url, "/change", {"key": "flow_kgps", "value": 0.02})[0] == 200
    assert ask(url, "/fault", {"kind": "corrupt", "duration_s": 20})[0] == 200
    wait_until(lambda: "fault_end" in [each["kind"] for each in state(url)["events"]])
    wait_until(lambda: state(url)["settings"][0]["value"] == 0.02)
    assert ask(url, "/stop", {})[0] == 200
    assert (plant.wait(PATIENCE_S), panel.wait(PATIENCE_S)) == (130, 0)

    Path("watched").unlink()
    steered = Path("plant/signals.csv").read_text()
    steps = steered.count("\n") - 1
    again = api.run("plant", mode="model", controller="slow.py:Slow", duration_s=steps)
    assert (again.folder / "signals.csv").read_text() == steered
    assert {0.01, 0.02} <= set(again.signals["air_flow_kgps"])


def test_model_mode_has_no_panel():
    done = hil("run", "--mode", "model", "--panel")
    assert (done.returncode, "--speed" in done.stderr, Path("runs").exists()) == (2, True, False)
