"""Run folders with chosen contents, and the figures that a page holds."""

import json
import re
import shutil
import tomllib
from pathlib import Path

import numpy as np
import tomli_w

from hil import load_run
from hil.results.run import Run

STORED = Path(__file__).parents[3] / "stored" / "format-1"


def stored_copy(name="run", **summary):
    folder = Path(shutil.copytree(STORED, name))
    (folder / "summary.json").write_text(json.dumps(load_run(STORED).summary | summary))
    return folder


def killed_copy(name="killed"):
    """With the summary that a run opens with, and a last row cut short."""
    opening = {"outcome": "aborted", "steps": 0, "requirements": [], "faults": []}
    opening |= {"kpi": {}, "timing": {}, "counts": {}}
    bus = {"spec": "local:stored", "virtual": True, "bitrate_bps": 500_000}
    folder = stored_copy(name, **opening, bus=bus)
    for file, rest in (("signals.csv", "25,0,28.7"), ("timing.csv", "\0" * 99)):
        with (folder / file).open("a") as rows:
            rows.write(rest)
    return folder


def made_up(steps, columns=None, events=(), rig=None, **summary):
    """A calm run of one second a step, in memory, with these further columns."""
    stored, time_s = load_run(STORED), np.arange(steps, dtype=float)
    run = Run(Path("made-up"), stored.summary | {"steps": steps, "counts": {}, "faults": []})
    run.summary |= {"requirements": []} | summary
    run.rig = tomllib.loads((STORED / "rig.toml").read_text()) | {"requirements": []} | (rig or {})
    run.signals = {"time_s": time_s, "pack_temp_c": (28 + np.sin(time_s / steps * 20)).round(4)}
    run.signals |= {name: np.full(steps, "normal", "U8") for name in ("plant_state", "ecu_state")}
    run.signals |= columns or {}
    usual_us = np.random.default_rng(0).lognormal(4, 0.2, steps).round(1)
    run.timing = {name: np.full(steps, np.nan) for name in stored.timing}
    run.timing |= {"step": time_s, "turnaround_us": usual_us, "deadline_missed": np.zeros(steps)}
    run.events = list(events)
    return run


def save(run, name):
    folder = Path(name)
    folder.mkdir()
    (folder / "summary.json").write_text(json.dumps(run.summary))
    (folder / "rig.toml").write_text(tomli_w.dumps(run.rig))
    (folder / "events.jsonl").write_text("".join(json.dumps(each) + "\n" for each in run.events))
    for file, table in (("signals.csv", run.signals), ("timing.csv", run.timing)):
        cells = [map(str, each.tolist()) for each in table.values()]
        rows = map(",".join, [table, *zip(*cells, strict=True)])
        (folder / file).write_text("\n".join(rows) + "\n")
    return folder


def setting_changed(time_s, detail="mu from 0.5 to 0.8"):
    return {"time_s": time_s, "node": "ecu", "kind": "setting_changed", "detail": detail}


def own_part(page):
    """All of a page but its style and Plotly."""
    return page[page.index("<body>") : page.index("<template")]


def figures_in(page):
    """By their headings. Each must be strict JSON."""

    def refuse(word):
        raise ValueError(word)

    found = re.findall(r"<section><h2>(.*?)</h2>.*?figures\.push\((.*?)\)</script>", own_part(page))
    return {title: json.loads(data, parse_constant=refuse) for title, data in found}


def traces(figure, name):
    return [each for each in figure["data"] if each["name"] == name]


def bars(figure, name):
    """The start and end of each, by the lane's label."""
    labels = figure["layout"]["annotations"]
    lanes = {(each["yref"], round(each["y"])): each["text"] for each in labels}
    found = {}
    for each in traces(figure, name):
        spans = zip(each["x"][::6], each["x"][2::6], strict=True)
        found.setdefault(lanes[each["yaxis"], round(each["y"][0])], []).extend(spans)
    return found
