"""Simulation 4, and a cold start, which the paper does not have."""

import numpy as np

from hil.launch.trial import Trial
from hil.results.report import overlays
from hil.tools.study.findings import Findings

from .scenes import ALWAYS, CHILLER, HEATERS, HIGH_C, HOUR_S, LOW_C, NEAR_K, day, gained

_READY_S, _LEAVE_S, _BACK_S, _END_S = (hours * HOUR_S for hours in (2, 3, 4, 5))
_PARKED_LOW_C = -20.0
_ZONES = ("zone_1_temp_c", "zone_2_temp_c", "zone_3_temp_c")
_READY, _UNREADY, _AWAKE = "preconditioned", "not preconditioned", "the normal band all day"


def _days(start_c: float, air_c: float, sport: tuple[int, ...]) -> dict[str, Trial]:
    spans = {_READY: (_READY_S, _LEAVE_S), _UNREADY: (), _AWAKE: ALWAYS}
    fixed = {"parked": (0, _LEAVE_S, _BACK_S, ALWAYS[1]), "sport": sport}
    return {
        name: day(_END_S / HOUR_S, start_c, air_c, 0.8, preconditioning=span, **fixed).run()
        for name, span in spans.items()
    }


def _add(study: Findings, title: str, runs: dict[str, Trial], *columns: str) -> None:
    rows = [
        (
            name,
            f"{each.signals['pack_temp_c'][_LEAVE_S]:.1f}",
            f"{gained(each, 'thermal_energy_wh', _LEAVE_S, _BACK_S):,.0f}",
            f"{each.energy_wh:,.0f}",
            f"{each.kpi['final_soc']:.1%}",
        )
        for name, each in runs.items()
    ]
    headings = "Run", "On leaving, °C", "Wh on the road", "Wh in all", "Final charge"
    study.add_table(title, headings, rows)
    signals = {name: each.signals for name, each in runs.items()}
    study.plots[title] = overlays.over_time(signals, ["pack_temp_c", *columns, "thermal_energy_wh"])


def run(study: Findings) -> None:
    study.remarks.append(
        "Parked for three hours, the last with preconditioning; WLTC twice; parked for an hour. "
        "The car is not plugged in. Simulation 4 is at 40 °C in sport mode. The cold start is "
        "ours: a pack of -18 °C in air of -25 °C. Energies are those of heaters, chiller and pump."
    )
    hot, cold = _days(40, 40, ALWAYS), _days(-18, -25, ())
    _add(study, "Simulation 4", hot, CHILLER)
    _add(study, "A cold start", cold, HEATERS[0], HEATERS[1])

    idle_wh = gained(hot[_READY], "thermal_energy_wh", 0, _READY_S)
    study.claim(
        "The parked thresholds save energy",
        "simulation 4",
        f"{idle_wh:.0f} Wh before preconditioning, and {hot[_READY].energy_wh:,.0f} Wh in all, "
        f"against {hot[_AWAKE].energy_wh:,.0f} with the normal band",
        hot[_READY].energy_wh < hot[_AWAKE].energy_wh,
    )
    ready_c, unready_c = (hot[name].signals["pack_temp_c"][_LEAVE_S] for name in (_READY, _UNREADY))
    study.claim(
        "An hour of preconditioning brings the pack into its band",
        "simulation 4",
        f"it leaves at {ready_c:.1f} °C, against {unready_c:.1f}",
        ready_c < HIGH_C + NEAR_K < unready_c,
    )

    zones_c = np.array([cold[_READY].signals[name] for name in _ZONES])
    study.target(
        "Parked in the cold, no zone falls below the parked threshold",
        f"{_PARKED_LOW_C:g} °C, to {NEAR_K:g} K",
        f"{zones_c.min():.2f} °C at the lowest",
        zones_c.min() > _PARKED_LOW_C - NEAR_K,
    )
    driven_c = zones_c[:, _LEAVE_S:_BACK_S]
    warm_s = np.argmax(zones_c.min(axis=0) > LOW_C - NEAR_K) - _READY_S
    study.target(
        "After preconditioning every zone is warm for the whole drive",
        f"{LOW_C:g} °C, to {NEAR_K:g} K",
        f"{driven_c.min():.2f} °C at the lowest. Warming took {warm_s / 60:.0f} minutes.",
        driven_c.min() > LOW_C - NEAR_K,
    )
