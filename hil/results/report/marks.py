"""A timeline, drawn as lanes of bars and as marks across the other panels."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hil.bus.protocol import STATE_NAMES
from hil.results.report.panels import BLACK, BLUE, GREY, PURPLE, RED, Subplot, Trace, text
from hil.results.report.timeline import Spans, States, Timeline, is_upset
from hil.results.verdicts.responses import fault_name

MAX_BARS = 500
_MAX_RULES = 100
"""More lines than this across a plot would hide it."""
_AMBER = "#e8a317"
_STATE_COLOURS = dict(zip(STATE_NAMES, ("#bfe0cd", _AMBER, RED), strict=True))
_LANE_PX = 32


class Lanes:
    """Rows of bars and symbols, from the top down. What has nothing to show gets no row."""

    def __init__(self) -> None:
        self._levels: dict[str, int] = {}
        self._traces: list[Trace] = []

    def add_bars(self, lane: str, name: str, colour: str, spans: Spans, words: str = "") -> None:
        """Outlined, so that a bar of one step in a million still shows."""
        xs: list[float | None] = []
        notes: list[str] = []
        for start_s, end_s, count in _merged(spans):
            xs += [start_s, start_s, end_s, end_s, start_s, None]
            times = f" {count:,.0f} times" if count > 1 else ""
            note = f"{lane}: {words or name}{times} from {start_s:.10g} to {end_s:.10g} s"
            notes += [text(note)] * 6
        if xs:
            level = self._level(lane)
            low, high = level - 0.36, level - 0.04
            look = {"mode": "lines", "line": {"color": colour, "width": 1.5}, "hoveron": "points"}
            points = {"x": xs, "y": [low, high, high, low, low, None] * (len(xs) // 6)}
            self._add(name, notes, points | look | {"fill": "toself", "fillcolor": colour})

    def add_states(self, lane: str, states: States) -> None:
        for name, colour in _STATE_COLOURS.items():
            self.add_bars(lane, name, colour, states[name])

    def add_symbols(
        self, lane: str, name: str, marker: dict[str, Any], notes: Sequence[tuple[float, str]]
    ) -> None:
        if notes:
            points = {"x": [each[0] for each in notes], "y": [self._level(lane) - 0.2] * len(notes)}
            look = {"mode": "markers", "marker": marker | {"size": 10}}
            self._add(name, [text(each[1]) for each in notes], points | look)

    def _level(self, lane: str) -> int:
        return self._levels.setdefault(lane, -len(self._levels))

    def panels(self, name: str, in_legend: Sequence[str] = ()) -> list[Subplot]:
        """One, unless there is nothing to show."""
        if not self._levels:
            return []
        for rank, entry in enumerate(in_legend):
            for first in [each for each in self._traces if each["name"] == entry][:1]:
                first |= {"showlegend": True, "legendrank": rank}
        axis = {"range": [0.5 - len(self._levels), 0.6], "visible": False, "fixedrange": True}
        place = {"xref": "paper", "x": 0, "xanchor": "left", "showarrow": False, "borderpad": 0}
        labels = [place | {"y": y + 0.25, "text": text(lane)} for lane, y in self._levels.items()]
        height_px = _LANE_PX * len(self._levels) + 4
        return [Subplot(name, "", self._traces, height_px, axis, annotations=labels)]

    def _add(self, name: str, notes: list[str], trace: Trace) -> None:
        legend = {"name": text(name), "legendgroup": text(name), "showlegend": False}
        hover = {"text": notes, "hovertemplate": "%{text}<extra></extra>"}
        self._traces.append(trace | legend | hover)


def _merged(spans: Spans) -> list[list[float]]:
    """Start, end and count. Of too many spans the nearest are joined, and none is dropped."""
    if not len(spans):
        return []
    widest = np.argsort(spans[1:, 0] - spans[:-1, 1], kind="stable")[-(MAX_BARS - 1) :]
    firsts = np.concatenate([[0], np.sort(widest) + 1])
    counts = np.diff(firsts, append=len(spans))
    joined: list[list[float]] = np.column_stack(
        [spans[firsts, 0], spans[firsts + counts - 1, 1], counts]
    ).tolist()
    return joined


def event_panels(timelines: Mapping[str, Timeline]) -> list[Subplot]:
    """Each lane's name starts with the key of its run."""
    lanes = Lanes()
    for prefix, each in timelines.items():
        for fault in each.faults:
            span = np.array([[fault["start_s"], fault["end_s"]]])
            lanes.add_bars(f"{prefix}fault {fault_name(fault)}", "fault", BLACK, span, "active")
        if any(map(is_upset, each.states.values())):
            for node, states in each.states.items():
                lanes.add_states(prefix + node, states)
        lanes.add_bars(f"{prefix}missed deadlines", "missed", GREY, each.misses)
        changes = [(event["time_s"], event["detail"]) for event in each.settings]
        diamond, cross = {"color": PURPLE, "symbol": "diamond"}, {"color": RED, "symbol": "x"}
        lanes.add_symbols(f"{prefix}settings changed", "setting", diamond, changes)
        failures = [(time_s, f"{f['name']}: {f['detail']}") for time_s, f in each.failures]
        lanes.add_symbols(f"{prefix}requirements failed", "failure", cross, failures)
    return lanes.panels("events", STATE_NAMES)


def flag_panels(timeline: Timeline, flags: Mapping[str, str]) -> list[Subplot]:
    """A lane for each of these columns, by its label, with bars where it is 1."""
    lanes = Lanes()
    for label, column in flags.items():
        is_on = timeline.run.signals[column] == 1
        lanes.add_bars(label, "off", "#e2e6ea", timeline.spans(~is_on))
        lanes.add_bars(label, "on", BLUE, timeline.spans(is_on))
    return lanes.panels("flags", ("on", "off"))


def across(timeline: Timeline) -> list[dict[str, Any]]:
    """Shapes from the top of a figure to its bottom. Each kind is one path, to be drawn quickly."""
    shapes = []

    def add(name: str, path: str, **look: Any) -> None:
        if path:
            place = {"type": "path", "path": path, "xref": "x", "yref": "paper", "layer": "below"}
            shapes.append(place | look | {"name": name, "showlegend": True})

    bands = "".join(f"M{each['start_s']:f},0V1H{each['end_s']:f}V0Z" for each in timeline.faults)
    # By Plotly's own rule, two faults that overlap would cancel each other's shade.
    add(
        "fault",
        bands,
        fillcolor=f"{BLACK}14",
        fillrule="nonzero",
        line={"width": 0.7, "color": GREY},
    )
    for name, times_s, colour, dash in (
        ("state change", timeline.changes_s, _AMBER, "dot"),
        ("setting changed", [each["time_s"] for each in timeline.settings], PURPLE, "dash"),
    ):
        if len(times_s) <= _MAX_RULES:
            rules = "".join(f"M{time_s:f},0V1" for time_s in times_s)
            add(name, rules, line={"width": 1, "color": colour, "dash": dash})
    return shapes
