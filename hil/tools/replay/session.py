"""What a replay needs around it: its rig, a stand-in for the controller, and a folder."""

import json
from pathlib import Path
from typing import Any

from hil.results import folder
from hil.rig import files
from hil.rig.controller import Controller
from hil.rig.layers import read_layers
from hil.rig.resolve import Override, copy_warnings, resolve
from hil.rig.sample import Sample
from hil.rig.schema import Rig
from hil.tools.replay.differences import Differences
from hil.tools.replay.document import page
from hil.tools.replay.replay import Replay


class OnTheBus(Controller):
    """Takes the place of the rig's controller, which is not loaded when another ECU answers."""

    def step(self, sample: Sample) -> dict[str, float]:
        raise NotImplementedError


def replay_rig(name: str, overrides: list[Override]) -> tuple[Rig, list[str]]:
    """The rig without a user's plant, and remarks on the files that have changed since its run.

    Of a run folder it has the controller as it is now, since that is what a replay is to test.

    Raises:
        InputError: The rig or an option is wrong.
    """
    layers = read_layers(name)
    if files.named(layers.tables, [files.PLANT]):
        del layers.tables["plant"]
    edited = layers.take_original_controller()
    in_file = files.named(layers.tables, [files.CONTROLLER])
    rig = resolve(layers, overrides, needs_plant=False)
    is_replaced = files.named(rig.model_dump(), [files.CONTROLLER]) != in_file
    remarks = [
        f"{each} differs from the copy in the run folder, and the edited file is replayed."
        for each in ([] if is_replaced else edited)
    ]
    return rig, [*remarks, *copy_warnings(rig, [files.CONTROLLER, *files.DBCS])]


def keep(replay: Replay, found: Differences, results: dict[str, Any], out: Path | None) -> Path:
    """Write what was found into a new folder. Returns the folder."""
    path = folder.make_folder(out, f"replay-{replay.rig.name}")
    kept = {key: value for key, value in results.items() if key != "folder"}
    texts = {
        "replay.json": json.dumps(kept, indent=2) + "\n",
        "commands.csv": found.as_csv(),
        "report.html": page(results, found, replay.rig.timing.control_period_s),
    }
    folder.write_files(path, texts)
    return path
