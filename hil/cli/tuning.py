"""`hil tune`."""

import json
from importlib import metadata
from pathlib import Path
from typing import Any

import tomli_w

from hil.cli.terminal import console, print_numbers
from hil.core.errors import InputError
from hil.core.system import command_line
from hil.rig import plugins
from hil.rig.resolve import command_overrides, resolve
from hil.rig.schema import Rig, merged
from hil.tools.design.step_test import DURATION_S, StepTest, Tuned

_LONGEST_S = 86_400


def run_tuning(
    rig_name: str,
    controller: str | None,
    duration_s: float | None,
    assignments: list[str],
    out: Path,
    *,
    as_json: bool,
) -> None:
    duration_s = DURATION_S if duration_s is None else duration_s
    if not 1 <= duration_s <= _LONGEST_S:
        raise InputError(f"--duration {duration_s:g} is not possible. Give 1 to {_LONGEST_S} s.")
    rig = resolve(rig_name, command_overrides(assignments, [], {"controller": controller}))
    test, name = StepTest(rig, duration_s), rig.controller_name
    if name not in (tuners := sorted(metadata.entry_points(group="btms_hil.tuners").names)):
        raise InputError(
            f"There is no tuning rule for the controller {plugins.short_name(name)}. "
            f"Give --controller {' or '.join(tuners)}."
        )
    loops: dict[str, Tuned] = plugins.load("tuner", name)(rig.controller_table, test)

    head = f"# From `hil tune`: the gains of {name} are Ziegler and Nichols's for this plant.\n"
    try:
        with out.open("x", encoding="utf-8", newline="\n") as file:
            file.write(head + tomli_w.dumps(_with_gains(rig, loops)))
    except OSError as error:
        raise InputError(f"Cannot make {out}: {error.strerror}. Give another --out.") from None

    figures = {
        key or name: {"slope_k_per_s": each.slope_k_per_s, "dead_time_s": each.dead_time_s}
        | each.gains
        for key, each in loops.items()
    }
    if as_json:
        print(json.dumps({"controller": name, "loops": figures, "file": str(out)}, indent=2))
        return
    keys = next(iter(figures.values()))
    rows = [(key, *(f"{each[key]:.4g}" for each in figures.values())) for key in keys]
    print_numbers(("Loop", *figures), rows)
    console().print(
        f"\nWrote {out}. Use it as in `hil run {command_line([str(out)])}`.", soft_wrap=True
    )


def _with_gains(rig: Rig, loops: dict[str, Tuned]) -> dict[str, Any]:
    """All of the controller's settings go to its own table, so that none hides a new gain."""
    table = rig.controller_table
    for key, each in loops.items():
        table = merged(table, {key: each.gains} if key else each.gains)
    tables = rig.model_dump(exclude_none=True)
    tables["controller"] = {"name": rig.controller_name}
    tables["controllers"][rig.controller_name] = table
    return tables
