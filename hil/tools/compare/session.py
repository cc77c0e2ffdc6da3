"""Runs a comparison, and stores it in a folder."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from hil.launch.trial import Scenario
from hil.results import folder, summary
from hil.results.report.document import Document
from hil.tools.compare.comparison import Comparison
from hil.tools.compare.summary import add_comparison

FORMAT = 1


def run_comparison(
    scenario: Scenario,
    names: list[str],
    out: Path | None,
    say: Callable[[str], None],
    *,
    is_quick: bool,
) -> tuple[Comparison, Document, dict[str, Any]]:
    """Compare these controllers, or else the rig's own and its fallback.

    Returns the comparison, its report, and the contents of `compare.json` with the `folder`.
    """
    if not names:
        naming = (
            each for each in scenario.overrides if each.key in ("controller", "controller.name")
        )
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
    return comparison, document, results | {"folder": str(path)}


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
