"""`hil list`."""

import inspect
import json
from typing import Any

from hil.cli.terminal import console, table
from hil.core.errors import InputError
from hil.rig import plugins
from hil.rig.cycles.catalog import BUILT_IN, load_cycle
from hil.rig.faults import KINDS
from hil.rig.layers import built_in_rigs
from hil.rig.resolve import resolve


def print_catalog(*, as_json: bool) -> None:
    catalog: dict[str, list[dict[str, Any]]] = {
        "rigs": [_rig(name) for name in built_in_rigs()],
        "controllers": [_controller(name) for name in plugins.installed_controllers()],
        "cycles": [_cycle(name) for name in BUILT_IN],
        "faults": [
            {"name": name, "description": kind.description, "defaults": kind.defaults}
            for name, kind in KINDS.items()
        ],
        "studies": [
            {"name": name, "description": title} for name, (title, _) in plugins.studies().items()
        ],
    }
    if as_json:
        print(json.dumps(catalog, indent=2))
        return
    rigs = table(("Rig", "Description", "Controllers, default first"), numbers=False)
    for rig in catalog["rigs"]:
        rigs.add_row(rig["name"], rig["description"], ", ".join(rig["controllers"]))
    controllers = table(("Controller", "Description"), numbers=False)
    for controller in catalog["controllers"]:
        controllers.add_row(controller["name"], controller["description"])
    cycles = table(("Cycle", "Description", "Length"), numbers=False)
    for cycle in catalog["cycles"]:
        length = f"{cycle['duration_s']:,} s, {cycle['distance_km']:.1f} km"
        cycles.add_row(cycle["name"], cycle["description"], length)
    faults = table(("Fault", "Description", "Keys"), numbers=False)
    for fault in catalog["faults"]:
        keys = " ".join(f"{key}={value}" for key, value in fault["defaults"].items())
        faults.add_row(fault["name"], fault["description"], keys)
    studies = table(("Study", "Description"), numbers=False)
    for study in catalog["studies"]:
        studies.add_row(study["name"], study["description"])
    console().print(rigs, "", controllers, "", cycles, "", faults, "", studies)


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
