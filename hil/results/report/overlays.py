"""Plots of several runs at once."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import NDArray

from hil.results.columns import Columns
from hil.results.report import panels
from hil.results.report.panels import LAYOUT, Figure, Subplot, Trace
from hil.results.thinning import thinned

MAX_SHOWN = 40
"""Of a figure's panels. The reader can switch on the others."""
BEST = "dynamic programming"
_BEST_LINE = {"color": panels.BLACK, "dash": "dot"}

Runs = Mapping[str, Mapping[str, NDArray[Any]]]


def _lines(names: Sequence[str]) -> list[dict[str, Any]]:
    styles = map(panels.style, itertools.count())
    return [_BEST_LINE if name == BEST else next(styles) for name in names]


def over_time(runs: Runs, columns: Sequence[str], declared: Columns | None = None) -> Figure:
    """A panel for each column, the first twice as high, with a line for each run."""
    return panels.stacked(column_panels(runs, columns, declared or Columns()), has_one_legend=True)


def column_panels(
    runs: Runs,
    columns: Sequence[str],
    declared: Columns,
    *,
    held: Sequence[str] = (),
    first_px: int = 220,
) -> list[Subplot]:
    """A run has a line in those that it has a column for. `held` columns are drawn in steps."""
    most = panels.points_each(len(runs) * (len(columns) + len(declared.measured.keys() & columns)))
    looks = dict(zip(runs, _lines(list(runs)), strict=True))
    in_legend: set[str] = set()

    def line(run: str, column: str, name: str) -> Trace:
        values, is_held = runs[run][column].round(6), column in held
        kept, shape = thinned(values, most, is_held=is_held), "hv" if is_held else "linear"
        return listed(
            panels.line(runs[run]["time_s"], values, kept, name, **looks[run], shape=shape)
        )

    def listed(trace: Trace) -> Trace:
        is_new = trace["name"] not in in_legend
        in_legend.add(trace["name"])
        return trace | {"legendgroup": trace["name"], "showlegend": is_new}

    made: list[Subplot] = []
    for column in columns:
        traces = [line(run, column, run) for run in runs if column in runs[run]]
        if column in declared.limits and (times_s := [x for each in traces for x in each["x"]]):
            span_s, limits = (min(times_s), max(times_s)), declared.limits[column]
            traces.append(listed(panels.levels(span_s, limits, "actuator's range", panels.BLACK)))
        sent = declared.measured.get(column, "")
        having = (run for run in runs if sent in runs[run])
        traces += [panels.as_measured(line(run, sent, f"{run}, measured")) for run in having]
        named = declared.named(column)
        made.append(Subplot(named.words, panels.wrapped(named), traces, 110 if made else first_px))
        made[-1].is_shown = len(made) <= MAX_SHOWN
    return made


def curves(
    series: Mapping[str, Sequence[tuple[float, float]]],
    x_title: str,
    y_title: str,
    marks: Mapping[str, tuple[float, float]] | None = None,
) -> Figure:
    """A line of points for each name, and a large mark in the same colour for those in `marks`."""
    data: list[dict[str, Any]] = []
    for (name, points), line in zip(series.items(), _lines(list(series)), strict=True):
        legend = {"name": panels.text(name), "legendgroup": panels.text(name)}
        xs, ys = [x for x, _ in points], [y for _, y in points]
        look = {"mode": "lines+markers", "line": line | {"width": 1.5}, "marker": {"size": 4}}
        data.append({"x": xs, "y": ys} | legend | look)
        if marks and name in marks:
            marker = {
                "size": 13,
                "color": line["color"],
                "symbol": "diamond-open",
                "line": {"width": 2},
            }
            place = {"x": marks[name][:1], "y": marks[name][1:], "mode": "markers"}
            data.append(place | legend | {"marker": marker, "showlegend": False})
    axes = {
        "xaxis": {"title": {"text": x_title}},
        "yaxis": {"title": {"text": y_title}, "automargin": True},
    }
    return {"data": data, "layout": LAYOUT | axes | {"height": 420}}
