"""Section 4.2, and where the saving comes from."""

import numpy as np

from hil.launch.trial import Trial
from hil.results.report import overlays
from hil.tools.study.findings import Findings

from ..sensitivity import HEADING, times, with_resistance
from .scenes import (
    CABIN_TARGET_C,
    COOL_DOWN_S,
    MODEL_3,
    MPC,
    RESISTANCE_REMARK,
    RESISTANCES,
    SEPARATE,
    TEMP_HEADINGS,
    Errors,
    energy_wh,
    fan_wh,
    idle_fans,
    recharge_wh,
    temp_cells,
    worst,
)

_ENERGY_SAVING, _RECHARGE_SAVING, _SOC_GAIN = 0.065, 0.043, 0.038
_NEAR_ENOUGH = 0.75
_PACK_BAND_K, _CABIN_BAND_K = 0.5, 1.0
_OTHER_SEEDS = (1, 2)
_WARMER_K = (1, 4, 8, 12)
_POWER_WEIGHTS = (3, 10)
_VARIANTS = {
    "35 °C outside": {"plant.ambient_temp_c": 35},
    "40 °C outside": {"plant.ambient_temp_c": 40},
    "panels without mass": {
        f"plant.cabin.{panel}.heat_capacity_j_per_m2_k": 0 for panel in ("roof", "windows")
    },
}


def _savings(benchmark: Trial, trial: Trial) -> tuple[float, float]:
    """The shares of energy and of recharge."""
    energy = 1 - energy_wh(trial) / energy_wh(benchmark)
    return energy, 1 - recharge_wh(trial) / recharge_wh(benchmark)


def _add_savings(study: Findings, title: str, pairs: dict[str, tuple[Trial, Trial]]) -> None:
    rows = [
        (name, *(f"{share:.2%}" for share in _savings(*pair)), *temp_cells(pair[1]))
        for name, pair in pairs.items()
    ]
    study.add_table(title, ("Run", "Less energy", "Less recharge", *TEMP_HEADINGS), rows)


def run(study: Findings) -> None:
    study.remarks.append(
        "UDDS, WLTC and HWFET in a row. Energy is what leaves the pack's terminals, less the "
        "recharge that enters them. Pack and Cabin are errors in kelvin, as RMS (worst): of the "
        f"hottest monitored cell, and of the cabin from {COOL_DOWN_S} s on. The spread is the most "
        "that any two of the ten cells differ. A saving counts as reproduced from "
        f"{_NEAR_ENOUGH:.0%} of the paper's. `hil study liu-budget` sets the energies themselves "
        f"beside the paper's. {RESISTANCE_REMARK}"
    )
    separate, mpc = (MODEL_3.under(name).run() for name in (SEPARATE, MPC))
    runs = {SEPARATE: separate, MPC: mpc}
    study.add_table(
        "The paper's trip",
        ("Controller", "Energy, Wh", "Thermal, Wh", "Recharge, Wh", *TEMP_HEADINGS),
        [
            (
                name,
                *(f"{wh:,.0f}" for wh in (energy_wh(t), t.energy_wh, recharge_wh(t))),
                *temp_cells(t),
            )
            for name, t in runs.items()
        ],
    )
    settled = {
        name: {
            key: values[each.signals["time_s"] >= COOL_DOWN_S]
            for key, values in each.signals.items()
        }
        for name, each in runs.items()
    }
    columns = ["cabin_temp_c", "ac_power_w", "pack_temp_c", "module_flow_kgps", "speed_mps"]
    study.plots["The paper's trip, once the cabin has cooled"] = overlays.over_time(
        settled, columns
    )
    _claim_savings(study, separate, mpc)
    _claim_fans(study, separate, mpc)
    _claim_temperatures(study, mpc)
    _explain(study, separate, mpc)

    pairs: dict[str, tuple[Trial, Trial]] = {}
    for name, keys in _VARIANTS.items():
        benchmark, trial = (MODEL_3.set(keys).under(each).run() for each in (SEPARATE, MPC))
        pairs |= {
            f"{name}, {SEPARATE}": (benchmark, benchmark),
            f"{name}, {MPC}": (benchmark, trial),
        }
    _add_savings(study, "Other plants, each against its own benchmark", pairs)


def _claim_savings(study: Findings, separate: Trial, mpc: Trial) -> None:
    savings = [_savings(separate, mpc)]
    for seed in _OTHER_SEEDS:
        scenario = MODEL_3.set({"run.seed": seed})
        savings.append(
            _savings(scenario.under(SEPARATE).run(), scenario.under(MPC, seed=seed).run())
        )
    energy, recharge = (
        f"{each[0]:.2%} ({each.min():.2%} to {each.max():.2%} over {len(each)} seeds)"
        for each in np.transpose(savings)
    )
    study.claim(
        "The MPC takes less energy",
        f"{_ENERGY_SAVING:.1%}",
        f"{energy}. Fans and air conditioning together take "
        f"{separate.energy_wh / energy_wh(separate):.1%} of the benchmark's.",
        savings[0][0] >= _NEAR_ENOUGH * _ENERGY_SAVING,
    )
    study.claim(
        "It recharges the pack less",
        f"{_RECHARGE_SAVING:.1%}",
        recharge,
        savings[0][1] >= _NEAR_ENOUGH * _RECHARGE_SAVING,
    )
    gain = mpc.kpi["final_soc"] / separate.kpi["final_soc"] - 1
    study.claim(
        "It ends with more charge",
        f"{_SOC_GAIN:.1%}",
        f"{gain:.2%}",
        gain >= _NEAR_ENOUGH * _SOC_GAIN,
    )

    signals = separate.signals
    load_w = signals["pack_current_a"] * signals["pack_voltage_v"] - signals["thermal_power_w"]
    moved_w = mpc.signals["ac_power_w"] - signals["ac_power_w"]
    at_peaks_w, braking_w = (
        moved_w[load_w > np.quantile(load_w, 0.9)].mean(),
        moved_w[load_w < 0].mean(),
    )
    study.claim(
        "It moves the air conditioning from load peaks into regeneration",
        "figure 13",
        f"{at_peaks_w:+.0f} W in the highest tenth of the load, "
        f"{braking_w:+.0f} W while it is negative",
        at_peaks_w < 0 < braking_w,
    )


def _claim_fans(study: Findings, separate: Trial, mpc: Trial) -> None:
    pairs = {1: (separate, mpc)}
    for scale in RESISTANCES[1:]:
        scenario = with_resistance(MODEL_3, scale)
        pairs[scale] = scenario.under(SEPARATE).run(), scenario.under(MPC).run()
    rows = [
        (
            times(scale),
            *(f"{share:.2%}" for share in _savings(*pair)),
            *(f"{fan_wh(each):.2f}" for each in pair),
            f"{pair[1].kpi['curtailed_energy_wh']:.0f}",
        )
        for scale, pair in pairs.items()
    ]
    fans = "Benchmark's fans, Wh", "MPC's fans, Wh"
    headings = HEADING, "Less energy", "Less recharge", *fans, "Curtailed, Wh"
    study.add_table("Sensitivity to the resistance", headings, rows)
    hot_separate, hot_mpc = pairs[RESISTANCES[-1]]
    study.claim(
        "Its fans take less energy",
        "section 4.2",
        f"{fan_wh(mpc):.2f} Wh against {fan_wh(separate):.2f} Wh. With {RESISTANCES[-1]} times the "
        f"resistance, {fan_wh(hot_mpc):.0f} Wh against {fan_wh(hot_separate):.0f} Wh.",
        fan_wh(mpc) < fan_wh(separate),
        idle_fans(separate),
    )


def _claim_temperatures(study: Findings, mpc: Trial) -> None:
    for part, band_k, errors_k in zip(
        ("pack", "cabin"), (_PACK_BAND_K, _CABIN_BAND_K), Errors.of(mpc), strict=True
    ):
        study.claim(
            f"It holds the {part} near its target",
            f"within {band_k:g} K",
            f"within {worst(errors_k):.2f} K",
            worst(errors_k) <= band_k,
        )


def _explain(study: Findings, separate: Trial, mpc: Trial) -> None:
    """How much of the saving the benchmark gets too, if its cabin is as warm on average."""
    warmer_k = float(Errors.of(mpc).cabin_k.mean() - Errors.of(separate).cabin_k.mean())
    alike, *warmer = (
        MODEL_3.under(SEPARATE, cabin_target_c=CABIN_TARGET_C + each).run()
        for each in (warmer_k, *_WARMER_K)
    )
    saved_wh, by_warmth_wh = (energy_wh(separate) - energy_wh(each) for each in (mpc, alike))
    savings = [_savings(separate, each)[0] for each in warmer]
    needed_k = np.interp(_ENERGY_SAVING, savings, _WARMER_K, right=np.inf)
    study.claim(
        "The saving comes from moving loads, at the same temperatures",
        "section 5",
        f"The MPC's cabin is {warmer_k:.2f} K warmer on average. That alone saves the benchmark "
        f"{by_warmth_wh:.1f} Wh, {by_warmth_wh / saved_wh:.0%} of the MPC's {saved_wh:.1f} Wh. "
        f"The paper's saving takes a cabin {needed_k:.0f} K warmer.",
        by_warmth_wh < saved_wh / 2,
    )
    others = {f"{SEPARATE}, as warm as the MPC": alike}
    others |= {f"{SEPARATE}, {k} K warmer": t for k, t in zip(_WARMER_K, warmer, strict=True)}
    others[MPC] = mpc
    for weight in _POWER_WEIGHTS:
        loose = MODEL_3.under(MPC, power_weight=weight, stiffening=0)
        others[f"{MPC}, power weight {weight}"] = loose.run()
    _add_savings(
        study,
        "What comfort buys; with a higher power weight, the soft limits are off too",
        {name: (separate, t) for name, t in others.items()},
    )
