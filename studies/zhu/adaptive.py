"""Our own controller against its targets, beside the paper's."""

import itertools
from typing import NamedTuple

from hil.core.pool import on_all_cores
from hil.rig.cycles.catalog import BUILT_IN
from hil.tools.study.findings import Findings

from .scenes import PAPERS_CONTROLLER, RIG

_OURS = "fsmpc-adaptive"
_STARTS_C = (-15, 0, 12, 22, 25, 26, 27, 29, 38, 50)
_SCALES = ((0.5, 0.5), (0.5, 1.5), (1.5, 0.5), (1.5, 1.5))
_MOST_ENERGY, _MOST_K, _MOST_CHANGES = 0.03, 0.2, 40


class _Case(NamedTuple):
    cycle: str
    start_c: float
    energy_wh: float
    """Without error. The rest are the worst over the errors."""
    shift_wh: float
    shift_k: float
    changes: float

    @property
    def holds_energy(self) -> bool:
        return self.shift_wh <= _MOST_ENERGY * self.energy_wh


def run(study: Findings) -> None:
    study.remarks.append(
        f"Every built-in cycle, from {', '.join(map(str, _STARTS_C))} °C, with each of the two "
        "model errors at 50% and 150%. A case holds if all four of its runs stay near the run "
        "without error."
    )
    grid = list(itertools.product(BUILT_IN, _STARTS_C))
    cases = {}
    for name in (_OURS, PAPERS_CONTROLLER):
        RIG.under(name).set({"run.duration_s": 1}).run()  # Compile once, before the workers start.
        cases[name] = on_all_cores(_case, [(name, *each) for each in grid])
    rows = [
        (
            name,
            f"{sum(each.holds_energy for each in found)} of {len(found)}",
            f"{sum(each.shift_k <= _MOST_K for each in found)} of {len(found)}",
            f"{max(each.shift_wh for each in found):.1f}",
            f"{max(each.shift_k for each in found):.2f}",
            f"{_udds_changes(found):g}",
        )
        for name, found in cases.items()
    ]
    headings = "Energy holds", "Temperature holds", "Worst, Wh", "Worst, K", "Most changes on UDDS"
    study.add_table("All cases", ("Controller", *headings), rows)

    ours, (_, energy, temp, _, worst_k, changes) = cases[_OURS], rows[0]
    misses = [
        f"{each.cycle} from {each.start_c:g} °C by {each.shift_wh:.2f} of {each.energy_wh:.1f} Wh"
        for each in ours
        if not each.holds_energy
    ]
    found = f"in {energy}" + (f". It misses on {'; '.join(misses)}." if misses else "")
    study.target("Energy, whatever the model error", "within 3%", found, not misses)
    holds = all(each.shift_k <= _MOST_K for each in ours)
    study.target("Final temperature", "within 0.2 K", f"in {temp}; at worst {worst_k} K", holds)
    study.target(
        "Command changes on UDDS",
        "at most 40",
        f"at most {changes}",
        _udds_changes(ours) <= _MOST_CHANGES,
    )


def _udds_changes(cases: list[_Case]) -> float:
    return max(each.changes for each in cases if each.cycle == "udds")


def _case(task: tuple[str, str, float]) -> _Case:
    name, cycle, start_c = task
    scenario = RIG.set({"run.cycle": cycle, "plant.initial_temp_c": start_c})
    nominal = scenario.under(name).run()
    wrong = [
        scenario.under(name, heat_transfer_scale=h, resistance_scale=r).run() for h, r in _SCALES
    ]
    return _Case(
        cycle,
        start_c,
        nominal.energy_wh,
        max(abs(each.energy_wh - nominal.energy_wh) for each in wrong),
        max(abs(each.kpi["final_temp_c"] - nominal.kpi["final_temp_c"]) for each in wrong),
        max(each.kpi["command_changes"] for each in (nominal, *wrong)),
    )
