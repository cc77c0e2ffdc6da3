"""Sections 3.1 and 4.1: the pack under the benchmark."""

import itertools

from ecu.design.training import Training, error_table
from hil.launch.trial import Trial
from hil.results.report import overlays
from hil.tools.study.findings import Findings

from ..sensitivity import HEADING, times, with_resistance
from .scenes import (
    MODEL_3,
    MPC,
    RESISTANCE_REMARK,
    RESISTANCES,
    SEPARATE,
    Errors,
    idle_fans,
    monitored_c,
    spread_k,
    worst,
)

_BENCHMARK = MODEL_3.under(SEPARATE)
_EXTRA_HEAT = {"plant.pack.exhaust_heat_w": 3000}
_NO_SWITCHING = {"controller.switch_k": 100}
_NO_PRECOOLING = {"controller.precooling_on_c": 120}
_HOT_DAY = {"plant.ambient_temp_c": 40}
_CASES = {
    "the paper's trip": {},
    "3 kW more heat": _EXTRA_HEAT,
    "3 kW more heat, always J": _EXTRA_HEAT | _NO_SWITCHING,
    "40 °C outside": _HOT_DAY,
    "40 °C outside, no pre-cooling": _HOT_DAY | _NO_PRECOOLING,
}
_BAND_K = 0.5


def _modes(trial: Trial) -> str:
    return "".join("JUZ"[round(mode)] for mode, _ in itertools.groupby(trial.signals["duct_mode"]))


def _imbalance_k(trial: Trial) -> float:
    """Equation 15, at its worst."""
    cells_c = monitored_c(trial)
    return worst(cells_c[:2].max(axis=0) - cells_c[2:].max(axis=0))


def run(study: Findings) -> None:
    study.remarks.append(
        f"All runs are under {SEPARATE}. The imbalance is the most that equation 15 reaches, and "
        "the spread the most that any two of the ten cells differ. The networks are those that "
        f"come with the rig. {RESISTANCE_REMARK}"
    )
    runs = {name: _BENCHMARK.set(keys).run() for name, keys in _CASES.items()}
    study.add_table(
        "The pack",
        ("Run", "Modes", "Imbalance, K", "Spread, K", "Hottest, °C", "Pre-cooled", "Thermal, Wh"),
        [
            (
                name,
                _modes(each),
                *(f"{k:.2f}" for k in (_imbalance_k(each), spread_k(each))),
                f"{each.signals['hottest_temp_c'].max():.2f}",
                f"{each.signals['precooling'].mean():.0%}",
                f"{each.energy_wh:,.0f}",
            )
            for name, each in runs.items()
        ],
    )
    usual, switched, fixed, hot, uncooled = runs.values()
    error_k = worst(Errors.of(usual).pack_k)
    study.claim(
        "The network controller keeps the pack at its target",
        "figure 9",
        f"within {error_k:.2f} K",
        error_k <= _BAND_K,
    )
    _claim_needs(study, usual)
    study.claim(
        "Switching modes evens out the two sides",
        "section 2.2",
        f"with 3 kW more heat, an imbalance of {_imbalance_k(switched):.2f} K against "
        f"{_imbalance_k(fixed):.2f} K in mode J, and a spread of {spread_k(switched):.2f} K "
        f"against {spread_k(fixed):.2f} K",
        _imbalance_k(switched) < _imbalance_k(fixed),
    )
    peaks_c = [each.signals["hottest_temp_c"].max() for each in (hot, uncooled)]
    study.claim(
        "Pre-cooling holds the pack on a hot day",
        "section 2.4",
        f"at 40 °C outside, at most {peaks_c[0]:.1f} °C against {peaks_c[1]:.1f} °C without",
        peaks_c[0] < peaks_c[1] - _BAND_K,
    )
    columns = ["hottest_temp_c", "module_flow_kgps", "duct_mode", "precooling", "cabin_temp_c"]
    shown = {name: runs[name].signals for name in ("3 kW more heat", "40 °C outside")}
    study.plots["Where modes and pre-cooling act"] = overlays.over_time(shown, columns)

    training = Training(MODEL_3)
    study.tables.append(error_table(training.errors(training.rig.controllers[MPC])))


def _precooling(trial: Trial) -> str:
    times_s = trial.signals["time_s"][trial.signals["precooling"] > 0]
    return f"pre-cooling at {times_s[0]:,.0f} s" if len(times_s) else "no pre-cooling"


def _claim_needs(study: Findings, usual: Trial) -> None:
    runs = {1: usual} | {s: with_resistance(_BENCHMARK, s).run() for s in RESISTANCES[1:]}
    rows = [
        (
            times(scale),
            _modes(each),
            _precooling(each),
            f"{each.signals['module_flow_kgps'].max():.4f}",
            f"{worst(Errors.of(each).pack_k):.2f}",
            f"{each.kpi['curtailed_energy_wh']:.0f}",
        )
        for scale, each in runs.items()
    ]
    headings = HEADING, "Modes", "Pre-cooling", "Most air, kg/s", "Worst error, K", "Curtailed, Wh"
    study.add_table("Sensitivity to the resistance", headings, rows)
    hot = runs[RESISTANCES[-1]]
    study.claim(
        "The trip needs mode switching and pre-cooling",
        "pre-cooling at 2,950 s",
        f"modes {_modes(usual)} and {_precooling(usual)}. With {RESISTANCES[-1]} times the "
        f"resistance, modes {_modes(hot)} and {_precooling(hot)}.",
        len(_modes(usual)) > 1 and usual.signals["precooling"].any(),
        idle_fans(usual),
    )
