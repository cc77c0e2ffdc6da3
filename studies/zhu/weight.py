"""Section V-B."""

from hil.results.report import overlays
from hil.tools.compare.summary import add_runs
from hil.tools.study.findings import Findings

from .scenes import PAPERS_CONTROLLER, SCENES

_OPTIMUM_C, _NEAR_K = 27.0, 0.5
_MUCH_MORE = 1.2


def run(study: Findings) -> None:
    study.remarks.append(f"{PAPERS_CONTROLLER} on UDDS. The claims are about the cooling test.")
    runs = {
        scene: {f"{mu:g}": scenario.under(PAPERS_CONTROLLER, mu=mu).run() for mu in (0.1, 0.5, 0.9)}
        for scene, scenario in SCENES.items()
    }
    for scene, trials in runs.items():
        add_runs(study, scene, "μ", trials)
        signals = {f"μ = {mu}": each.signals for mu, each in trials.items()}
        study.plots[scene] = overlays.over_time(signals, ["pack_temp_c", "thermal_energy_wh"])
    low, middle, high = runs["Cooling"].values()
    low_c, middle_c = (each.kpi["final_temp_c"] for each in (low, middle))
    study.claim(
        "With μ = 0.1 the pack does not reach 27 °C, and with 0.5 it does",
        "figure 8",
        f"it ends at {low_c:.1f} and {middle_c:.1f} °C",
        low_c > _OPTIMUM_C + _NEAR_K >= middle_c,
    )
    study.claim(
        "μ = 0.9 holds the temperature better than 0.5, for much more energy",
        "figure 8",
        f"{1 - high.temp_cost / middle.temp_cost:.1%} less temperature cost, for "
        f"{high.energy_wh / middle.energy_wh - 1:.0%} more energy",
        high.temp_cost < middle.temp_cost and high.energy_wh > _MUCH_MORE * middle.energy_wh,
    )
