"""The files that `hil init` gives a new user to start from."""

import re
import tomllib
from importlib import resources
from pathlib import Path

import tomli_w

from hil.core.errors import InputError, unknown
from hil.rig import plugins
from hil.rig.layers import DEFAULT_RIG, built_in_rigs, read_layers

_FILES = {"rig": "rig.toml", "controller": "controller.py", "tests": "test_controller.py"}
_PLANT_FILES = _FILES | {"plant": "plant.py", "tests": "test_plant.py"}
_SIMULATED_START = re.compile(r"^initial_temp_c = .*\n# ambient_temp_c = .*$", re.MULTILINE)
_SIMULATED_PACE = re.compile(r"^# (mode|speed) = .*\n", re.MULTILINE)
_PORT = '# port = "/dev/ttyACM0"       # The board\'s serial port.'


def write_starter(folder: Path, base: str | None) -> dict[str, Path]:
    """Copy the example into `folder`, and never over a file. Returns each file by its kind.

    A rig of real hardware gets its firmware in place of the tests, which set the pack's
    temperature.
    """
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
    limits = tomllib.loads((example / "limits.toml").read_text("utf-8"))
    for name, value in limits.get(base, {}).items():
        texts["tests"] = re.sub(rf"(?m)^{name} = .*$", f"{name} = {value}", texts["tests"])
    if sketch := plugins.plant(read_layers(base).tables["plant"]["model"]).firmware:
        del paths["tests"]
        paths["firmware"] = folder / Path(sketch.name).stem / sketch.name  # As the IDE wants it.
        texts["firmware"] = sketch.read_text("utf-8")
        texts["rig"] = _SIMULATED_PACE.sub("", _SIMULATED_START.sub(_PORT, texts["rig"]))
    return _write(folder, paths, texts)


def write_plant_starter(folder: Path) -> dict[str, Path]:
    """Likewise the example that has its own plant and signals."""
    example = resources.files("btms_hil_examples") / "plant"
    texts = {kind: (example / name).read_text("utf-8") for kind, name in _PLANT_FILES.items()}
    texts["rig"] = texts["rig"].replace(
        tomli_w.dumps({"name": "example"}), tomli_w.dumps({"name": folder.resolve().name})
    )
    return _write(folder, {kind: folder / name for kind, name in _PLANT_FILES.items()}, texts)


def _write(folder: Path, paths: dict[str, Path], texts: dict[str, str]) -> dict[str, Path]:
    try:
        for path in paths.values():
            if path.exists():
                raise InputError(f"{path} exists, and init never overwrites. Give another name.")
        for kind, path in paths.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(texts[kind], "utf-8", newline="\n")
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}.") from None
    return paths
