"""A run's summary in words and rows, the same for the terminal and the report."""

from typing import Any, get_args

from hil.core import units
from hil.core.system import file_name
from hil.results.run import Run
from hil.results.schema import FaultEntry, Time, Timing
from hil.results.verdicts import checks
from hil.results.verdicts.responses import fault_name
from hil.rig.requirements import Response

_KPIS = {
    "thermal_energy_wh": ("Thermal energy", "{:.1f} Wh"),
    "battery_energy_wh": ("Battery energy", "{:.0f} Wh"),
    "curtailed_energy_wh": ("Curtailed energy", "{:.1f} Wh"),
    "final_temp_c": ("Final mean temperature", "{:.2f} °C"),
    "max_temp_c": ("Peak mean temperature", "{:.2f} °C"),
    "max_cell_temp_c": ("Hottest cell", "{:.2f} °C"),
    "min_cell_temp_c": ("Coldest cell", "{:.2f} °C"),
    "max_spread_k": ("Widest spread of cells", "{:.2f} K"),
    "final_soc": ("Final charge", "{:.1%}"),
    "band_violation_kh": ("Mean outside {low:g} to {high:g} °C", "{:.3f} K·h"),
    "temp_cost": ("Temperature cost", "{:#.4g}"),
    "command_changes": ("Command changes", "{:,}"),
}
TIME_WORDS: dict[Time, str] = {
    "solve_us": "solve",
    "turnaround_us": "turnaround",
    "round_trip_us": "round trip",
    "wakeup_us": "wake-up",
}
TIME_HEADINGS = ("Time in µs", "p50", "p99", "max")
REQUIREMENT_HEADINGS = ("Verdict", "Requirement", "Found")
FAULT_HEADINGS = ("Fault", "From", "To", "Detection", "Reaction", "Recovery")
_MISS_CAUSES = {
    "controller": "as the controller was late",
    "host": "as the host or the bus was late",
    "fault": "during a fault of the bus",
    "unanswered": "with no answer at all",
}
_OVERRUN_CAUSES = {"plant": "as the plant's own work was late", "host": "as the host woke it late"}


def scenario(run: Run) -> str:
    """What was run."""
    summary = run.summary
    cycle = "+".join(map(file_name, (summary["cycle"] or "").split("+")))
    parts = [summary["rig"], summary["controller"], cycle]
    if summary["cycle"]:  # The plant, which sets the pace.
        speed = run.rig["run"]["speed"]
        is_scaled = summary["mode"] == "realtime" and speed != 1
        parts.append(f"{summary['mode']} at speed {speed:g}" if is_scaled else summary["mode"])
    return ", ".join([*filter(None, parts), f"{summary['steps']:,} steps"])


def word(run: Run) -> str:
    """The outcome, except that a run passes only if a requirement was judged."""
    outcome = run.summary["outcome"]
    return "done" if outcome == "pass" and not run.summary["requirements"] else outcome


def notices(run: Run) -> list[str]:
    """What stands right under that word."""
    failures = checks.sentences(run.summary.get("checks", []))
    return [*failures, *(each["detail"] for each in run.summary.get("notices", ()))]


def verdict(run: Run) -> str:
    """The outcome in a sentence."""
    summary = run.summary
    verdicts = [each["verdict"] for each in summary["requirements"]]
    if summary["outcome"] in ("error", "aborted"):
        what = "could not go on" if summary["outcome"] == "error" else "did not reach its end"
        unjudged = ", so no requirement was judged" if run.rig.get("requirements") else ""
        return f"The run {what}{'' if verdicts else unjudged}."
    if checks.failed(summary.get("checks", [])):
        return "The run did not test what was asked."
    if not verdicts:
        return "The run reached its end. No requirement was judged."
    counts = {"failed": verdicts.count("fail"), "not put to the test": verdicts.count("untested")}
    rest = "".join(f", {count} {words}" for words, count in counts.items() if count)
    return f"{verdicts.count('pass')} of {counted(len(verdicts), 'requirement')} met{rest}."


def requirement_rows(run: Run) -> list[tuple[str, ...]]:
    return [(each["verdict"], each["name"], each["detail"]) for each in run.summary["requirements"]]


def fault_rows(run: Run) -> list[tuple[str, ...]]:
    """Under `FAULT_HEADINGS`. A dash is a time that the run cannot show."""

    def cell(fault: FaultEntry, key: Response) -> str:
        if fault[key] is not None:
            return f"{fault[key]:.10g} s"
        return "-" if key in fault["unknown"] else "none"

    def row(fault: FaultEntry) -> tuple[str, ...]:
        span = (f"{time_s:.10g} s" for time_s in (fault["start_s"], fault["end_s"]))
        return fault_name(fault), *span, *(cell(fault, key) for key in get_args(Response))

    return [row(each) for each in run.summary["faults"]]


def kpi_rows(run: Run) -> list[tuple[str, str]]:
    kpi, band = run.summary["kpi"], run.rig["kpi"]
    rows = [
        (label.format(low=band["band_low_c"], high=band["band_high_c"]), form.format(kpi[key]))
        for key, (label, form) in _KPIS.items()
        if key in kpi
    ]
    others = {units.split(key): value for key, value in kpi.items() if key not in _KPIS}
    return rows + [(n.words.capitalize(), f"{v:.5g} {n.unit}".strip()) for n, v in others.items()]


def timing_rows(run: Run) -> list[tuple[str, ...]]:
    """Under `TIME_HEADINGS`, for each of the four times that was measured."""
    timing = run.summary["timing"]
    return [
        (word, *(f"{timing[key][each]:,.1f}" for each in TIME_HEADINGS[1:]))
        for key, word in TIME_WORDS.items()
        if timing.get(key)
    ]


def _lateness(timing: Timing) -> str:
    """Who was late. A run of the first release does not say."""

    def causes(counts: dict[str, int], words: dict[str, str]) -> str:
        told = ", ".join(f"{counts[key]:,} {words[key]}" for key in words if counts.get(key))
        return f": {told}." if told else "."

    missed = counted(timing["deadline_misses"], "missed deadline").capitalize()
    overruns = f"{counted(timing['overruns'], 'overrun').capitalize()} of the plant's loop"
    if timing["overruns"]:
        if "wakeups" in timing:
            overruns += f" in {timing['wakeups']:,} wake-ups ({timing['overrun_share']:.2%})"
        overruns += f", which set plant time back {timing['slip_s']:.3f} s"
    missed += causes(timing.get("misses_by", {}), _MISS_CAUSES)
    return f"{missed} {overruns}{causes(timing.get('overruns_by', {}), _OVERRUN_CAUSES)}"


def remarks(run: Run) -> list[str]:
    """How to read the timing."""
    timing, bus = run.summary["timing"], run.summary["bus"]
    sentences = []
    if timing.get("turnaround_us"):
        budget, over = (
            f"its budget of {timing['turnaround_budget_us']:,g} µs",
            timing["over_budget"],
        )
        sentences.append(
            f"Turnaround was over {budget} in {counted(over, 'step')}."
            if over
            else f"Turnaround stayed within {budget}."
        )
    if "overruns" in timing:
        sentences.append(_lateness(timing))
    if bus["virtual"] and bus.get("load") is not None:
        sentences.append(
            f"The bus {bus['spec']} has no wire time. At {bus['bitrate_bps'] / 1000:g} kbit/s a "
            f"wire would add up to {bus['wire_time_per_step_us']:,.0f} µs to each step, "
            f"at a bus load of {bus['load']:.1%}."
        )
    if run.summary["mode"] == "realtime":
        lacking = [
            r for r, got in run.summary["realtime_rights"].items() if got["priority"] is None
        ]
        if lacking:
            sentences.append(f"No real-time priority for: {', '.join(lacking)}.")
    return sentences


def warnings(run: Run) -> list[str]:
    """What went wrong on the way without ending the run."""
    first: dict[tuple[str, str], dict[str, Any]] = {}
    for event in run.events:
        first.setdefault((event["node"], event["kind"]), event)
    sentences = [f"{each['detail']}." for (_, kind), each in first.items() if kind == "disk_failed"]
    for fault in run.summary["faults"]:
        if reason := fault["unknown"].get("detection_s"):
            sentences.append(f"The fault {fault_name(fault)} at {fault['start_s']:g} s {reason}.")
    for node, counts in run.summary["counts"].items():
        for kind, count in counts.items():
            one = first.get((node, kind))
            is_in_remarks = kind == "deadline_missed" and "overruns" in run.summary["timing"]
            if not is_in_remarks:
                example = f", first at {one['time_s']:g} s: {one['detail']}" if one else ""
                sentences.append(f"{node}: {kind} {counted(count, 'time')}{example}.")
    return sentences


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}" if number else f"no {noun}s"
