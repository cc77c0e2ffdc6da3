"""An open hardware-in-the-loop bench for battery thermal management.

The names in `__all__` here and in `hil.testing` are the public API. All else may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from hil.core.errors import HilError, InputError, RunError

if TYPE_CHECKING:
    from hil.core.settings import Settings
    from hil.launch.api import run
    from hil.results.run import Run, load_run
    from hil.rig.controller import Controller, KernelController, Span
    from hil.rig.plant import Plant
    from hil.rig.sample import Sample

__all__ = [
    "Controller",
    "HilError",
    "InputError",
    "KernelController",
    "Plant",
    "Run",
    "RunError",
    "Sample",
    "Settings",
    "Span",
    "load_run",
    "run",
]

# Imported on first use, so that `hil --help` and a node's process load only what they need.
_HOMES = {
    "Controller": "hil.rig.controller",
    "KernelController": "hil.rig.controller",
    "Plant": "hil.rig.plant",
    "Run": "hil.results.run",
    "Sample": "hil.rig.sample",
    "Settings": "hil.core.settings",
    "Span": "hil.rig.controller",
    "load_run": "hil.results.run",
    "run": "hil.launch.api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hil' has no attribute '{name}'")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
