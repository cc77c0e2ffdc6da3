"""The plots of a run, and distributions of times, as Plotly figures in plain dictionaries."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.core import units
from hil.results.columns import Columns
from hil.results.report import marks
from hil.results.report.grouping import Grouping
from hil.results.report.panels import (
    BLUE,
    COLOURS,
    GREEN,
    GREY,
    LAYOUT,
    RED,
    Figure,
    Subplot,
    Trace,
    as_measured,
    levels,
    line,
    points_each,
    stacked,
    style,
    text,
    wrapped,
)
from hil.results.report.run_summary import TIME_WORDS
from hil.results.report.timeline import Timeline
from hil.results.run import Run
from hil.results.thinning import MAX_POINTS, thinned
from hil.rig.signals import STATE_COLUMNS

_BINS_PER_DECADE = 20
_TAIL_POINTS = 400
_MAX_SHOWN = 12
"""Of the panels of one kind. The reader can switch on the others."""
_PACK = {
    "measured_temp_c": GREY,
    "hottest_temp_c": RED,
    "coldest_temp_c": GREEN,
    "pack_temp_c": BLUE,
}
_LABELS = {
    "measured_temp_c": "sensor",
    "hottest_temp_c": "hottest node",
    "coldest_temp_c": "coldest node",
    "pack_temp_c": "pack",
    "is_ecu_heard": "ECU's state heard",
    "heater_wanted_w": "heat wanted",
    "soc": "state of charge",
}
_TIME_AXIS = {"title": {"text": "µs"}, "type": "log", "hoverformat": ",.1f"}


def signals_figure(run: Run, timeline: Timeline | None = None) -> Figure:
    """What happened, the temperatures, each command and what cooling cost."""
    timeline = timeline or Timeline(run)
    signals, draw = run.signals, _Lines(timeline)
    pack = draw.panel([each for each in _PACK if each in signals])
    low_c, high_c = run.rig["kpi"]["band_low_c"], run.rig["kpi"]["band_high_c"]
    band = {"type": "rect", "xref": "paper", "x0": 0, "x1": 1, "y0": low_c, "y1": high_c}
    look = {"fillcolor": f"{GREEN}14", "line": {"width": 0}, "layer": "below", "showlegend": True}
    pack.shapes.append(band | look | {"name": f"band, {low_c:g} to {high_c:g} °C"})
    pack.name, pack.height_px = "pack temperature", 220
    temperatures, commands, load = draw.main_columns()
    panels = [
        *marks.event_panels({"": timeline}),
        pack,
        *draw.panels(temperatures),
        *draw.panels(commands),
        *(draw.panel([each]) for each in load),
    ]
    return stacked(panels, marks.across(timeline), linked_s=timeline.range_s)


def other_signals_figure(timeline: Timeline) -> Figure | None:
    """Every column that `signals_figure` leaves out."""
    draw = _Lines(timeline)
    drawn = {*_PACK}.union(*draw.main_columns())
    rest = [each for each in draw.columns if each not in drawn]
    flags = {draw.label(each): each for each in rest if draw.grouping.is_flag(each)}
    panels = draw.panels([each for each in rest if each not in flags.values()])
    panels += marks.flag_panels(timeline, flags)
    return stacked(panels, marks.across(timeline), linked_s=timeline.range_s) if panels else None


def with_gaps(signals: dict[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """Where a physical rig measured nothing, a gap is truer than the file's repeated value."""
    if "is_measured" not in signals:
        return signals
    is_gap = signals["is_measured"] == 0
    return signals | {c: np.where(is_gap, np.nan, signals[c]) for c in _PACK if c in signals}


class _Lines:
    """Draws columns of `signals.csv`."""

    def __init__(self, timeline: Timeline) -> None:
        self._timeline, self._run = timeline, timeline.run
        self._signals = with_gaps(self._run.signals)
        self._most = points_each(len(self._signals))
        self._declared = declared = Columns(self._run.rig)
        self.grouping = Grouping(self._signals, declared)
        beside = (sent for name, sent in declared.measured.items() if name in self._signals)
        left_out = {"time_s", *STATE_COLUMNS, *beside}
        self.columns = [each for each in self._signals if each not in left_out]
        """Those that can be drawn. A measured column comes with its true one."""
        tables = *self._run.rig.get("faults", ()), *self._run.rig.get("requirements", ())
        tested = {each["signal"] for each in tables if "signal" in each}
        self._tested = tested | {declared.measured.get(each) for each in tested}

    def main_columns(self) -> tuple[list[str], list[str], list[str]]:
        """The temperatures other than the pack's, the commands, and the load."""
        commands = [each for each in self._run.rig["actuators"] if each in self.columns]
        rest = [each for each in self.columns if each not in (*_PACK, *commands)]
        load: list[str] = [each for each in ("thermal_power_w", "speed_mps") if each in rest]
        return [each for each in rest if self._declared.named(each).unit == "°C"], commands, load

    def label(self, column: str) -> str:
        return _LABELS.get(column) or self._declared.named(column).words

    def panels(self, columns: list[str]) -> list[Subplot]:
        """Of many, only the first are shown, and those that a fault or a requirement names."""
        made: list[Subplot] = []
        for number, group in enumerate(self.grouping.groups(columns)):
            made.append(self.panel(group))
            names = {*group, *filter(None, map(self._declared.measured.get, group))}
            made[-1].is_shown = number < _MAX_SHOWN or not self._tested.isdisjoint(names)
        return made

    def panel(self, columns: list[str]) -> Subplot:
        is_discrete = self.grouping.is_discrete(columns[0])
        traces: list[Trace] = []
        for number, column in enumerate(columns):
            look = {"color": _PACK[column]} if column in _PACK else style(number)
            if is_discrete or column in self._run.rig["actuators"]:
                look["shape"] = "hv"
            traces += self._traces(column, look)
        traces = [each | {"showlegend": len(traces) > 1} for each in traces]
        traces += [limit for column in columns for limit in self._limits(column)]
        name, common = self.label(columns[0]), self.grouping.common_name(columns)
        if more := len(columns) - 1:
            name += f" and {self.label(columns[1])}" if more == 1 else f" and {more} more"
        axis, has_range = {}, columns[0] in self._declared.limits
        if is_discrete and np.ptp(self._signals[columns[0]]) <= 6 and not has_range:
            axis = {"dtick": 1, "zeroline": False}
        title = wrapped(common if more else units.Named(name, common.unit))
        return Subplot(name, title, traces, 130 if more else 100, axis)

    def _traces(self, column: str, look: dict[str, Any]) -> Iterator[Trace]:
        """Its line, and of an own signal also what was measured, or its limits."""
        signals, declared = self._signals, self._declared
        is_mean = column == "pack_temp_c" and "hottest_temp_c" in signals
        yield self._line(signals[column], "pack mean" if is_mean else self.label(column), look)
        if (sent := declared.measured.get(column, "")) in signals:
            yield as_measured(self._line(signals[sent], self.label(sent), look))
        if column in declared.limits:
            name = f"range of {self.label(column)}"
            yield levels(self._timeline.range_s, declared.limits[column], name, look["color"])

    def _line(self, values: NDArray[Any], name: str, look: dict[str, Any]) -> Trace:
        kept = thinned(values, self._most, is_held="shape" in look)
        if len(kept) < len(values):
            kept = np.union1d(kept, self._timeline.detailed)
        return line(self._timeline.time_s, values, kept, name, **look)

    def _limits(self, column: str) -> Iterator[Trace]:
        """What the requirements allow it, for as long as they hold."""
        start_s, end_s = self._timeline.range_s
        names = column, self._declared.measured.get(column, column)
        xs: list[float | None] = []
        ys: list[float | None] = []
        for each in self._run.rig.get("requirements", []):
            span_s = max(each.get("from_s", 0), start_s), min(each.get("to_s", end_s), end_s)
            if each.get("signal") in names and span_s[0] < span_s[1]:
                limits = [each[key] for key in ("min", "max") if key in each]
                if "target" in each:
                    limits = [each["target"] + sign * each["tolerance"] for sign in (-1, 1)]
                for limit in limits:
                    xs += [*span_s, None]
                    ys += [limit, limit, None]
        if xs:
            look = {"mode": "lines", "line": {"color": RED, "dash": "dash", "width": 1.2}}
            name = {"name": text(f"limit of {self.label(column)}"), "showlegend": True}
            yield {"x": xs, "y": ys, "hoverinfo": "skip"} | look | name


def measured_times(run: Run) -> dict[str, NDArray[np.float64]]:
    """Those of the four times that the run has, by their words. Each keeps its rows."""
    times = {word: run.timing[key] for key, word in TIME_WORDS.items()}
    return {word: each for word, each in times.items() if not np.isnan(each).all()}


def steps_figure(timeline: Timeline) -> Figure:
    """The times of each step. A lone ECU has no signals, so its events stand here."""
    traces = []
    skips = np.flatnonzero(np.diff(timeline.timing_s) > 1.5 * timeline.period_s) + 1
    time_s = np.insert(timeline.timing_s, skips, timeline.timing_s[skips])
    for number, (word, all_us) in enumerate(measured_times(timeline.run).items()):
        samples_us = np.insert(np.where(all_us > 0, all_us, np.nan), skips, np.nan)
        kept = thinned(samples_us, MAX_POINTS // 2)
        traces.append(line(time_s, samples_us, kept, word, **style(number), width=1))
        traces[-1]["showlegend"] = True
    axis = {"type": "log", "tickformat": ",~g", "dtick": 1}
    panels = [] if timeline.run.signals else marks.event_panels({"": timeline})
    panels.append(Subplot("times", "µs", traces, 180, axis))
    figure = stacked(panels, marks.across(timeline), linked_s=timeline.range_s)
    if timeline.has_restarts:
        figure["layout"]["xaxis"]["title"] = {"text": "plant time of all its runs, s"}
    return figure


def timing_figure(run: Run) -> Figure:
    """The distributions of a run's times, against its budget."""
    return histograms(measured_times(run), run.summary["timing"]["turnaround_budget_us"])


def histograms(series_us: dict[str, NDArray[np.float64]], budget_us: float | None = None) -> Figure:
    """On logarithmic axes, so that a single slow step shows."""
    data = []
    for number, (name, all_us) in enumerate(series_us.items()):
        samples_us = all_us[all_us > 0]
        if not len(samples_us):
            continue
        bins = np.floor(np.log10(samples_us) * _BINS_PER_DECADE).astype(int)
        counts = np.bincount(bins - bins.min() + 1, minlength=np.ptp(bins) + 3)
        edges_us = 10 ** ((bins.min() - 1 + np.arange(len(counts))) / _BINS_PER_DECADE)
        data.append(
            {
                "x": edges_us.round(4).tolist(),
                "y": np.maximum(counts, 0.1).tolist(),  # Below the axis, where zero has no place.
                "name": text(name),
                "mode": "lines",
                "line": style(number) | {"shape": "hv", "width": 1.5},
                "fill": "tozeroy",
                "fillcolor": f"{COLOURS[number % len(COLOURS)]}22",
                "hoverinfo": "x+name",
            }
        )
    most = max((max(trace["y"]) for trace in data), default=1)
    steps_range = [np.log10(0.6), np.log10(1.5 * most)]
    steps_axis = {"title": {"text": "steps"}, "range": steps_range, "dtick": 1, "tickformat": "~s"}
    return _against_budget(data, steps_axis, budget_us)


def tails(series_us: Mapping[str, NDArray[np.float64]], budget_us: float | None = None) -> Figure:
    """The share of steps that took at least so long. Each line ends at its slowest step."""
    data, most = [], 10
    for number, (name, all_us) in enumerate(series_us.items()):
        slowest_first = np.sort(all_us[~np.isnan(all_us)])[::-1]
        count, positive = len(slowest_first), int((slowest_first > 0).sum())
        if not positive:
            continue
        most = max(most, count)
        ranks = np.unique(np.geomspace(1, positive, _TAIL_POINTS).round().astype(int))[::-1]
        data.append(
            {
                "x": slowest_first[ranks - 1].tolist(),
                "y": (ranks / count).tolist(),
                "customdata": ranks.tolist(),
                "name": text(name),
                "mode": "lines+markers",
                "line": style(number) | {"shape": "vh", "width": 1.5},
                "marker": {
                    "size": np.where(ranks == 1, 7, 0).tolist(),
                    "opacity": 1,
                    "line": {"width": 0},
                },
                "hovertemplate": f"the slowest %{{customdata:,}} of {count:,}: %{{x}} µs or more",
            }
        )
    shares = [10.0**-power for power in range(len(str(most)))]
    share_axis = {
        "title": {"text": "steps at least as slow"},
        "range": [np.log10(0.5 / most), np.log10(1.5)],
        "tickvals": shares,
        "ticktext": [f"{np.format_float_positional(100 * s, 8, trim='-')}%" for s in shares],
        "automargin": True,
    }
    return _against_budget(data, share_axis, budget_us)


def _against_budget(data: list[Trace], y_axis: dict[str, Any], budget_us: float | None) -> Figure:
    """Times along a logarithmic axis."""
    if budget_us is not None:
        ends = [10.0**each for each in y_axis["range"]]
        budget = {"x": [budget_us] * 2, "y": ends, "name": "turnaround budget", "hoverinfo": "skip"}
        data.append(
            budget | {"mode": "lines", "line": {"color": RED, "dash": "dash", "width": 1.2}}
        )
    times_us = [each for trace in data for each in (trace["x"][0], trace["x"][-1])] or [1]
    low, high = np.log10([min(times_us), max(times_us)])
    decades = high - low
    digits = (1,) if decades > 3 else (1, 3) if decades > 1 else (1, 2, 3, 5, 7)
    ticks_us = [digit * 10.0**power for power in range(-2, 9) for digit in digits]
    ticks = {"tickvals": ticks_us, "ticktext": [f"{each:,.10g}" for each in ticks_us]}
    axes = {
        "xaxis": _TIME_AXIS | ticks | {"range": [low - 0.15, high + 0.15]},
        "yaxis": y_axis | {"type": "log"},
    }
    return {"data": data, "layout": LAYOUT | axes | {"height": 320, "showlegend": True}}
