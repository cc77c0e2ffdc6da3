"""The paper's scenes on packs that make more heat than the one that we assumed."""

from collections.abc import Callable, Iterable, Mapping

from hil.core.pool import on_all_cores
from hil.tools.compare.summary import percent
from hil.tools.study.findings import Findings

from ..sensitivity import HEADING, times
from .scenes import AT_35, AT_40, Contest, Scene

SCALES = (1, 2, 3, 5)
QUOTED = 3
"""The one that a claim's text gives."""
REMARK = (
    "The paper gives no resistance, so a table shows others. The controllers' models follow it. "
    "Power that such a pack cannot give or take is curtailed."
)


def contests(contest: Callable[[Scene], Contest], scenes: Iterable[Scene]) -> dict[Scene, Contest]:
    """Each scene at each resistance."""
    scaled = [each._replace(resistance=scale) for each in scenes for scale in SCALES]
    return dict(zip(scaled, on_all_cores(contest, scaled), strict=True))


def add_table(study: Findings, found: Mapping[Scene, Contest], name: str) -> None:
    """For the controller of this name."""
    rows = [
        (
            str(scene),
            times(scene.resistance),
            f"{each.uncooled.kpi['max_temp_c']:.1f}",
            *map(percent, (each.most_saving, each.saving(name), each.saving(name, AT_40))),
            percent(each.level_saving(name)),
            *(f"{each.violation_ks(which):.1f}" for which in (name, AT_35)),
            f"{each.trials[name].kpi['curtailed_energy_wh']:.0f}",
        )
        for scene, each in found.items()
    ]
    savings = "Uncooled saves", "Saved", "Same limit", "Same end"
    violations = "Violation, K·s", "The baseline's"
    headings = "Scene", HEADING, "Uncooled max °C", *savings, *violations, "Curtailed, Wh"
    study.add_table(f"Sensitivity to the resistance: {name}", headings, rows)
