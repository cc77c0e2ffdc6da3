"""`hil compare`."""

import contextlib
import json
import sys
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from hil.cli.terminal import console, print_document
from hil.launch.trial import Scenario
from hil.results import folder, summary
from hil.results.report.document import Document
from hil.rig.layers import DEFAULT_RIG
from hil.rig.resolve import command_overrides
from hil.tools.compare.comparison import Comparison
from hil.tools.compare.summary import add_comparison

FORMAT = 1


def run_comparison(
    rig_name: str | None,
    names: list[str],
    options: Mapping[str, Any],
    assignments: list[str],
    faults: list[str],
    out: Path | None,
    *,
    is_quick: bool,
    as_json: bool,
) -> None:
    if out is not None:
        folder.check_unused(out)
    say = partial(console(stderr=True).print, soft_wrap=True)
    overrides = command_overrides(assignments, faults, options)
    scenario = Scenario(rig_name or DEFAULT_RIG, tuple(overrides))
    with contextlib.redirect_stdout(sys.stderr):  # A user's controller may print.
        if not names:
            naming = (each for each in overrides if each.key in ("controller", "controller.name"))
            rig = Scenario(scenario.rig_name, tuple(naming)).rig()
            names = [rig.controller_name, rig.safety.fallback_controller]
        comparison = Comparison(scenario, names)
        path = folder.make_folder(out, f"compare-{comparison.rig.name}")
        try:
            if not is_quick:
                comparison.tune(say)
                comparison.find_best(say)
        finally:  # What has been found is kept, however it ends.
            results = {"format": FORMAT, **comparison.as_json(), **summary.provenance()}
            document = _document(comparison)
            files = {
                "compare.json": json.dumps(results, indent=2),
                "report.html": document.page(results),
            }
            folder.write_files(path, files)
    if as_json:
        print(json.dumps(results | {"folder": str(path)}, indent=2))
    else:
        print_document(document)
        console().print(f"Report: {path / 'report.html'}", soft_wrap=True)
    if comparison.has_failed:
        sys.exit(1)


def _document(comparison: Comparison) -> Document:
    rig = comparison.rig
    word = "FAIL " if comparison.has_failed else ""
    document = Document(f"{word}{rig.name} on {Path(rig.run.cycle).name}, seed {rig.run.seed}")
    add_comparison(document, comparison)
    if comparison.frontier:
        document.remarks.append(
            "Over DP is the energy above the least that dynamic programming needs for the same "
            "temperature cost."
        )
    return document
