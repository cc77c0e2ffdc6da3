"""Reads what a folder has to report, however its run ended. Nothing in it is changed."""

import contextlib
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hil.core.errors import InputError
from hil.nodes.recorder import TIMING_COLUMNS
from hil.results import summary
from hil.results.run import Run, load_run
from hil.results.verdicts.notices import notices
from hil.results.verdicts.responses import responses
from hil.results.verdicts.stored import complete, rig_of
from hil.rig.signals import STATE_COLUMNS

_COLUMNS = {"signals": ("time_s", "pack_temp_c", *STATE_COLUMNS), "timing": TIMING_COLUMNS}


class Recovered(NamedTuple):
    run: Run
    caveats: list[str]
    """What a reader should know about the folder."""
    is_intact: bool
    """Whether it still has all that its run wrote."""


def recover(folder: Path) -> Recovered:
    """A file of rows that is damaged is left out, with a caveat.

    Raises:
        InputError: Its `summary.json` or `rig.toml` cannot be read.
    """
    run = load_run(folder)
    has_plant = "plant" in run.summary["realtime_rights"]
    losses = [
        *_check_rows(run, "signals", is_expected=has_plant),
        *_check_rows(run, "timing", is_expected=True),
        *_check_events(run),
    ]
    caveats = list(losses)
    if not has_plant:
        caveats.append("The ECU ran alone, and cannot know the plant's signals or KPIs.")
    if (folder / "timing.csv.1").exists():
        caveats.append("Its files were rolled over. This is the last part alone.")
    if "frames" not in run.summary["bus"]:  # Only the closing summary counts them.
        _add_figures(run)
        caveats.append(
            "The run was killed, or is still going. These figures are from the rows on the disk."
        )
    if not losses:
        with contextlib.suppress(InputError):  # Its rig.toml may be damaged.
            complete(run)
    return Recovered(run, caveats, not losses)


def _check_rows(run: Run, part: str, *, is_expected: bool) -> list[str]:
    name, steps = f"{part}.csv", run.summary["steps"] if run.summary["timing"] else 0
    if not is_expected:
        return []
    try:
        columns = getattr(run, part)
    except InputError:
        columns = {}
    if not all(each in columns for each in _COLUMNS[part]):
        setattr(run, part, dict.fromkeys(TIMING_COLUMNS, np.empty(0)) if part == "timing" else {})
        return [_left_out(run, name)]
    rows = len(columns[_COLUMNS[part][0]])
    # A plant that died may have sampled a step and not have timed it.
    if rows < steps - (part == "timing"):
        return [f"{name} has only {rows:,} of the run's {steps:,} steps."]
    return []


def _check_events(run: Run) -> list[str]:
    try:
        if all({"node", "kind", "detail"} <= each.keys() for each in run.events):
            return []
    except InputError:
        pass
    run.events = []
    return [_left_out(run, "events.jsonl")]


def _left_out(run: Run, name: str) -> str:
    state = "damaged" if (run.folder / name).exists() else "missing"
    return f"{name} is {state}, so what it held is left out."


def _add_figures(run: Run) -> None:
    """Those of a closing summary that the rows alone give."""
    rig = rig_of(run)
    timing = run.timing
    run.summary["steps"] = steps = len(run.signals["time_s"] if run.signals else timing["step"])
    run.summary["timing"] = summary.timing_figures(timing, rig)
    if run.signals and steps:
        run.summary["kpi"] = summary.kpis(run.signals, None, rig)
        run.summary["faults"] = responses(run, rig)
        run.summary["notices"] = [*run.summary.get("notices", ()), *notices(run, rig)]
