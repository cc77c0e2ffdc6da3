"""Completes a run's folder: KPIs, fault times, verdict and report."""

import copy
from typing import Any

from hil.launch.ending import Ending
from hil.results import summary
from hil.results.folder import RunFolder
from hil.results.report.run_page import render
from hil.results.run import Run
from hil.results.schema import Summary
from hil.results.verdicts.checks import checks, failed
from hil.results.verdicts.judge import judge
from hil.results.verdicts.notices import notices
from hil.results.verdicts.responses import response_events, responses
from hil.rig.schema import Rig


def close_run(
    folder: RunFolder,
    rig: Rig,
    opening: Summary,
    results: dict[str, dict[str, Any]],
    ending: Ending,
) -> Run:
    """A record with rows missing is never judged, and becomes the error of `ending`."""
    run = Run(folder.path, copy.deepcopy(opening), folder.readers)
    has_plant = "plant" in opening["realtime_rights"]
    was_dropped = any("records_dropped" in each.get("counts", {}) for each in results.values())
    is_whole = folder.catch_up() and not was_dropped
    summary.complete(run, rig, results, folder.frame_count, is_whole=is_whole)
    if has_plant and is_whole and rig.faults:
        run.summary["faults"] = responses(run, rig)
        folder.write_events(response_events(run.summary["faults"]))
        del run.events  # It was read before these were added.
    if is_whole:
        run.summary["notices"] = [*opening["notices"], *notices(run, rig)]
    if is_whole and ending.is_finished:
        run.summary["checks"] = checks(run, rig, results.get("plant", {}).get("valid_ranges"))
        if has_plant:
            run.summary["requirements"] = [judge(each, run) for each in rig.requirements]
    folder.close()

    def conclude(is_written: bool, what: str) -> None:
        if not is_written and ending.error is None:
            ending.error = (
                f"Control went on, but {what} in {folder.path}: "
                f"{folder.failure or 'the disk was too slow'}. Make room, or give another --out."
            )
        is_met = all(each["verdict"] == "pass" for each in run.summary["requirements"])
        has_passed = is_met and not failed(run.summary["checks"])
        if ending.is_finished:
            run.summary["outcome"] = "pass" if has_passed else "fail"
        else:
            run.summary["outcome"] = "aborted" if ending.error is None else "error"
        run.summary["error"] = ending.error

    conclude(is_whole and folder.catch_up(), "rows are missing from the files")
    folder.write_summary(run.summary)  # Now, in case drawing a long run is interrupted.
    conclude(not has_plant or folder.write_whole("report.html", render(run)), "there is no report")
    conclude(folder.write_summary(run.summary), "summary.json is out of date")
    return run
