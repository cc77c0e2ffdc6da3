"""Simulations 1 to 3, and the test in the laboratory."""

import numpy as np

from hil.launch.trial import Scenario, Trial
from hil.results.report import overlays
from hil.tools.study.findings import Findings

from ..sensitivity import HEADING, times, with_resistance
from .scenes import ALWAYS, CHILLER, ETRON, HIGH_C, HOUR_S, NEAR_K, day, gained

_PLUGGED_S, _AHEAD_S, _STOP_S = HOUR_S, 600, 1800
_PAPERS_BEFORE_K, _PAPERS_PEAK_K = 3, 1
_WORTH_HAVING = 0.01
_RESISTANCES, _QUOTED = (1, 2, 3), 2
_ONE, _TWO, _THREE, _HELD = "1, standard", "2, sport", "3, announced", "3, announced and held"


def _scene(**spans: tuple[int, ...]) -> Scenario:
    return day(2, 34, HIGH_C, 0.3, charging=(_PLUGGED_S, ALWAYS[1]), **spans)


def _announced(ahead_s: int, until_s: int = _PLUGGED_S) -> Scenario:
    return _scene(sport=ALWAYS, charge_announced=(_PLUGGED_S - ahead_s, until_s))


_SCENES = {
    _ONE: _scene(),
    _TWO: _scene(sport=ALWAYS),
    _THREE: _announced(_AHEAD_S),
    _HELD: _announced(_AHEAD_S, _PLUGGED_S + _STOP_S),
}


def _charged_kwh(trial: Trial) -> float:
    return -gained(trial, "battery_energy_wh", _PLUGGED_S, _PLUGGED_S + _STOP_S) / 1000


def run(study: Findings) -> None:
    study.remarks.append(
        "At 35 °C with the contact on: WLTC twice from 34 °C and 30% charge, then an hour at a "
        "150 kW charger. The paper's current profile and the times of its signal are only drawn. "
        "Here the charge is announced 10 minutes ahead. That signal ends as the charge begins, or "
        "is held for its first 30 minutes. A cut counts if it rounds to the paper's, or more."
    )
    runs = {name: each.run() for name, each in _SCENES.items()}
    columns = ["pack_temp_c", "coolant_temp_c", CHILLER, "charger_power_w"]
    signals = {name: each.signals for name, each in runs.items()}
    study.plots["Simulations 1 to 3"] = overlays.over_time(signals, columns)
    runs |= {f"3, {minutes} minutes ahead": _announced(60 * minutes).run() for minutes in (5, 20)}

    before_c = {name: each.signals["pack_temp_c"][_PLUGGED_S] for name, each in runs.items()}
    peak_c = {name: each.signals["pack_temp_c"][_PLUGGED_S:].max() for name, each in runs.items()}
    rows = [
        (
            name,
            f"{before_c[name]:.2f}",
            f"{peak_c[name]:.2f}",
            f"{_charged_kwh(each):.1f}",
            f"{each.energy_wh:,.0f}",
        )
        for name, each in runs.items()
    ]
    headings = "Simulation", "Before the charge, °C", "Its peak, °C", "kWh in 30 min", "Cooling, Wh"
    study.add_table("The runs", headings, rows)

    start_c = signals[_ONE]["pack_temp_c"][np.argmax(signals[_ONE][CHILLER] > 0)]
    end_c = runs[_ONE].kpi["final_temp_c"]
    study.claim(
        "Cooling starts at the threshold, and brings the pack back to it",
        "simulation 1",
        f"it starts at {start_c:.2f} °C, and the pack ends at {end_c:.2f} °C",
        max(abs(start_c - HIGH_C), abs(end_c - HIGH_C)) < NEAR_K,
    )
    slow_s, quick_s = (_reaction_s(runs[name]) for name in (_ONE, _TWO))
    study.claim(
        "Sport mode reacts sooner",
        "simulation 2",
        f"half power {quick_s} s after the chiller starts, against {slow_s} s. The peak is "
        f"{peak_c[_ONE] - peak_c[_TWO]:.2f} K lower.",
        quick_s < slow_s,
    )
    for statement, paper_k, temps_c, name in (
        ("An announced charge begins cooler", _PAPERS_BEFORE_K, before_c, _THREE),
        ("Its peak is lower, if the signal ends as it begins", _PAPERS_PEAK_K, peak_c, _THREE),
        ("Its peak is lower, if the signal is held", _PAPERS_PEAK_K, peak_c, _HELD),
    ):
        cut_k = temps_c[_TWO] - temps_c[name]
        found = f"{abs(cut_k):.2f} K {'lower' if cut_k > 0 else 'higher'}"
        study.claim(statement, f"by {paper_k} K", found, round(cut_k) >= paper_k)
    _claim_more_charge(study)
    for statement, paper, reason in (
        ("Sport mode and preconditioning slow the ageing", "section III", "has no ageing"),
        ("The controller works on a real e-tron pack", "section V", "is simulated"),
    ):
        study.claim(statement, paper, f"our pack {reason}", None)


def _claim_more_charge(study: Findings) -> None:
    plain_kwh, cooled_kwh, hottest_c = {}, {}, {}
    for scale in _RESISTANCES:
        plain, *cooled = (with_resistance(_SCENES[n], scale).run() for n in (_TWO, _THREE, _HELD))
        plain_kwh[scale], cooled_kwh[scale] = _charged_kwh(plain), max(map(_charged_kwh, cooled))
        hottest_c[scale] = plain.signals["hottest_temp_c"][_PLUGGED_S:][:_STOP_S].max()
    gains = {scale: cooled_kwh[scale] / plain_kwh[scale] - 1 for scale in _RESISTANCES}
    rows = [
        (
            times(scale),
            *(f"{each[scale]:.1f}" for each in (hottest_c, plain_kwh, cooled_kwh)),
            f"{gains[scale]:.1%}",
        )
        for scale in _RESISTANCES
    ]
    headings = HEADING, "Hottest zone, °C", "kWh in 30 min", "With the better pre-cooling", "Gain"
    study.add_table("Sensitivity to the resistance: simulation 2's charge", headings, rows)

    charger = ETRON.rig().plant["charger"]
    points = zip(charger["temp_c"], charger["temp_share"], strict=True)
    full_power_to_c = max(temp_c for temp_c, share in points if share == max(charger["temp_share"]))
    obstacle = (
        f"Without it the hottest zone reaches {hottest_c[1]:.1f} °C, and our charger holds back "
        f"only above {full_power_to_c:g} °C."
    )
    study.claim(
        "Pre-cooling lets the pack take more charge",
        "section III",
        f"{cooled_kwh[1]:.1f} kWh in 30 minutes, against {plain_kwh[1]:.1f}. With {_QUOTED} times "
        f"the resistance, {gains[_QUOTED]:.1%} more.",
        gains[1] > _WORTH_HAVING,
        obstacle if hottest_c[1] <= full_power_to_c else None,
    )


def _reaction_s(trial: Trial) -> int:
    power_w = trial.signals[CHILLER]
    return int(np.argmax(power_w >= power_w.max() / 2) - np.argmax(power_w > 0))
