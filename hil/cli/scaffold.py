"""`hil init`."""

import json
import shlex
from importlib import resources
from pathlib import Path

import tomli_w

from hil.errors import InputError, unknown
from hil.rig.layers import DEFAULT_RIG, built_in_rigs

_FILES = {"rig": "rig.toml", "controller": "controller.py", "tests": "test_controller.py"}


def write_starter(folder: Path, base: str | None, *, as_json: bool) -> None:
    """Copy the example into `folder`, and never over a file."""
    base = base or DEFAULT_RIG
    if base not in built_in_rigs():
        raise unknown("rig", base, built_in_rigs())
    paths = {kind: folder / name for kind, name in _FILES.items()}
    example = resources.files("btms_hil_examples")
    texts = {kind: (example / name).read_text("utf-8") for kind, name in _FILES.items()}
    texts["rig"] = texts["rig"].replace(
        tomli_w.dumps({"extends": DEFAULT_RIG, "name": "example"}),
        tomli_w.dumps({"extends": base, "name": folder.resolve().name}),
    )
    try:
        for path in paths.values():
            if path.exists():
                raise InputError(f"{path} exists, and init never overwrites. Give another name.")
        folder.mkdir(parents=True, exist_ok=True)
        for kind, path in paths.items():
            path.write_text(texts[kind], "utf-8")
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}.") from None
    if as_json:
        print(json.dumps({kind: str(path) for kind, path in paths.items()}, indent=2))
    else:
        print(
            f"Wrote {paths['rig']}, {paths['controller']} and, for pytest, {paths['tests']}. Try:"
        )
        print(f"  hil run {shlex.quote(str(paths['rig']))} --mode model")
