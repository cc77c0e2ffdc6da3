"""The `report.html` of a run."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from hil.results.report import figures, html, panels, rig_keys, run_summary
from hil.results.report.checksum import with_checksum
from hil.results.report.timeline import Timeline
from hil.results.run import Run
from hil.results.summary import percentiles

TAIL_HEADINGS = ("Time in µs", "steps", "p50", "p99", "p99.9", "p99.99", "max")
_RANKS = {"p50": 50, "p99": 99, "p99.9": 99.9, "p99.99": 99.99, "max": 100}
_STEPS_NEEDED = {"p99.9": 1000, "p99.99": 10_000}
_MAX_EVENTS = 300


def render(run: Run, caveats: Sequence[str] = ()) -> str:
    """`caveats` are sentences on what is amiss with its folder."""
    summary, timeline = run.summary, Timeline(run)
    verdicts, warnings = run_summary.requirement_rows(run), run_summary.warnings(run)
    scenario = run_summary.scenario(run).removeprefix(f"{summary['rig']}, ")
    pointer = f"{run_summary.counted(len(warnings), 'warning')}: see Record, below." * bool(
        warnings
    )
    failed_s = (timeline.window_s(each["time_s"]) for each in summary["requirements"])
    body = [
        html.paragraphs(run_summary.notices(run), "problem"),
        html.paragraphs(filter(None, [scenario, run.rig.get("description")]), "remark"),
        html.paragraphs([run_summary.verdict(run)], "verdict"),
        html.paragraphs(filter(None, [pointer]), "remark"),
        html.paragraphs(filter(None, [summary["error"], *caveats]), "problem"),
        html.titled_table(
            "Requirements", run_summary.REQUIREMENT_HEADINGS, verdicts, "words", failed_s
        ),
        html.heading("KPIs") + html.tiles(run_summary.kpi_rows(run)) if summary["kpi"] else "",
        html.titled_table(
            "Faults",
            run_summary.FAULT_HEADINGS,
            run_summary.fault_rows(run),
            "figures",
            timeline.fault_windows_s,
        ),
        html.titled_table(
            "Settings changed during the run",
            ("At", "Change"),
            [(f"{each['time_s']:.10g} s", each["detail"]) for each in timeline.settings],
            "words",
            (timeline.window_s(each["time_s"]) for each in timeline.settings),
        ),
        *_signals(timeline),
        *_timing(timeline),
        html.heading("Record"),
        html.paragraphs(warnings, "problem"),
        _checks(run),
        _events(timeline),
        _settings(run),
        html.footer([html.recorded(summary)]),
    ]
    return with_checksum(html.document(summary["rig"], run_summary.word(run), body), [run])


def tail_cells(all_us: NDArray[np.float64]) -> tuple[str, ...]:
    """Under `TAIL_HEADINGS`. A dash is a percentile that so few steps cannot show."""
    steps, found = int((~np.isnan(all_us)).sum()), percentiles(all_us, _RANKS)
    times = (f"{found[k]:,.1f}" if steps >= _STEPS_NEEDED.get(k, 0) else "-" for k in _RANKS)
    return f"{steps:,}", *times


def _signals(timeline: Timeline) -> Iterator[str]:
    run, steps = timeline.run, len(timeline.time_s)
    if not (run.signals and steps):
        return
    remark = ""
    if steps > (most := panels.points_each(len(run.signals))):
        remark = (
            f"Of every {-(-2 * steps // most):,} steps a line shows the lowest and the highest, so "
            "no peak is lost. signals.csv has them all."
        )
    yield html.plot("Temperature and commands", figures.signals_figure(run, timeline), remark)
    if others := figures.other_signals_figure(timeline):
        yield html.plot("Other signals", others)


def _timing(timeline: Timeline) -> Iterator[str]:
    run = timeline.run
    times_us = figures.measured_times(run) if run.summary["timing"] else {}  # Or rows are missing.
    rows = [(word, *tail_cells(each)) for word, each in times_us.items()]
    remarks = html.paragraphs(run_summary.remarks(run), "remark")
    if rows or remarks:
        yield html.heading("Timing")
        yield html.table(TAIL_HEADINGS, rows, "figures") * bool(rows) + remarks
    if rows:
        tails = figures.tails(times_us, run.summary["timing"]["turnaround_budget_us"])
        yield html.columns(
            html.plot("Out to the slowest step", tails),
            html.plot("Distribution", figures.timing_figure(run)),
        )
        yield html.plot("Times of each step", figures.steps_figure(timeline))


def _checks(run: Run) -> str:
    rows = [
        (each["verdict"], each["name"], each["detail"]) for each in run.summary.get("checks", ())
    ]
    table = html.table(("Verdict", "Check", "Found"), rows, "words")
    return html.folded("Checks", table) if rows else ""


def _events(timeline: Timeline) -> str:
    events = timeline.run.events
    if not events:
        return ""
    title = f"Events ({len(events):,})"
    if len(events) > _MAX_EVENTS:
        # Faults and settings first, then the first warning of each kind, then changes of state.
        def rank(index: int) -> float:
            return 1.5 if events[index]["kind"] == "state" else float(events[index].get("count", 0))

        title = f"Events ({_MAX_EVENTS} of the {len(events):,} in events.jsonl)"
        events = [events[i] for i in sorted(sorted(range(len(events)), key=rank)[:_MAX_EVENTS])]
    rows = [(f"{e['time_s']:.10g} s", e["node"], e["kind"], e["detail"]) for e in events]
    windows_s = (timeline.window_s(each["time_s"]) for each in events)
    return html.folded(
        title, html.table(("At", "Node", "Kind", "Detail"), rows, "words", windows_s)
    )


def _settings(run: Run) -> str:
    rows = [(key, rig_keys.shown(value)) for key, value in rig_keys.in_force(run).items()]
    return html.folded("The rig's settings", html.table(("Key", "Value"), rows, "keys"))
