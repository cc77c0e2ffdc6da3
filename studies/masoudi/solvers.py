"""Table 5.1 and figure 5.14."""

import importlib.util

from hil.results.report import overlays
from hil.tools.compare.summary import cost
from hil.tools.study.findings import Findings

from .scenes import FAN, UDDS, on, tracking_cost

_BUDGET_US = 1000.0
_FAILED = 1.01
_TOO_SLOW = "An interior-point solver is too slow for a 1 ms budget"
_SHOOTING = "With the temperatures as unknowns too, the solver fails to control the pack"


def run(study: Findings) -> None:
    study.remarks.append(
        "UDDS, with one problem for all three. Full discretisation is the thesis's multiple "
        "shooting with one Euler step in each interval. Solve times are this machine's."
    )
    if importlib.util.find_spec("casadi") is None:
        for statement in (_TOO_SLOW, _SHOOTING):
            study.claim(statement, "section 5.2.1", "it needs the extra `casadi`", None)
        return
    trials = {"Newton/GMRES": on(UDDS).under("nmpc").run()}
    for kind in ("single-shooting", "full"):
        trials[f"IPOPT, {kind}"] = on(UDDS).under("nmpc-ip", discretisation=kind).run()
    costs = [tracking_cost().of(each) for each in trials.values()]
    rows = [
        (
            name,
            cost(total),
            f"{each.energy_wh:.2f}",
            *(f"{each.solve_us[k]:,.1f}" for k in ("p50", "p99")),
        )
        for (name, each), total in zip(trials.items(), costs, strict=True)
    ]
    study.add_table("Solvers", ("Solver", "Cost", "Energy, Wh", "Solve p50, µs", "p99, µs"), rows)
    signals = {name: each.signals for name, each in trials.items()}
    study.plots["UDDS"] = overlays.over_time(signals, ["pack_temp_c", FAN])

    ours_us, single_us, _ = (each.solve_us["p50"] for each in trials.values())
    found = f"{single_us / 1000:.1f} ms, which is {single_us / ours_us:,.0f} times Newton/GMRES"
    study.claim(_TOO_SLOW, "51 to 141 ms", found, single_us > _BUDGET_US)
    found = f"its cost is {cost(costs[2])}, against {cost(costs[1])} by single shooting"
    study.claim(_SHOOTING, "figure 5.14", found, costs[2] > _FAILED * costs[1])
