"""The panel's plots, as plain data for its page."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hil.bus.calibration import OBSERVER_MODULUS, name_id
from hil.bus.protocol import STATE_NAMES
from hil.rig.schema import Rig
from hil.tools.panel.follower import Follower
from hil.tools.panel.history import line

_UNITS = ("_c", "_w", "_kgps", "_mps")
_PREVIEWS = {"LoadPreview": "preview", "TrafficPreview": "traffic preview"}


def plots(run: Follower, rig: Rig, observed: Sequence[str], window_s: float) -> list[Any]:
    """Of the last `window_s` of plant time. `observed` are the names of the controller's values."""
    start_s = run.time_s - window_s
    signals, timing = run.signals.since(start_s), run.timing.since(start_s)
    time_s, loads = signals["time_s"], run.bus_load.since(start_s)

    def traces(columns: dict[str, Any], **style: Any) -> list[dict[str, Any]]:
        return [{"name": name, **line(time_s, each), **style} for name, each in columns.items()]

    def level(name: str, value: float) -> dict[str, Any]:
        ends_s = time_s[[0, -1]] if len(time_s) else time_s
        return {"name": name, **line(ends_s, np.full(len(ends_s), value)), "is_dashed": True}

    temps = {_words(name): each for name, each in signals.items() if name.endswith("_c")}
    commands = {
        _words(name): 100 * (signals[name] - each.min) / (each.max - each.min)
        for name, each in rig.actuators.items()
    }
    load_w = signals.get("pack_voltage_v", np.nan) * signals.get("pack_current_a", np.nan)
    power = traces({"load": (load_w - signals["thermal_power_w"]) / 1000})
    for name, ahead in run.previews.items():
        seconds, ahead_w = np.array([*ahead], float), np.array([*ahead.values()])
        power.append({"name": _PREVIEWS[name], **line(seconds, ahead_w / 1000), "is_dashed": True})
    turnaround = {"name": "turnaround", **line(timing["step"], timing["turnaround_us"])}
    budget = level("budget", rig.timing.turnaround_budget_s * 1e6)
    heard = np.where(signals["is_ecu_heard"] == 1, signals["ecu_state"], np.nan)
    states = {"plant": signals["plant_state"], "ECU": heard}
    result: list[dict[str, Any]] = [
        {"title": "Temperatures, °C", "traces": traces(temps)},
        {"title": "Commands, % of range", "traces": traces(commands, is_synchronous=True)},
        {"title": "Load and preview, kW", "traces": power},
        {"title": "States", "traces": traces(states, is_synchronous=True), "levels": STATE_NAMES},
        {"title": "Turnaround, µs", "traces": [turnaround, budget], "is_from_zero": True},
        {
            "title": f"Bus load at {rig.bus.bitrate_bps / 1000:g} kbit/s, %",
            "traces": [{"name": "bus load", **line(loads["time_s"], loads["percent"])}],
            "is_from_zero": True,
        },
    ]
    names = {name_id(name) % OBSERVER_MODULUS: name for name in observed}
    for number, history in run.observed.items():
        name = names.get(number, f"value {number:#05x}")
        values = history.since(start_s)
        trace = {"name": name, **line(values["time_s"], values["value"])}
        result.append({"title": f"Observer: {name}", "traces": [trace]})
    return result


def _words(column: str) -> str:
    """Without the unit that ends it."""
    words = column.rpartition("_")[0] if column.endswith(_UNITS) else column
    return words.removesuffix("_temp").replace("_", " ")
