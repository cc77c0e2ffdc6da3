"""Emulated adapters of each kind on one wire, for this process and for those that it starts."""

import importlib
from pathlib import Path

import pytest

from tests.support import slcan

_MODULES = {"gs_usb": "tests.support.candlelight", "pcan": "tests.support.pcan"}
_START_UP = """
import sys, types
sys.path.append({checkout!r})
from hil.startup import keep_lean
keep_lean()
import {module} as mock
mock.install(types.SimpleNamespace(setattr=setattr), {folder!r}, {count})
"""


def plugged_in(stack, kind, count=2):
    """Each has its `spec`, `is_stalled`, `go_bus_off`, `recover`, `unplug` and `plug_in`."""
    folder = Path(f"wire-{kind}").absolute()
    folder.mkdir()
    if kind == "slcan":
        return stack.enter_context(slcan.Wire(folder, count)).adapters
    patch = stack.enter_context(pytest.MonkeyPatch.context())
    adapters = importlib.import_module(_MODULES[kind]).install(patch, folder, count)
    for each in adapters:
        stack.callback(each.unplug)
    places = {"checkout": str(Path(__file__).parents[2]), "folder": str(folder)}
    start_up = _START_UP.format(module=_MODULES[kind], count=count, **places)
    (folder / "sitecustomize.py").write_text(start_up)
    patch.setenv("PYTHONPATH", str(folder), prepend=":")
    return adapters
