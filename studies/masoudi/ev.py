"""Sections 5.1.2 and 5.3."""

from hil.launch.trial import Scenario
from hil.tools.compare.comparison import Comparison
from hil.tools.compare.reference import Reference
from hil.tools.compare.summary import add_comparison, add_runs, percent
from hil.tools.study.findings import Findings

_RAV4 = Scenario("rav4-ev")
_TARGET_C, _NEAR_K = 25.0, 0.5
_WORTH_HAVING = 0.01


def run(study: Findings) -> None:
    study.remarks.append(
        "FTP-75 from 35 °C. The temperature cost is the mean of (T - 25 °C)². The thesis lets its "
        "PID use 3000 W and its NMPC 1000 W. The comparison gives both 1000 W."
    )
    comparison = Comparison(_RAV4, ("nmpc", "pid"))
    comparison.tune(study.say)
    comparison.find_best(study.say)
    add_comparison(study, comparison)
    assert comparison.frontier is not None
    nmpc, duel = comparison["nmpc"].trial, comparison.duels[0]
    best, idle = comparison.frontier.nearest(nmpc.temp_cost), Reference(_RAV4.rig()).idle
    strong = _RAV4.set({"actuators.chiller_power_w.max": 3000}).under("pid").run()
    others = {"dynamic programming": best, "no cooling": idle, "pid with 3000 W": strong}
    add_runs(study, "Further runs", "Run", others)

    finals_c = [each.kpi["final_temp_c"] for each in (nmpc, comparison["pid"].trial)]
    study.claim(
        "NMPC and PID both bring the pack to 25 °C",
        "figures 5.24 and 5.25",
        f"they end at {finals_c[0]:.1f} and {finals_c[1]:.1f} °C",
        all(abs(each - _TARGET_C) < _NEAR_K for each in finals_c),
    )
    study.claim(
        "The NMPC takes less energy than the PID",
        "section 5.3",
        f"{percent(duel.saving)} saved against the tuned PID, where dynamic programming saves "
        f"{percent(duel.possible_saving)}. Against an untuned PID with 3000 W, "
        f"{percent(1 - nmpc.energy_wh / strong.energy_wh)}, but that one cools sooner.",
        (duel.saving or 0) > _WORTH_HAVING,
    )
    study.claim(
        "Cooling by dynamic programming raises the final charge",
        "by 10%",
        f"{best.kpi['final_soc']:.1%} with it, {idle.kpi['final_soc']:.1%} without",
        best.kpi["final_soc"] > idle.kpi["final_soc"],
    )
