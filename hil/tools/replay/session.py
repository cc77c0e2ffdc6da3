"""What a replay needs around it: a stand-in for the controller, and a folder for its results."""

import json
from pathlib import Path
from typing import Any

from hil.results import folder
from hil.rig.controller import Controller
from hil.rig.sample import Sample
from hil.tools.replay.differences import Differences
from hil.tools.replay.document import page
from hil.tools.replay.replay import Replay


class OnTheBus(Controller):
    """Takes the place of the rig's controller, which is not loaded when another ECU answers."""

    def step(self, sample: Sample) -> dict[str, float]:
        raise NotImplementedError


def keep(replay: Replay, found: Differences, results: dict[str, Any], out: Path | None) -> Path:
    """Write what was found into a new folder. Returns the folder."""
    path = folder.make_folder(out, f"replay-{replay.rig.name}")
    kept = {key: value for key, value in results.items() if key != "folder"}
    files = {
        "replay.json": json.dumps(kept, indent=2) + "\n",
        "commands.csv": found.as_csv(),
        "report.html": page(results, found, replay.rig.timing.control_period_s),
    }
    folder.write_files(path, files)
    return path
