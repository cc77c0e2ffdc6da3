"""`hil.run`: the command of the same name, for a script or a notebook."""

import os
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from hil.core.errors import InputError
from hil.launch.launcher import BOTH, launch
from hil.launch.session import ProgressListener
from hil.results.run import Run
from hil.rig import plugins
from hil.rig.controller import Controller
from hil.rig.layers import DEFAULT_RIG
from hil.rig.plant import Plant
from hil.rig.resolve import Override, fault_overrides, option_overrides, resolve


def run(
    rig: str | PathLike[str] = DEFAULT_RIG,
    *,
    mode: str | None = None,
    speed: float | None = None,
    duration_s: float | None = None,
    controller: str | type[Controller] | None = None,
    cycle: str | PathLike[str] | None = None,
    bus: str | None = None,
    settings: Mapping[str, Any] | None = None,
    seed: int | None = None,
    out: str | PathLike[str] | None = None,
    faults: Iterable[str | Mapping[str, Any]] = (),
    requirements: Iterable[Mapping[str, Any]] = (),
    plant: str | type[Plant] | None = None,
) -> Run:
    """Run both nodes, write a run folder and return it. What is None comes from the rig.

    `settings` maps dotted rig keys to values, as `--set` does. `controller` and `plant` may be
    classes only in `model` mode, where the nodes share this process. `faults` and `requirements`
    are added to the rig's. A requirement that fails raises nothing: the run's outcome says so.

    Raises:
        InputError: The rig or an argument is wrong.
        RunError: The run could not go on. If it had begun, its folder is complete and named.
        KeyboardInterrupt: After both nodes have ended and the folder is complete.
    """
    return run_nodes(BOTH, ProgressListener(), **locals())


def run_nodes(
    roles: tuple[str, ...],
    listener: ProgressListener,
    /,
    rig: Any = DEFAULT_RIG,
    *,
    duration_s: Any = None,
    controller: Any = None,
    plant: Any = None,
    settings: Any = None,
    out: Any = None,
    faults: Any = (),
    requirements: Any = (),
    **options: Any,
) -> Run:
    """`run`, with only these nodes."""
    for name in options.keys() - {"mode", "speed", "cycle", "bus", "seed"}:
        raise TypeError(f"hil.run has no argument '{name}'")
    options["duration"] = duration_s
    own = {"controller": controller, "plant": plant}
    classes = {key: plugins.register(each) for key, each in own.items() if isinstance(each, type)}
    options |= own | classes
    overrides = [Override(key, plain(value), "settings") for key, value in (settings or {}).items()]
    overrides += option_overrides(plain(options), "")
    overrides += fault_overrides(_listed(faults), "faults")
    overrides += [
        Override("requirements", each, "requirements", True) for each in _listed(requirements)
    ]
    resolved = resolve(os.fspath(rig), overrides, needs_plant="plant" in roles)
    for key in classes if resolved.run.mode != "model" else ():
        raise InputError(
            "A node's process cannot see a class of this one. "
            f'Use mode="model", or save the class and pass {key}="FILE.py:CLASS".'
        )
    result, ending = launch(resolved, roles, None if out is None else Path(out), listener)
    if ending.error is not None:
        ending.error += f" What was recorded is in {result.folder}."
    ending.raise_if_unfinished()
    return result


def _listed(entries: Any) -> list[Any]:
    """A single fault or requirement need not be put in a list."""
    return [plain(each) for each in ([entries] if isinstance(entries, str | Mapping) else entries)]


def plain(value: Any) -> Any:
    """As TOML would give it: a notebook's values are often NumPy's, tuples or paths."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if isinstance(value, Mapping):
        return {key: plain(each) for key, each in value.items()}
    return os.fspath(value) if isinstance(value, PathLike) else value
