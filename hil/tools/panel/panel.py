"""What the page may ask of a run, and what it may order."""

import select
import threading
from pathlib import Path
from typing import Any

from hil.bus.protocol import STATE_NAMES, payload
from hil.core import units
from hil.core.errors import InputError
from hil.core.settings import Settings, validate
from hil.launch.channel import Channel
from hil.rig import plugins
from hil.rig.changes import Change, changed, tunable
from hil.rig.faults import KINDS, Fault
from hil.rig.layers import read_layers
from hil.rig.messages import protocol_of
from hil.rig.schema import Rig
from hil.tools.panel.follower import Follower
from hil.tools.panel.plots import plots

_REFRESH_S = 0.5
_BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}


class Panel:
    """Any thread may call it. `greeting` came from the control socket behind `line`."""

    def __init__(
        self, line: Channel, greeting: dict[str, Any], controller: str | None = None
    ) -> None:
        """`controller` is that of an ECU that was started apart, if it is not the rig's.

        Raises:
            InputError: The run's rig.toml, or that controller, cannot be read.
        """
        self.is_over = False
        self.folder = Path(greeting["folder"])
        self._line, self._greeting = line, greeting
        self._lock = threading.Lock()
        layers = read_layers(str(self.folder))
        layers.take_original_controller()  # It may read files that lie beside it.
        rig = validate(Rig, layers.tables, "", {})
        if controller is not None and not greeting["has_ecu"]:
            rig = rig.model_copy(update={"controller": {"name": controller}})
        self._rig, self._run = rig, Follower(self.folder, rig)
        self._signals = _signals(rig)
        kind = plugins.controller(rig.controller_name)
        self._observed = kind.observed
        self._settings = validate(kind.Settings, rig.controller_table, "controller", {})
        self._first = list(kind.tuning(self._settings, rig.actuators))
        if rig.mapping is not None:
            self._settings = Settings()
        self._run.refresh()
        line.send("watch", True)

    def follow(self) -> None:
        """Until the run is over."""
        while not self.is_over:
            # The launcher says nothing after its greeting, so anything to read is the line's end.
            has_ended = bool(select.select([self._line.socket], [], [], _REFRESH_S)[0])
            with self._lock:
                self._run.refresh()
                self.is_over = has_ended

    def state(self, window_s: float) -> dict[str, Any]:
        with self._lock:
            run, rig = self._run, self._rig
            codes = {node: run.signals.last(f"{node}_state") for node in ("plant", "ecu")}
            return {
                "rig": rig.name,
                "controller": plugins.short_name(rig.controller_name),
                **{key: self._greeting[key] for key in ("bus", "folder", "has_ecu")},
                "is_over": self.is_over,
                "time_s": run.time_s,
                "end_s": self._greeting["steps"] * rig.timing.control_period_s,
                "states": {
                    node: "waiting" if code is None else STATE_NAMES[int(code)]
                    for node, code in codes.items()
                },
                "is_ecu_heard": bool(run.signals.last("is_ecu_heard")),
                "faults": {name: kind._asdict() for name, kind in KINDS.items()},
                "signals": self._signals,
                "settings": self._tunable(),
                "events": list(run.events),
                "plots": plots(run, rig, self._observed, window_s),
            }

    def _current(self) -> Settings:
        accepted = self._run.accepted
        known = {key: accepted[key] for key in accepted.keys() & tunable(self._settings).keys()}
        return self._settings.model_copy(update=known)

    def _tunable(self) -> list[dict[str, Any]]:
        """Those that `hil compare` would sweep come first."""
        values, fields = tunable(self._current()), type(self._settings).model_fields
        return [
            {"key": key, "value": values[key], "range": _range(fields[key].metadata)}
            for key in sorted(values, key=lambda key: key not in self._first)
        ]

    def order(self, what: str, table: dict[str, Any]) -> str:
        """Check it and pass it on. Returns a sentence for the user.

        Raises:
            InputError: It is not possible.
        """
        with self._lock:
            if self.is_over:
                raise InputError("The run is over.")
            if what == "stop":
                self._line.send("stop")
                return "Stopping."
            if what == "fault":
                fault = validate(Fault, table | {"start_s": 0}, "", {})
                self._line.send("inject", fault.model_dump(exclude_none=True))
                return f"Asked for {' on '.join(filter(None, [fault.kind, fault.signal]))}."
            change = validate(Change, table | {"time_s": 0}, "", {})
            changed(self._current(), change.key, change.value)
            self._line.send("change", change.key, change.value)
            return f"Asked for {change.key} = {change.value:g}."


def _signals(rig: Rig) -> dict[str, dict[str, str]]:
    """The names that a fault's `signal` can have, each with its unit."""
    ours = protocol_of(rig)
    unit = {s.name: units.symbol(s.unit or "") for s in payload(*ours.measurements, *ours.commands)}
    return {
        "measurements": {name: unit[name] for name in unit if name not in rig.actuators},
        "actuators": {name: unit[name] for name in rig.actuators},
    }


def _range(constraints: list[Any]) -> str:
    found = (
        (word, getattr(each, key, None)) for each in constraints for key, word in _BOUNDS.items()
    )
    return ", ".join(f"{word} {limit:g}" for word, limit in found if limit is not None)
