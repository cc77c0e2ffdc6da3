"""Section V and figures 5 to 7."""

from hil.core.pool import on_all_cores
from hil.tools.compare.summary import percent
from hil.tools.study.findings import Findings

from . import resistance
from .scenes import AT_40, LIMIT_C, MEASURES, Contest, Scene

_PAPERS_SAVINGS = {
    Scene("udds", 35): 0.029,
    Scene("udds", 39): 0.028,
    Scene("nycc", 35): 0.077,
    Scene("nycc", 39): 0.079,
}
_TWO, _HEADROOM, _SINGLE = "two-layer", "two-layer, use_headroom", "economic-mpc, traffic"
_PAPERS_LOSS = 0.039 - 0.029
"""Of the saving, from one layer to two, on the traffic's flow."""


def _contest(scene: Scene) -> Contest:
    rivals = {
        _TWO: scene.scenario.under("two-layer"),
        _HEADROOM: scene.scenario.under("two-layer", use_headroom=True),
        _SINGLE: scene.scenario.under("economic-mpc", preview="traffic"),
    }
    return Contest(scene, rivals)


def run(study: Findings) -> None:
    study.remarks += [
        "The traffic's flow has no accelerations, so the schedule expects too little heat. The "
        "paper's pilot removes the difference even far below the limit. With use_headroom, "
        "which is ours, it does not.",
        MEASURES,
        resistance.REMARK,
    ]
    contests = resistance.contests(_contest, _PAPERS_SAVINGS)
    routes = on_all_cores(_contest, [Scene(route, 39) for route in study.routes])
    for each in (*(contests[scene] for scene in _PAPERS_SAVINGS), *routes):
        each.add_to(study)
    resistance.add_table(study, contests, _TWO)

    for scene, saving in _PAPERS_SAVINGS.items():
        each, hotter = contests[scene], contests[scene._replace(resistance=resistance.QUOTED)]
        study.claim(
            f"Two layers save battery energy on {scene}",
            percent(saving),
            f"{percent(each.saving(_TWO))}; {percent(each.saving(_TWO, AT_40))} against {AT_40}, "
            f"and {percent(each.level_saving(_TWO))} at the same end temperature. With "
            f"{resistance.QUOTED} times the resistance, {percent(hotter.saving(_TWO))} of a "
            f"possible {percent(hotter.most_saving)}.",
            each.saving(_TWO) >= saving,
            each.out_of_reach(saving),
        )
    nycc, hotter = (contests[Scene("nycc", 39, scale)] for scale in (1, resistance.QUOTED))
    hottest_c, hotter_c = (each.trials[_TWO].kpi["max_temp_c"] for each in (nycc, hotter))
    study.claim(
        "On NYCC the pack stays below the limit, even from 39 °C",
        "figure 6",
        f"at most {hottest_c:.2f} °C. With {resistance.QUOTED} times the resistance, "
        f"{hotter_c:.2f} °C, against {hotter.uncooled.kpi['max_temp_c']:.2f} °C uncooled.",
        hottest_c < LIMIT_C,
        nycc.limit_unreached,
    )
    udds = contests[Scene("udds", 35)]
    study.claim(
        "Two layers keep most of the single layer's saving",
        "2.9% against 3.9%",
        f"{percent(udds.saving(_TWO))} against {percent(udds.saving(_SINGLE))} on {udds.scene}; "
        f"{percent(udds.saving(_HEADROOM))} with use_headroom",
        udds.saving(_SINGLE) - udds.saving(_TWO) <= _PAPERS_LOSS,
    )
