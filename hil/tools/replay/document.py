"""The results of a replay as sentences, tables and a plot."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hil.bus.protocol import STATE_NAMES
from hil.results.report import html, overlays
from hil.results.report.document import Document
from hil.results.report.panels import Figure
from hil.tools.replay.answers import STATE
from hil.tools.replay.differences import Differences

_PAGE_ROWS = 200
_MAX_SHADED = 200
_SHADE = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "layer": "below", "name": "differs"}
_SHADE |= {"fillcolor": "#c0392b", "opacity": 0.12, "line": {"width": 1, "color": "#c0392b"}}


def _verdict(results: dict[str, Any]) -> str:
    compared, first = results["compared"], results["first_difference"]
    if not compared:
        return "Nothing could be compared."
    if first is None and any(each["verdict"] == "fail" for each in results["checks"]):
        return "The replay fails: it cannot show that the controller agrees with the log."
    if first is None:
        return f"No difference in {_some(compared, 'step')}."
    values = "; ".join(
        f"{name} was {_shown(each['recorded'])}, and is now {_shown(each['replayed'])}"
        for name, each in first["signals"].items()
    )
    return (
        f"The commands differ in {results['differing']:,} of {_some(compared, 'step')}. The first "
        f"is step {first['step']}, at {first['time_s']:.10g} s ({first['log_time_s']:.3f} s into "
        f"the log): {values}."
    )


def _check_remarks(results: dict[str, Any]) -> list[str]:
    """On each check that did not pass."""
    forms = {
        "fail": "The check {name} failed: {detail}. To waive it, give --set checks.allow={name}.",
        "waived": "The check {name} failed, and is waived: {detail}.",
        "untested": "The check {name} is untested: {detail}.",
    }
    checks = results["checks"] if results["compared"] else []
    return [forms[each["verdict"]].format(**each) for each in checks if each["verdict"] in forms]


def make_document(results: dict[str, Any], max_rows: int) -> Document:
    """A table that is longer than `max_rows` is cut, and its title says so."""
    log = results["log"]
    target = results["controller"] or f"the ECU on {results['bus']}"
    deed = f"replayed to {target}" if results["steps"] else "read"
    document = Document(f"{Path(log['file']).name} {deed}, with the rig {results['rig']}")
    document.remarks += [_verdict(results), *_check_remarks(results)]
    document.remarks += [*_contents(log), *results["remarks"]]

    def add(title: str, headings: tuple[str, ...], rows: Sequence[tuple[str, ...]]) -> None:
        cut = f", the first {max_rows} of {len(rows):,}" if len(rows) > max_rows else ""
        document.add_table(title + cut, headings, rows[:max_rows])

    headings = ("Signal", "Steps that differ", "Largest", "At, s", "RMS", "Tolerance")
    if any(each["differing"] or each.get("largest") for each in results["signals"].values()):
        add("Differences", headings, [_signal_row(*each) for each in results["signals"].items()])
    spans = [
        (", ".join(s["signals"]), f"{s['start_s']:.10g}", f"{s['last_s']:.10g}", f"{s['steps']:,}")
        for s in results["spans"]
    ]
    add("Spans", ("Signals", "From, s", "To, s", "Steps"), spans)
    headings = ("Message", "ID", "Bytes", "Frames", "Damaged", "Every, ms")
    add("Messages in the log", headings, [_message_row(each) for each in log["messages"]])
    return document


def page(results: dict[str, Any], found: Differences, period_s: float) -> str:
    document = make_document(results, _PAGE_ROWS)
    first, *others = document.remarks
    body = [
        html.paragraphs([first], ""),
        html.paragraphs(filter(None, [results["error"]]), "problem"),
        html.paragraphs(others, "remark"),
        html.plot("Commands", _commands_figure(found, period_s)),
        *(html.titled_table(t.title, t.headings, t.rows, "figures") for t in document.tables),
    ]
    return html.page(document.title, results["outcome"], body, {}, results)


def _commands_figure(found: Differences, period_s: float) -> Figure:
    """Each command as recorded and as replayed, with the spans where they differ shaded."""
    sides = {"recorded": found.recorded, "replayed": found.replayed}
    runs = {
        side: {"time_s": found.times_s, **dict(zip(found.columns, table.T, strict=True))}
        for side, table in sides.items()
    }
    shown = [n for n in found.columns if n != STATE or any((r[n] > 0).any() for r in runs.values())]
    figure = overlays.over_time(runs, shown)
    for trace in figure["data"]:  # One on top of the other, both must show.
        trace["line"] |= {"shape": "hv", "width": 3 if trace["name"] == "recorded" else 1.2}
    layout = figure["layout"]
    if STATE in shown:
        ticks = {"tickvals": list(range(len(STATE_NAMES))), "ticktext": STATE_NAMES}
        layout[f"yaxis{len(shown)}"] |= ticks | {"range": [-0.3, 2.3], "zeroline": False}
    edges: list[list[float]] = []
    unseen_s = (found.times_s[-1] - found.times_s[0]) / _MAX_SHADED
    for first, end in found.spans:
        start_s, end_s = float(found.times_s[first]), float(found.times_s[end - 1] + period_s)
        if len(found.spans) > _MAX_SHADED and edges and start_s - edges[-1][1] < unseen_s:
            edges[-1][1] = end_s
        else:
            edges.append([start_s, end_s])
    layout["shapes"] = [
        _SHADE | {"x0": each[0], "x1": each[1], "showlegend": each is edges[0]} for each in edges
    ]
    return figure


def _contents(log: dict[str, Any]) -> list[str]:
    kinds = ("foreign", "damaged", "error")
    skipped = ", ".join(f"{log[f'{kind}_frames']:,} {kind}" for kind in kinds)
    sentences = [
        f"The log ({log['format']}) has {_some(log['frames'], 'frame')} with "
        f"{_some(len(log['messages']), 'ID')} in {log['duration_s']:,.3f} s. "
        f"Frames skipped: {skipped}."
    ]
    if len(log["channels"]) > 1:
        listed = ", ".join(f"{name} ({count:,})" for name, count in log["channels"].items())
        sentences.append(
            f"Its channels are {listed}. All but {log['channel']} count as foreign; "
            "--channel chooses another."
        )
    return sentences


def _signal_row(name: str, figures: dict[str, Any]) -> tuple[str, ...]:
    if not figures.get("largest"):
        figures = {key: each for key, each in figures.items() if key != "largest_at_s"}
    forms = {"differing": ",", "largest": ".4g", "largest_at_s": ".10g", "rms": ".4g"}
    forms["tolerance"] = ".4g"
    return name, *(format(figures[k], form) if k in figures else "" for k, form in forms.items())


def _message_row(entry: dict[str, Any]) -> tuple[str, ...]:
    kinds = "".join(f" {word}" for word in ("FD", "remote") if entry[word.lower()])
    return (
        entry["name"] or "foreign",
        f"0x{entry['id']:0{8 if entry['extended'] else 3}X}{kinds}",
        str(entry["bytes"]),
        f"{entry['frames']:,}",
        f"{entry['damaged']:,}" if entry["name"] else "",
        "" if entry["interval_ms"] is None else f"{entry['interval_ms']:,.1f}",
    )


def _some(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _shown(value: float | str | None) -> str:
    return f"{value:g}" if isinstance(value, float) else value or "missing"
