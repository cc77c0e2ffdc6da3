"""A user's script for release 0.1.0. Run it in a copy of its folder, with a local bus's name."""

import csv
import http.client
import json
import math
import re
import subprocess
import sys
import time
from pathlib import Path

import can
from controller import Mine

import hil

HIL = str(Path(sys.executable).with_name("hil"))
CHANNEL = sys.argv[1]
BUS = f"local:{CHANNEL}"
CHANGE = {"time_s": 20.0, "key": "gain_per_k", "value": 0.05}
PATIENT = "--set bus.peer_timeout_s=120"


def near(value, wanted, share=0.01):
    return math.isclose(value, wanted, rel_tol=share)


def start(line):
    pipe = subprocess.PIPE
    return subprocess.Popen([HIL, *line.split(), "--json"], stdout=pipe, stderr=pipe, text=True)


def finish(process, status=0):
    printed, said = process.communicate()
    assert process.returncode == status, (process.args, process.returncode, said)
    return json.loads(printed or "null")


def command(line, status=0):
    return finish(start(line), status)


def use_the_api():
    run = hil.run(
        Path("rig.toml"),
        mode="model",
        speed=1,
        duration_s=50,
        controller=Mine,
        cycle="trip.csv",
        bus="auto",
        settings={"controller.gain_per_k": 0.1, "changes": [CHANGE]},
        seed=3,
        out="api",
        faults=["ecu-silent@30+6", {"kind": "heat-surge", "start_s": 42, "duration_s": 2}],
        requirements=[{"signal": "pack_temp_c", "max": 20}],
    )
    again = hil.load_run(run.folder)
    assert isinstance(again, hil.Run)
    assert (again.summary, again.rig["run"]["seed"]) == (run.summary, 3)
    assert (run.summary["format"], run.summary["outcome"], run.summary["steps"]) == (1, "fail", 50)
    assert [each["verdict"] for each in run.summary["requirements"]] == ["pass", "fail"]
    silence = run.summary["faults"][0]
    assert (silence["start_s"], silence["end_s"], silence["reaction_s"]) == (30, 36, 2)
    assert near(run.summary["kpi"]["max_temp_c"], run.signals["pack_temp_c"].max())
    assert near(run.signals["air_flow_kgps"][21] / run.signals["air_flow_kgps"][19], 0.5, 0.1)
    assert run.timing["deadline_missed"].sum() == run.summary["timing"]["deadline_misses"] == 6
    assert all({"time_s", "node", "kind", "detail"} <= each.keys() for each in run.events)
    assert issubclass(hil.InputError, hil.HilError)
    assert issubclass(hil.RunError, hil.HilError)
    try:
        hil.run("rig.toml", mode="model", settings={"controller.gain_per_k": -1.0})
    except hil.InputError as error:
        refusal = str(error)
    assert "must not be negative" in refusal


def use_the_commands():
    trip = command("cycle trip.csv --speed-unit km/h --column speed=2")
    assert (trip["duration_s"], trip["warnings"]) == (60, [])
    assert near(trip["distance_km"], 0.6)
    assert near(trip["max_speed_kmh"], 54)
    options = "--duration 30 --cycle us06 --seed 2 --set controller.gain_per_k=0.1"
    run = command(f"run rig.toml --mode model {options} --fault ecu-silent@5+5 --out cli")
    assert (run["outcome"], run["steps"], run["cycle"], run["folder"]) == (
        "pass",
        30,
        "us06",
        "cli",
    )
    command("run rig.toml --mode model --set plant.initial_temp_c=45", status=1)
    command("run rig.toml --set plant.initial_temp=45", status=2)
    command(f"plant --mode lockstep --bus {BUS} --set bus.peer_timeout_s=0.1", status=3)
    report = command("report cli api --out both.html")
    assert [each["outcome"] for each in report["runs"]] == ["pass", "fail"]
    command("export cli --format blf --out cli.blf")
    replay = command("replay cli.blf cli/rig.toml --tolerance 1% --out replayed")
    assert (replay["outcome"], replay["compared"], replay["differing"]) == ("pass", 25, 0)
    replay = command("replay cli --controller always-on", status=1)
    assert (replay["outcome"], replay["first_difference"]["step"]) == ("fail", 0)
    sweep = command("sweep rig.toml --grid plant.initial_temp_c=30,45 --jobs 1 --out grid", 1)
    assert (sweep["cases"], sweep["counts"]["pass"], sweep["counts"]["fail"]) == (2, 1, 1)
    with Path(sweep["table"]).open() as table:
        assert [row["unmet_requirements"] for row in csv.DictReader(table)] == ["", "cool enough"]
    assert command("sweep --resume grid --plot final_temp_c", 1)["resumed"] == 2
    compared = command("compare rig.toml --controller controller.py:Mine --controller pid --quick")
    assert [each["name"] for each in compared["controllers"]] == ["controller.py:Mine", "pid"]


def use_two_nodes_the_bus_and_the_panel():
    both = f"rig.toml --speed 20 --bus {BUS} {PATIENT}"
    started = [start(f"ecu {both}"), start(f"plant {both} --duration 100000 --panel --out live")]
    try:
        ecu, plant = started
        found = (re.search(r"http://([\d.:]+)/", line) for line in plant.stderr)
        address = next(filter(None, found))[1]

        def ask(route, order=None):
            line = http.client.HTTPConnection(address, timeout=120)
            method, body = ("GET", None) if order is None else ("POST", json.dumps(order))
            line.request(method, route, body, {"Content-Type": "application/json"})
            answer = line.getresponse()
            return answer.status, json.loads(answer.read())

        with can.Bus(interface="local", channel=CHANNEL) as bus:
            assert any(bus.recv(120).arbitration_id == 0x180 for _ in range(1000))
        status, state = ask("/state?window_s=600")
        assert (status, {"time_s", "states", "settings", "events", "plots"} - set(state)) == (
            200,
            set(),
        )
        assert ask("/change", {"key": "gain_per_k", "value": 0.2})[0] == 200
        assert ask("/fault", {"kind": "drop", "duration_s": 2, "probability": 0.5})[0] == 200
        status, answer = ask("/fault", {"kind": "dorp", "duration_s": 2})
        assert (status, "drop" in answer["message"]) == (400, True)
        while not hil.load_run("live").rig["faults"]:
            assert plant.poll() is None
            time.sleep(0.05)
        assert ask("/stop", {})[0] == 200
        assert finish(plant, 130)["outcome"] == "aborted"
        ecu.communicate()
    finally:
        for each in started:
            each.kill()
    rig = hil.load_run("live").rig
    assert (rig["changes"][0]["value"], rig["faults"][0]["kind"]) == (0.2, "drop")


use_the_api()
use_the_commands()
use_two_nodes_the_bus_and_the_panel()
print("All is as in release 0.1.0.")
