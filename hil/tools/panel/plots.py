"""The panel's plots, as plain data for its page."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.bus.calibration import OBSERVER_MODULUS, name_id
from hil.bus.protocol import STATE_NAMES
from hil.core import units
from hil.results.columns import Columns
from hil.rig.schema import Rig
from hil.tools.panel.follower import Follower
from hil.tools.panel.history import line

_PREVIEWS = {"LoadPreview": "preview", "TrafficPreview": "traffic preview"}
_SIGNALS_PER_PLOT = 5

Plot = dict[str, Any]
Trace = dict[str, Any]


def plots(run: Follower, rig: Rig, observed: Sequence[str], window_s: float) -> list[Plot]:
    """Of the last `window_s` of plant time. `observed` are the names of the controller's values."""
    start_s = run.time_s - window_s
    signals, timing = run.signals.since(start_s), run.timing.since(start_s)
    time_s, loads = signals["time_s"], run.bus_load.since(start_s)
    declared = Columns(rig.model_dump(include={"measurements", "actuators"}))
    ours = {name: units.split(name) for name in signals if not declared.is_own(name)}

    def traces(columns: dict[str, Any], **style: Any) -> list[Trace]:
        return [{"name": name, **line(time_s, each), **style} for name, each in columns.items()]

    temps = {
        each.words.removesuffix(" temp"): signals[name]
        for name, each in ours.items()
        if each.unit == "°C"
    }
    commands = {
        ours[name].words: 100 * (signals[name] - each.min) / (each.max - each.min)
        for name, each in rig.actuators.items()
        if name in ours
    }
    power = []
    if {"pack_voltage_v", "pack_current_a"} <= signals.keys():
        load_w = signals["pack_voltage_v"] * signals["pack_current_a"]
        power = traces({"load": (load_w - signals.get("thermal_power_w", 0)) / 1000})
    for name, ahead in run.previews.items():
        seconds, ahead_w = np.array([*ahead], float), np.array([*ahead.values()])
        power.append({"name": _PREVIEWS[name], **line(seconds, ahead_w / 1000), "is_dashed": True})
    turnaround = {"name": "turnaround", **line(timing["step"], timing["turnaround_us"])}
    budget = _level("budget", time_s, rig.timing.turnaround_budget_s * 1e6)
    heard = np.where(signals["is_ecu_heard"] == 1, signals["ecu_state"], np.nan)
    states = {"plant": signals["plant_state"], "ECU": heard}
    result: list[Plot] = [
        {"title": "Temperatures, °C", "traces": traces(temps)},
        {"title": "Commands, % of range", "traces": traces(commands, is_stepped=True)},
        {"title": "Load and preview, kW", "traces": power},
        {"title": "States", "traces": traces(states, is_stepped=True), "levels": STATE_NAMES},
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
    return [*(each for each in result if each["traces"]), *_own_plots(signals, declared)]


def _level(name: str, time_s: NDArray[np.float64], value: float) -> Trace:
    ends_s = time_s[[0, -1]] if len(time_s) else time_s
    return {"name": name, **line(ends_s, np.full(len(ends_s), value)), "is_dashed": True}


def _own_plots(signals: dict[str, NDArray[np.float64]], declared: Columns) -> Iterator[Plot]:
    """A few signals of one unit share a plot. Each has a colour, which its other lines have too."""
    time_s = signals["time_s"]

    def traces(name: str) -> Iterator[Trace]:
        words, is_command = declared.named(name).words, name in declared.limits
        if name in signals:
            yield {"name": words, **line(time_s, signals[name]), "is_stepped": is_command}
        if is_command:
            for word, limit in zip(("min", "max"), sorted(declared.limits[name]), strict=True):
                yield _level(f"{word} of {words}", time_s, limit) | {"is_listed": False}
        else:
            sent = line(time_s, signals[declared.measured[name]])
            yield {"name": f"measured {words}", **sent, "is_measured": name in signals}

    for kind, names in (("Commands", declared.limits), ("Measurements", declared.measured)):
        alike: dict[tuple[str, str], list[str]] = {}
        for name in names:
            words, unit = declared.named(name)
            alike.setdefault(("", unit) if unit else (words, ""), []).append(name)
        for (words, unit), group in alike.items():
            for first in range(0, len(group), _SIGNALS_PER_PLOT):
                some = enumerate(group[first : first + _SIGNALS_PER_PLOT])
                drawn = [each | {"colour": n} for n, name in some for each in traces(name)]
                yield {"title": f"{kind}, {unit}" if unit else f"{kind}: {words}", "traces": drawn}
