"""`hil identify`."""

import json
from pathlib import Path

import tomli_w

from ecu.design.identification import CONTROLLER, CYCLES, Identification
from hil.cli.cycle_listing import print_warnings
from hil.cli.terminal import console, print_numbers
from hil.core.errors import InputError
from hil.launch.trial import Scenario
from hil.rig.resolve import command_overrides


def run_identification(
    rig_name: str,
    parameters: int,
    cycles: list[str],
    assignments: list[str],
    out: Path,
    *,
    as_json: bool,
) -> None:
    if parameters not in (3, 5):
        raise InputError(f"--parameters {parameters} is not possible. Choose 3 or 5.")
    scenario = Scenario(rig_name, tuple(command_overrides(assignments, [], {})))
    print_warnings(cycles, scenario.rig())
    identification = Identification(scenario, tuple(cycles) or CYCLES)
    model = identification.fit(parameters)
    constants = {key: float(f"{value:.6g}") for key, value in model.constants.items()}
    errors = {cycle: model.error_percent(run) for cycle, run in identification.checks.items()}

    tables = scenario.resolved().model_dump(exclude_none=True)
    for name, table in (
        *tables["controllers"].items(),
        (tables["controller"]["name"], tables["controller"]),
    ):
        if name.startswith(CONTROLLER):
            for key in ("a1", "a2", "a3", "a4", "a5"):
                table.pop(key, None)
            table |= constants if table is not tables["controller"] else {}
    head = f"# From `hil identify`: {', '.join(constants)} of the NMPC are fitted to this plant.\n"
    try:
        with out.open("x", encoding="utf-8", newline="\n") as file:
            file.write(head + tomli_w.dumps(tables))
    except OSError as error:
        raise InputError(f"Cannot make {out}: {error.strerror}. Give another --out.") from None

    if as_json:
        print(
            json.dumps(
                {"constants": constants, "error_percent": errors, "file": str(out)}, indent=2
            )
        )
        return
    print_numbers(("Constant", "Value"), [(key, f"{value:g}") for key, value in constants.items()])
    rows = [(Path(cycle).name, f"{error:.2f}%") for cycle, error in errors.items()]
    print_numbers(("Checked on", "Mean error"), rows)
    console().print(f"\nWrote {out}. Use it as in `hil run {out}`.", soft_wrap=True)
