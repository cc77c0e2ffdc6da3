"""Emulated adapters of each kind on one wire, for this process and for those that it starts."""

import importlib
from pathlib import Path

from hil.bus import locks
from tests.support import slcan

_MODULES = {"gs_usb": "tests.support.candlelight", "pcan": "tests.support.pcan"}
_START_UP = """
import sys, types
sys.path.append({checkout!r})
from hil.core.startup import keep_lean
keep_lean()
from tests.support.adapters import install
install(types.SimpleNamespace(setattr=setattr), {kind!r}, {folder!r})
"""


def install(patch, kind, folder):
    # Other tests have adapters of the same names at the same time.
    patch.setattr(locks, "shared_dir", lambda: Path(folder))
    return importlib.import_module(_MODULES[kind]).install(patch, folder, 2)


def plugged_in(stack, kind):
    """Two, each with `spec`, `is_stalled`, `go_bus_off`, `recover`, `unplug` and `plug_in`."""
    import pytest  # Late, since each node imports this file.

    folder = Path(f"wire-{kind}").absolute()
    folder.mkdir()
    if kind == "slcan":
        return stack.enter_context(slcan.Wire(folder)).adapters
    patch = stack.enter_context(pytest.MonkeyPatch.context())
    adapters = install(patch, kind, folder)
    for each in adapters:
        stack.callback(each.unplug)
    places = {"checkout": str(Path(__file__).parents[2]), "folder": str(folder)}
    (folder / "sitecustomize.py").write_text(_START_UP.format(kind=kind, **places))
    patch.setenv("PYTHONPATH", str(folder), prepend=":")
    return adapters
