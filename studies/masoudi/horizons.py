"""Section 5.2.1, and the distance from dynamic programming."""

from typing import Any

from ecu.design.identification import Identification
from hil.core.pool import on_all_cores
from hil.launch.trial import Scenario, Trial
from hil.results.report import overlays
from hil.tools.compare.reference import Reference
from hil.tools.compare.summary import percent
from hil.tools.study.findings import Findings

from .scenes import FAN, MOUNTAIN, PRIUS, UDDS, US06, tracking_cost, trips

_HORIZONS_S = (10, 20, 50, 100, 200, 400, 800)
_TERMINAL_S = 730.0  # The pack's time constant at full fan.
_INFORMED = "400 s, informed"
_NEAR_DP, _LITTLE = 0.02, 0.05


def run(study: Findings) -> None:
    study.remarks.append(
        "Each figure is the NMPC's cost over the whole trip (equation 4.26 with its soft limits), "
        "above that of dynamic programming. The NMPC has the identified model and 20 intervals. "
        f"The informed one also has `terminal_s` = {_TERMINAL_S:g}, and knows through `trip_s` "
        "when the trip ends, as dynamic programming does."
    )
    objective, constants = tracking_cost(), Identification(PRIUS).fit(3).constants
    scenarios = trips(study, UDDS, US06, MOUNTAIN, "ftp75", "wltc")
    PRIUS.set({"run.duration_s": 1}).run()  # Compile once, before the workers start.
    runs = dict(
        zip(scenarios, on_all_cores(lambda s: _runs(s, constants), scenarios.values()), strict=True)
    )
    gaps = {
        trip: {
            name: objective.of(each) / objective.of(trials[overlays.BEST]) - 1
            for name, each in trials.items()
        }
        for trip, trials in runs.items()
    }
    names = [*(f"{each} s" for each in _HORIZONS_S), _INFORMED]
    rows = [(trip, *(percent(found[name]) for name in names)) for trip, found in gaps.items()]
    study.add_table("Cost above dynamic programming", ("Trip", *names), rows)
    for trip in (UDDS, MOUNTAIN):
        shown = {
            n: runs[trip][n].signals for n in ("20 s", "200 s", "400 s", _INFORMED, overlays.BEST)
        }
        study.plots[trip] = overlays.over_time(shown, ["pack_temp_c", FAN])

    udds = [runs[UDDS][name] for name in ("20 s", "200 s", "400 s")]
    fans_mps, peaks_c = (
        [each.signals[FAN].mean() for each in udds],
        [each.kpi["max_temp_c"] for each in udds],
    )
    study.claim(
        "On UDDS, horizons of 20, 200 and 400 s give ever more fan and a lower peak",
        "figure 5.11",
        f"{_listed(fans_mps)} m/s; {_listed(peaks_c)} °C",
        fans_mps == sorted(fans_mps) and peaks_c == sorted(peaks_c, reverse=True),
    )
    peaks_c = [runs[US06][name].kpi["max_temp_c"] for name in ("10 s", "20 s", "50 s")]
    study.claim(
        "On four US06, horizons of up to 50 s do alike",
        "figure 5.15",
        f"peaks of {_listed(peaks_c)} °C",
        max(peaks_c) - min(peaks_c) < 1,
    )
    gains = {
        trip: 1 - (1 + gaps[trip]["800 s"]) / (1 + gaps[trip]["400 s"])
        for trip in (UDDS, US06, MOUNTAIN)
    }
    study.claim(
        "800 s is hardly better than 400 s: by less than 5%",
        "section 5.2.1",
        "it lowers the cost by " + ", ".join(f"{percent(g)} on {n}" for n, g in gains.items()),
        max(gains.values()) < _LITTLE,
    )
    for name, statement in (
        ("400 s", "A 400 s horizon alone"),
        (_INFORMED, "An informed 400 s horizon"),
    ):
        far = [
            f"{trip} ({percent(found[name])})"
            for trip, found in gaps.items()
            if found[name] > _NEAR_DP
        ]
        near = f"on {len(gaps) - len(far)} of {len(gaps)} trips"
        found = f"{near}; not on {', '.join(far)}" if far else near
        study.target(f"{statement} comes near dynamic programming", "within 2%", found, not far)


def _listed(values: list[float]) -> str:
    return ", ".join(f"{each:.1f}" for each in values)


def _runs(scenario: Scenario, constants: dict[str, Any]) -> dict[str, Trial]:
    best = Reference(scenario.rig()).best(tracking_cost())
    informed = {"horizon_s": 400, "terminal_s": _TERMINAL_S, "trip_s": len(best.signals["time_s"])}
    variants: dict[str, Any] = {f"{each} s": {"horizon_s": each} for each in _HORIZONS_S}
    variants[_INFORMED] = informed
    trials = {
        name: scenario.under("nmpc", **constants, **keys).run() for name, keys in variants.items()
    }
    return trials | {overlays.BEST: best}
