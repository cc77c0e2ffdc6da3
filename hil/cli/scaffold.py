"""`hil init`."""

import json
import shlex
from importlib import resources
from pathlib import Path
from string import Template

import tomli_w

from hil.errors import InputError, unknown
from hil.rig.layers import DEFAULT_RIG, built_in_rigs


def write_starter(folder: Path, base: str | None, *, as_json: bool) -> None:
    """Write `rig.toml` and `controller.py` into `folder`, and never over a file."""
    base = base or DEFAULT_RIG
    if base not in built_in_rigs():
        raise unknown("rig", base, built_in_rigs())
    paths = {"rig": folder / "rig.toml", "controller": folder / "controller.py"}
    name_line = tomli_w.dumps({"name": folder.resolve().name}).strip()
    try:
        for path in paths.values():
            if path.exists():
                raise InputError(f"{path} exists, and init never overwrites. Give another name.")
        folder.mkdir(parents=True, exist_ok=True)
        for path in paths.values():
            template = (resources.files("hil.cli") / f"{path.name}.template").read_text("utf-8")
            path.write_text(Template(template).substitute(name=name_line, base=base), "utf-8")
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}.") from None
    if as_json:
        print(json.dumps({kind: str(path) for kind, path in paths.items()}, indent=2))
    else:
        print(f"Wrote {paths['rig']} and {paths['controller']}. Try them:")
        print(f"  hil run {shlex.quote(str(paths['rig']))} --mode model")
