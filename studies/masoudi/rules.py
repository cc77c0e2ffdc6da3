"""Sections 5.1.1 and 5.2.1."""

from hil.results.report import overlays
from hil.tools.compare.summary import add_runs, cost
from hil.tools.study.findings import Findings

from .scenes import FAN, LIMIT_C, MOUNTAIN, UDDS, US06, on, trips

_PAPERS_CUT = 0.75


def run(study: Findings) -> None:
    study.remarks.append(
        "The temperature cost is the mean of (T - 30 °C)². The thesis's Calgary-Vancouver route is "
        "not published, and `mountain` stands in for it."
    )
    runs = {}
    for trip, scenario in trips(study, UDDS, US06, MOUNTAIN).items():
        runs[trip] = {
            name: scenario.under(name).run() for name in ("nmpc", "thermostat", "always-on")
        }
        signals = {name: each.signals for name, each in runs[trip].items()}
        study.plots[trip] = overlays.over_time(signals, ["pack_temp_c", FAN])
    every = {
        f"{trip}, {name}": each for trip, trials in runs.items() for name, each in trials.items()
    }
    add_runs(study, "With the rig's settings", "Trip and controller", every)

    for statement, trip, name, is_within in (
        ("The thermostat copes with UDDS", UDDS, "thermostat", True),
        ("Four US06 defeat the thermostat", US06, "thermostat", False),
        ("They defeat the fan even if it is always on", US06, "always-on", False),
        ("The mountain route defeats the thermostat", MOUNTAIN, "thermostat", False),
        ("A fan that is always on copes with it", MOUNTAIN, "always-on", True),
    ):
        peak_c = runs[trip][name].kpi["max_temp_c"]
        paper = f"{'below' if is_within else 'above'} {LIMIT_C:g} °C"
        study.claim(statement, paper, f"{peak_c:.1f} °C", (peak_c < LIMIT_C) == is_within)

    short, rule = on(UDDS).under("nmpc", horizon_s=10.0).run(), runs[UDDS]["thermostat"]
    cut = 1 - short.signals[FAN].mean() / rule.signals[FAN].mean()
    rig_s = runs[UDDS]["nmpc"]
    study.claim(
        "On UDDS a 10 s horizon needs far less fan than the thermostat, and is no warmer",
        "up to 80% less",
        f"{cut:.0%} less velocity, at a temperature cost of {cost(short.temp_cost)} against "
        f"{cost(rule.temp_cost)}. With 200 s: {1 - rig_s.energy_wh / rule.energy_wh:.0%} less "
        f"energy, at {cost(rig_s.temp_cost)}.",
        cut >= _PAPERS_CUT and short.temp_cost <= rule.temp_cost,
    )
    long, rule = on(MOUNTAIN).under("nmpc", horizon_s=800.0).run(), runs[MOUNTAIN]["thermostat"]
    study.claim(
        "On the mountain route an 800 s horizon stays nearer the target than the thermostat",
        "figure 5.20",
        f"a temperature cost of {cost(long.temp_cost)} against {cost(rule.temp_cost)}, for "
        f"{long.energy_wh:.0f} Wh against {rule.energy_wh:.0f}",
        long.temp_cost < rule.temp_cost,
    )
