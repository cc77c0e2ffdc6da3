"""The rigs, controllers, cycles, faults and studies that are installed."""

import inspect
from typing import Any

from hil.core.errors import InputError
from hil.rig import plugins
from hil.rig.cycles.catalog import BUILT_IN, load_cycle
from hil.rig.faults import KINDS
from hil.rig.layers import built_in_rigs
from hil.rig.resolve import resolve


def read_catalog() -> dict[str, list[dict[str, Any]]]:
    """The entries of each kind, as `hil list --json` prints them."""
    return {
        "rigs": [_rig(name) for name in built_in_rigs()],
        "controllers": [_controller(name) for name in plugins.installed("controller")],
        "cycles": [_cycle(name) for name in BUILT_IN],
        "faults": [
            {"name": name, "description": kind.description, "defaults": kind.defaults}
            for name, kind in KINDS.items()
        ],
        "studies": [
            {"name": name, "description": title} for name, (title, _) in plugins.studies().items()
        ],
    }


def _rig(name: str) -> dict[str, Any]:
    rig = resolve(name)
    others = sorted(set(rig.controllers) - {rig.controller_name})
    return {
        "name": name,
        "description": rig.description,
        "controllers": [rig.controller_name, *others],
    }


def _controller(name: str) -> dict[str, Any]:
    try:
        description = inspect.cleandoc(plugins.controller(name).__doc__ or "").partition("\n")[0]
    except InputError as error:  # One broken package must not hide the rest.
        description = str(error)
    return {"name": name, "description": description}


def _cycle(name: str) -> dict[str, Any]:
    cycle = load_cycle(name)
    lengths = {"duration_s": cycle.duration_s, "distance_km": round(cycle.distance_km, 3)}
    return {"name": name, "description": BUILT_IN[name], **lengths}
