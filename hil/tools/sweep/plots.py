"""A sweep's plots. Each controller has one colour, and a case that failed is a cross."""

import itertools
import random
from collections.abc import Callable, Sequence
from html import escape
from typing import Any

import numpy as np

from hil.results.report.panels import COLOURS, LAYOUT, Figure, Trace, axis_title
from hil.tools.sweep.axes import as_text, is_number
from hil.tools.sweep.table import Row

MAX_CASES = 2000
"""With a point of their own. Lines, boxes, maps and histograms are of all."""
_BINS = 30


def figures(
    table: Sequence[Row], varied: Sequence[str], kpis: Sequence[str], drawn: Sequence[str]
) -> dict[str, Figure]:
    """By their headings. `table` has the cases that passed or failed.

    `varied` are the columns to plot against, and `drawn` those whose values are random.
    """
    if not table:
        return {}
    plots = _Plots(table, kpis)
    made = {}
    if len(kpis) > 1:
        made[f"{kpis[0]} against {kpis[1]}; a cross missed a requirement"] = plots.trade_off()
    if drawn:
        made["How the KPIs are distributed"] = plots.histograms()
    levels = {each: _levels(table, each) for each in varied}
    grids = [each for each in varied if each not in (*drawn, "controller") and levels[each][1:]]
    if len(grids) > 1:
        across, up = sorted(grids, key=lambda each: -len(levels[each]))[:2]
        for name, members in plots.groups.items():
            if figure := _heat_map(members, across, up, kpis[0]):
                made[f"Median {kpis[0]} of {name}"] = figure
    for column in filter(levels.get, varied):
        has_lines = column in grids and all(map(is_number, levels[column]))
        title = f"Against {column}{'; lines are medians' if has_lines else ''}"
        made[title] = plots.against(column, has_lines=has_lines)
    return made


class _Plots:
    def __init__(self, table: Sequence[Row], kpis: Sequence[str]) -> None:
        self._table, self._kpis = table, kpis
        self.groups: dict[str, list[Row]] = {}
        for row in table:
            self.groups.setdefault(str(row["controller"]), []).append(row)
        self._colours = dict(zip(self.groups, itertools.cycle(COLOURS)))
        numbers = [row["case"] for row in table]
        self._shown = set(random.Random(0).sample(numbers, min(len(numbers), MAX_CASES)))

    def trade_off(self) -> Figure:
        up, across = self._kpis[:2]
        data = [self._points(name, across, up) | {"showlegend": True} for name in self.groups]
        axes = {"xaxis": _axis(across), "yaxis": _axis(up)}
        return {"data": data, "layout": LAYOUT | axes | {"height": 420, "showlegend": True}}

    def against(self, column: str, *, has_lines: bool) -> Figure:
        levels = _levels(self._table, column)
        is_numeric = all(map(is_number, levels))

        def traces(name: str, kpi: str) -> list[Trace]:
            members = self.groups[name]
            if not is_numeric:
                return [self._boxes(name, column, kpi)] if _levels(members, column) else []
            found = [self._points(name, column, kpi)]
            if has_lines:
                medians = sorted(_medians(members, kpi, lambda row: row[column]).items())
                points = {"x": [x for x, _ in medians], "y": [y for _, y in medians]}
                line = {"color": self._colours[name], "width": 1.5}
                found.append(points | {"mode": "lines", "line": line, "hoverinfo": "skip"})
            return found if found[0]["x"] else []

        figure = self._panels(traces)
        across: Trace = {"title": {"text": escape(column)}, "anchor": f"y{len(self._kpis)}"}
        if not is_numeric:
            across |= {"type": "category", "automargin": True}
            figure["layout"]["boxmode"] = "overlay" if column == "controller" else "group"
        elif min(levels) > 0 and np.median(levels) < max(levels) / 5:
            across |= {"type": "log", "dtick": "D2", "tickformat": "~g"}
        figure["layout"]["xaxis"] = across
        return figure

    def histograms(self) -> Figure:
        data, layout = [], LAYOUT | {"height": 300, "showlegend": True}
        for index, kpi in enumerate(self._kpis):
            suffix, share = str(index + 1) if index else "", 1 / len(self._kpis)
            edges = np.histogram_bin_edges(_finite(self._table, kpi), _BINS)
            for name, members in self.groups.items():
                counts = np.histogram(_finite(members, kpi), edges)[0].tolist()
                colour = self._colours[name]
                look = {"line": {"color": colour, "shape": "hv", "width": 1.5}, "mode": "lines"}
                look |= {"fill": "tozeroy", "fillcolor": f"{colour}22"}
                place = {"xaxis": f"x{suffix}", "yaxis": f"y{suffix}", "showlegend": not index}
                points = {"x": [edges[0], *edges.tolist()], "y": [0, *counts, 0]}
                data.append(points | look | place | _legend(name))
            domain = [index * share + (0.04 if index else 0), (index + 1) * share]
            layout[f"xaxis{suffix}"] = _axis(kpi) | {"domain": domain, "anchor": f"y{suffix}"}
            title = {"text": "" if index else "cases"}
            layout[f"yaxis{suffix}"] = {"title": title, "anchor": f"x{suffix}"}
        return {"data": data, "layout": layout}

    def _panels(self, traces: Callable[[str, str], list[Trace]]) -> Figure:
        """One for each KPI, above each other."""
        count = len(self._kpis)
        data, layout = [], LAYOUT | {"height": 150 * count + 80, "showlegend": True}
        for index, kpi in enumerate(self._kpis):
            suffix = str(index + 1) if index else ""
            domain = [1 - (index + 1) / count, 1 - index / count - (0.04 if index else 0)]
            title = {"text": axis_title(kpi), "font": {"size": 12}}
            layout[f"yaxis{suffix}"] = {"title": title, "domain": domain, "automargin": True}
            for name in self.groups:
                for order, trace in enumerate(traces(name, kpi)):
                    place: Trace = {"yaxis": f"y{suffix}", "showlegend": not (index or order)}
                    data.append(trace | place | _legend(name))
        return {"data": data, "layout": layout}

    def _points(self, name: str, across: str, up: str) -> Trace:
        rows = [row for row in self.groups[name] if row["case"] in self._shown]
        rows = [row for row in rows if None not in (row[across], row[up])]
        symbols = ["circle" if row["outcome"] == "pass" else "x-thin-open" for row in rows]
        marker: Trace = {"color": self._colours[name], "symbol": symbols, "opacity": 0.7}
        marker |= {"size": 7 if len(self._shown) <= 200 else 4, "line": {"width": 1.5}}
        marker["line"]["color"] = marker["color"]
        return _legend(name) | {
            "x": [row[across] for row in rows],
            "y": [row[up] for row in rows],
            "text": [f"case {row['case']}" for row in rows],
            "mode": "markers",
            "marker": marker,
        }

    def _boxes(self, name: str, column: str, kpi: str) -> Trace:
        """From the least over the quartiles to the most."""
        found = _grouped(self.groups[name], kpi, lambda row: _label(row[column]))
        ranks = np.array([np.percentile(each, [0, 25, 50, 75, 100]) for each in found.values()])
        parts = ("lowerfence", "q1", "median", "q3", "upperfence")
        look = {
            "type": "box",
            "marker": {"color": self._colours[name]},
            "offsetgroup": escape(name),
        }
        return {"x": list(found), **dict(zip(parts, ranks.T.tolist(), strict=False)), **look}


def _heat_map(table: Sequence[Row], across: str, up: str, kpi: str) -> Figure | None:
    xs, ys = ([_label(each) for each in _levels(table, column)] for column in (across, up))
    if not (xs and ys):
        return None
    medians = _medians(table, kpi, lambda row: (_label(row[across]), _label(row[up])))
    trace: Trace = {"x": xs, "y": ys, "z": [[medians.get((x, y)) for x in xs] for y in ys]}
    trace |= {"type": "heatmap", "colorscale": "Viridis", "hoverongaps": False}
    if len(xs) <= 12 and len(ys) <= 12:
        trace["texttemplate"] = "%{z:.4~r}"
    axes = {
        name: {"title": {"text": escape(column)}, "type": "category", "automargin": True}
        for name, column in (("xaxis", across), ("yaxis", up))
    }
    return {"data": [trace], "layout": LAYOUT | axes | {"height": min(120 + 40 * len(ys), 420)}}


def _levels(table: Sequence[Row], column: str) -> list[Any]:
    """Its different values: numbers in order, others as they come."""
    found = list({repr(r[column]): r[column] for r in table if r[column] is not None}.values())
    return sorted(found) if all(map(is_number, found)) else found


def _finite(table: Sequence[Row], kpi: str) -> list[float]:
    return [row[kpi] for row in table if row[kpi] is not None and np.isfinite(row[kpi])]


def _grouped(table: Sequence[Row], kpi: str, by: Callable[[Row], Any]) -> dict[Any, list[float]]:
    groups: dict[Any, list[float]] = {}
    for row in table:
        if (key := by(row)) is not None and row[kpi] is not None:
            groups.setdefault(key, []).append(row[kpi])
    return groups


def _medians(table: Sequence[Row], kpi: str, by: Callable[[Row], Any]) -> dict[Any, float]:
    return {key: float(np.median(values)) for key, values in _grouped(table, kpi, by).items()}


def _label(value: Any) -> str | None:
    return None if value is None else escape(as_text(value), quote=False)


def _legend(name: str) -> Trace:
    return {"name": escape(name), "legendgroup": escape(name)}


def _axis(kpi: str) -> dict[str, Any]:
    return {"title": {"text": axis_title(kpi).replace("<br>", " ")}, "automargin": True}
