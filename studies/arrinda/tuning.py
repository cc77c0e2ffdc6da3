"""Section III and table I, and the stability that section VI claims."""

import numpy as np

from hil.results.report import overlays
from hil.rig import plugins
from hil.tools.design.step_test import StepTest
from hil.tools.study.findings import Findings

from .scenes import ALWAYS, CHILLER, ETRON, HIGH_C, HOUR_S, day

_HEAT_W = 2500
_PAPERS_FILTER_RATIO = 105
_SETTLED_K, _SMOOTH_W = 0.1, 100
_STANDARD, _SPORT = "standard", "sport"
_PAPERS, _PAPERS_SPORT = "standard, paper's filter", "sport, paper's filter, exact sensor"


def run(study: Findings) -> None:
    study.remarks.append(
        f"The car stands at 35 °C with a steady {_HEAT_W} W of heat in its pack, half of what the "
        f"chiller can take. The figures are of the second hour. Stable is a swing under "
        f"{_SETTLED_K:g} K. Smooth is a command that moves by under {_SMOOTH_W} W a step, 5% of "
        "its range. The paper's filter is N = 105 on the derivative, and none on the temperature. "
        "An exact sensor has only the bus's resolution, 0.01 K."
    )
    rig = ETRON.rig()
    loops = plugins.load("tuner", "smart-pid").run(rig.controller_table, StepTest(rig))
    rows = [
        (name, f"{each.dead_time_s:.0f}", *(f"{gain:g}" for gain in list(each.gains.values())[:3]))
        for name, each in loops.items()
    ]
    rows.append(("the paper's chiller, in its own units", "233", "10.5945", "0.0227", "1238.3"))
    study.add_table("From the step test", ("Loop", "Dead time, s", "Kp", "Ki", "Kd"), rows)

    scenes = {
        name: day(2, 34, HIGH_C, 0.8, parked=ALWAYS, preconditioning=ALWAYS, sport=sport).set(
            {"plant.pack.exhaust_heat_w": _HEAT_W}
        )
        for name, sport in ((_STANDARD, ()), (_SPORT, ALWAYS))
    }
    filter_s = loops["chiller"].dead_time_s / 2 / _PAPERS_FILTER_RATIO
    papers = {"controller.temp_filter_s": 0, "controller.chiller.derivative_filter_s": filter_s}
    exact = {"sensor.noise_k": 0, "sensor.resolution_k": 0}
    scenes[_PAPERS] = scenes[_STANDARD].set(papers)
    scenes[f"{_PAPERS}, exact sensor"] = scenes[_PAPERS].set(exact)
    scenes[_PAPERS_SPORT] = scenes[_SPORT].set(papers | exact)
    runs = {name: each.run() for name, each in scenes.items()}
    late_c = {name: each.signals["pack_temp_c"][HOUR_S:] for name, each in runs.items()}
    late_w = {name: each.signals[CHILLER][HOUR_S:] for name, each in runs.items()}
    jitters_w = {name: np.abs(np.diff(each)).mean() for name, each in late_w.items()}
    rows = [
        (
            name,
            f"{late_c[name].mean():.2f}",
            f"{np.ptp(late_c[name]):.2f}",
            f"{late_w[name].min():.0f} to {late_w[name].max():.0f}",
            f"{jitters_w[name]:.0f}",
        )
        for name in runs
    ]
    headings = "Mode", "Mean °C", "Swing, K", "Chiller, W", "Change in a step, W"
    study.add_table("Under a steady load", headings, rows)
    shown = {name: runs[name].signals for name in (_STANDARD, _SPORT)}
    study.plots["Under a steady load"] = overlays.over_time(shown, ["pack_temp_c", CHILLER])

    swings_k = {name: np.ptp(each) for name, each in late_c.items()}
    study.claim(
        "The Ziegler-Nichols gains bring the pack to a stable state",
        "simulation 1",
        f"a swing of {swings_k[_STANDARD]:.2f} K around {late_c[_STANDARD].mean():.2f} °C",
        swings_k[_STANDARD] < _SETTLED_K,
    )
    study.claim(
        "It stays stable with ten times Kp",
        "simulation 2",
        f"a lasting swing of {swings_k[_SPORT]:.2f} K, with the chiller going from "
        f"{late_w[_SPORT].min():.0f} to {late_w[_SPORT].max():.0f} W. With the paper's filter and "
        f"an exact sensor, {swings_k[_PAPERS_SPORT]:.2f} K.",
        min(swings_k[_SPORT], swings_k[_PAPERS_SPORT]) < _SETTLED_K,
    )
    for add, name, statement, wanted in (
        (
            study.claim,
            _PAPERS,
            "On a real sensor the paper's filter gives a smooth command",
            "section VI",
        ),
        (study.target, _STANDARD, "Our filters give a smooth command", f"under {_SMOOTH_W} W"),
    ):
        add(statement, wanted, f"{jitters_w[name]:.0f} W a step", jitters_w[name] < _SMOOTH_W)
