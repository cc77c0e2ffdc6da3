"""One page for several runs, which need not be of one rig."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import PurePath
from typing import Literal, get_args

from hil.results.columns import Columns
from hil.results.report import figures, html, marks, overlays, panels, rig_keys, run_summary
from hil.results.report.checksum import with_checksum
from hil.results.report.run_page import TAIL_HEADINGS, tail_cells
from hil.results.report.timeline import Timeline
from hil.results.run import Run
from hil.results.schema import Setup

_WORST_FIRST = ("error", "fail", "aborted", "done", "pass")
_MAX_COLUMNS = 5
_MAX_OPEN_ROWS = 12
_NAMED_BY_TIME = re.compile(r"\d{8}-\d{6}-")
_TELLING_KEYS: tuple[Setup, ...] = get_args(Setup)

Runs = Mapping[str, Run]


def render(listed: Sequence[Run], caveats: Sequence[Sequence[str]]) -> str:
    """`caveats` has, for each run, sentences on what is amiss with its folder."""
    runs = dict(zip(labels(listed), listed, strict=True))
    outcomes = [run_summary.word(each) for each in listed]
    rows = [
        (name, run_summary.word(run), run_summary.scenario(run), run_summary.verdict(run))
        for name, run in runs.items()
    ]
    problems = [
        f"{name}: {sentence}"
        for (name, run), more in zip(runs.items(), caveats, strict=True)
        for sentence in filter(None, [run.summary["error"], *run_summary.notices(run), *more])
    ]
    timelines = {f"{name}: ": Timeline(run) for name, run in runs.items()}
    warnings = [
        f"{name}: {each}" for name, run in runs.items() for each in run_summary.warnings(run)
    ]
    body = [
        html.paragraphs([_tally(outcomes)], "verdict"),
        html.table(("Run", "Outcome", "What ran", "Verdict"), rows, "words"),
        html.paragraphs(problems, "problem"),
        _requirements(runs),
        *_kpis(runs),
        _faults(timelines),
        _differences(runs),
        *_signals(runs, timelines),
        *_timing(runs),
        html.folded(f"Warnings ({len(warnings)})", html.paragraphs(warnings, "problem"))
        * bool(warnings),
        html.footer(f"{name}: {html.recorded(run.summary)}" for name, run in runs.items()),
    ]
    worst = min(outcomes, key=_WORST_FIRST.index)
    return with_checksum(html.document(f"{len(runs)} runs", worst, body), listed)


def _tally(words: Sequence[str]) -> str:
    passed, done = words.count("pass"), words.count("done")
    if done == len(words):
        return f"All {done} runs reached their end. No requirement was judged."
    unjudged = f", and {done} ended with no requirement to judge" if done else ""
    return f"{passed} of {len(words)} runs passed{unjudged}."


def labels(runs: Sequence[Run]) -> list[str]:
    """The folders' names. If nobody chose those, then what tells the runs apart."""
    paths = [each.folder.resolve().parts for each in runs]
    if all(_NAMED_BY_TIME.match(each[-1]) for each in paths):
        keys = [key for key in _TELLING_KEYS if len({each.summary[key] for each in runs}) > 1]
        names = [", ".join(rig_keys.shown(r.summary[key] or "-") for key in keys) for r in runs]
        if len(set(names)) == len(runs):
            return names
    for depth in range(1, max(map(len, paths)) + 1):
        names = [str(PurePath(*each[-depth:])) for each in paths]
        if len(set(names)) == len(runs):
            break
    return names


def _side_by_side(heading: str, cells: Mapping[str, Mapping[str, str]], style: str) -> str:
    """A column for each run, or a row for each if they are many. `cells` are by run and key."""
    keys = list(dict.fromkeys(key for each in cells.values() for key in each))
    grid = [[heading, *cells], *([k, *(c.get(k, "-") for c in cells.values())] for k in keys)]
    if len(cells) > _MAX_COLUMNS and len(keys) <= max(len(cells), _MAX_OPEN_ROWS):
        grid = [list(column) for column in zip(*grid, strict=True)]
        grid[0][0] = "Run"
    return html.table(grid[0], grid[1:], style)


def _requirements(runs: Runs) -> str:
    """Each with its verdicts in all the runs that judged it."""
    judged: dict[str, list[tuple[str, ...]]] = {}
    for name, run in runs.items():
        for verdict, requirement, found in run_summary.requirement_rows(run):
            judged.setdefault(requirement, []).append((verdict, requirement, name, found))
    rows = [row for each in judged.values() for row in each]
    return html.titled_table(
        "Requirements", ("Verdict", "Requirement", "Run", "Found"), rows, "words"
    )


def _kpis(runs: Runs) -> Iterator[str]:
    having = {name: run for name, run in runs.items() if run.summary["kpi"]}
    if having:
        yield html.heading("KPIs")
        cells = {name: dict(run_summary.kpi_rows(run)) for name, run in having.items()}
        yield _side_by_side("KPI", cells, "figures")
    words: dict[Literal["rig", "cycle", "steps"], str]
    words = {"rig": "rig", "cycle": "cycle", "steps": "length"}
    if unlike := [w for k, w in words.items() if len({r.summary[k] for r in having.values()}) > 1]:
        sentence = f"The runs differ in {' and '.join(unlike)}, so these are not like for like."
        yield html.paragraphs([sentence], "remark")


def _faults(timelines: Mapping[str, Timeline]) -> str:
    rows, windows_s = [], []
    for prefix, each in timelines.items():
        rows += [(prefix + kind, *times) for kind, *times in run_summary.fault_rows(each.run)]
        windows_s += each.fault_windows_s
    return html.titled_table("Faults", run_summary.FAULT_HEADINGS, rows, "figures", windows_s)


def _differences(runs: Runs) -> str:
    settings = {name: rig_keys.in_force(run) for name, run in runs.items()}
    keys = dict.fromkeys(key for each in settings.values() for key in each)
    differing = [
        key for key in keys if len({repr(each.get(key)) for each in settings.values()}) > 1
    ]
    # First those that every run has: a rig's or a controller's own keys differ of course.
    differing.sort(key=lambda key: not all(key in each for each in settings.values()))
    if not differing:
        return html.paragraphs(["The runs have the same settings."], "remark")
    cells = {
        name: {key: rig_keys.shown(each[key]) if key in each else "-" for key in differing}
        for name, each in settings.items()
    }
    table = _side_by_side("Key", cells, "keys")
    if len(differing) > _MAX_OPEN_ROWS:
        return html.folded(f"Settings that differ ({len(differing)})", table)
    return html.heading("Settings that differ") + table


def _signals(runs: Runs, timelines: Mapping[str, Timeline]) -> Iterator[str]:
    starts_s, ends_s = zip(*(each.range_s for each in timelines.values()), strict=True)
    linked_s = min(starts_s), max(ends_s)
    # A run without signals stays in, so that each has one colour in all plots.
    signals = {name: figures.with_gaps(run.signals) for name, run in runs.items()}
    counts = Counter(
        column
        for each in signals.values()
        for column, values in each.items()
        if column != "time_s" and values.dtype.kind == "f" and len(values)
    )
    declared = Columns(*(run.rig for run in runs.values()))
    beside = {sent for name, sent in declared.measured.items() if name in counts}
    commands = list(dict.fromkeys(each for run in runs.values() for each in run.rig["actuators"]))
    main = [each for each in ("pack_temp_c", *commands, "thermal_power_w") if each in counts]
    if main:
        drawn = overlays.column_panels(signals, main, declared, held=commands)
        figure = panels.stacked(drawn, has_one_legend=True, linked_s=linked_s)
        yield html.plot("Temperature and commands", figure)
    if events := marks.event_panels(timelines):
        yield html.plot("Faults, states and changes", panels.stacked(events, linked_s=linked_s))
    if rest := [each for each in counts if each not in main and each not in beside]:
        drawn = overlays.column_panels(signals, rest, declared, first_px=110)
        for panel, column in zip(drawn, rest, strict=True):
            panel.is_shown &= counts[column] > 1 or column == rest[0]
        figure = panels.stacked(drawn, has_one_legend=True, linked_s=linked_s)
        yield html.plot("Other signals", figure)


def _timing(runs: Runs) -> Iterator[str]:
    timed = {name: figures.measured_times(r) for name, r in runs.items() if r.summary["timing"]}
    rows = [
        (f"{name}: {word}", *tail_cells(times[word]))
        for word in run_summary.TIME_WORDS.values()
        for name, times in timed.items()
        if word in times
    ]
    yield html.titled_table("Timing", TAIL_HEADINGS, rows, "figures")
    remarks = [
        f"{name}: {' '.join(said)}" for name, r in runs.items() if (said := run_summary.remarks(r))
    ]
    yield html.paragraphs(remarks, "remark")
    budgets_us = {runs[name].summary["timing"]["turnaround_budget_us"] for name in timed}
    for key in ("turnaround_us", "round_trip_us"):
        word = run_summary.TIME_WORDS[key]
        if any(word in each for each in timed.values()):
            series_us = {n: run.timing[key][: None if n in timed else 0] for n, run in runs.items()}
            has_budget = key == "turnaround_us" and len(budgets_us) == 1
            tails = figures.tails(series_us, min(budgets_us) if has_budget else None)
            yield html.plot(f"{word.capitalize()}, out to the slowest step", tails)
