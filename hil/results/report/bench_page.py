"""The `report.html` of a benchmark."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.results.report import bench_summary, figures, html, run_summary

_TITLES = {
    "round_trip.at_50_hz": "The loop at 50 Hz, and the echoes",
    "round_trip.at_1_hz": "The loop at 1 Hz, and the echoes",
    "python_controller": "The loop at 50 Hz with a Python controller",
    "panel": "The round trip with and without a panel",
    "wakeup": "Wake-up at 1 kHz",
    "one_khz": "The loop at 1 kHz",
    "five_khz": "The round trip at 5 kHz, and the C echo",
}


def render(
    results: dict[str, Any], samples_us: dict[str, NDArray[np.float64]], titles: dict[str, str]
) -> str:
    """The page. `titles` names the plots of the plug-ins, by the start of their series' keys."""
    titles = titles | _TITLES
    groups: dict[str, dict[str, NDArray[np.float64]]] = {}
    for key, each in samples_us.items():
        group = max(
            (g for g in titles if key.startswith(f"{g}.")), key=len, default=key.split(".")[0]
        )
        groups.setdefault(titles.get(group, group), {})[key.removeprefix(f"{group}.")] = each
    times = html.table(run_summary.TIME_HEADINGS, bench_summary.time_rows(results))
    body = [
        html.table(*bench_summary.target_table(results)),
        html.paragraphs(bench_summary.remarks(results), "remark"),
        html.heading("Every controller against the budget"),
        html.table(*bench_summary.budget_table(results)),
        html.columns(times),
    ]
    plots = {title: figures.histograms(series) for title, series in groups.items()}
    return html.page(
        "hil bench --quick" if results["quick"] else "hil bench", None, body, plots, results
    )
