"""Section 4.2's energies beside the rig's, and what can explain the gap."""

from collections.abc import Iterable

from hil.launch.trial import Trial
from hil.rig.cycles.catalog import load_cycle
from hil.rig.cycles.cycle import Cycle
from hil.tools.study.findings import Findings

from .equations import (
    AUXILIARY_W,
    BATTERY_EFFICIENCY,
    PAPERS_STEP_S,
    READINGS,
    S_PER_H,
    Drive,
    Flows,
    pack_flows,
)
from .scenes import MODEL_3, SEPARATE, energy_wh, fan_wh, recharge_wh

_WH_PER_CELL_J = 2000 / S_PER_H
_PAPERS = Flows(25_500 * _WH_PER_CELL_J, 8809 * _WH_PER_CELL_J)
"""The benchmark's consumption, read as all that leaves the pack, and its recharge."""
_PAPERS_MPC = Flows(23_800 * _WH_PER_CELL_J, 8430 * _WH_PER_CELL_J)
_PAPERS_SOC_GAIN = 0.5864 - 0.5653
_NEAR_PAPER, _NEAR_EQUATIONS = 0.1, 0.01


def run(study: Findings) -> None:
    rig = MODEL_3.rig()
    cycle, trial = load_cycle(rig.run.cycle), MODEL_3.under(SEPARATE).run()
    drive, hours = Drive.of(cycle), cycle.duration_s / S_PER_H
    other_w = AUXILIARY_W + trial.energy_wh / hours
    ours = Flows(energy_wh(trial) + recharge_wh(trial), recharge_wh(trial))
    worked = Flows.of(drive.electric_w + other_w, drive.step_s)
    study.remarks.append(
        f"The trip is {cycle.duration_s:,} s and {drive.speed_mps.sum() / 1000:.1f} km, under "
        f"{SEPARATE}. The paper gives joules for one cell, here times its 2,000 cells, and no "
        "breakdown. The equations are its 6 and 7 with table 1, worked out apart from the plant. "
        "They take the air conditioning and fans from the rig, as a steady load. An energy is "
        f"reproduced within {_NEAR_PAPER:.0%}."
    )

    most_ac_wh = rig.plant["air_conditioning"]["max_power_w"] * hours
    study.claim(
        "The benchmark uses 25,500 J of each cell",
        f"{_PAPERS.out_wh:,.0f} Wh",
        f"{ours.net_wh:,.0f} Wh, or {ours.out_wh:,.0f} Wh before the recharge is taken off. With "
        "the air conditioning at its limit throughout, it would be "
        f"{ours.net_wh - trial.energy_wh + most_ac_wh:,.0f} Wh after recharge.",
        any(abs(each / _PAPERS.out_wh - 1) <= _NEAR_PAPER for each in (ours.net_wh, ours.out_wh)),
    )
    kinetic_wh, braking_wh = (
        Flows.of(each, drive.step_s).in_wh for each in (drive.inertia_w, drive.wheel_w)
    )
    study.claim(
        "It recharges each cell by 8,809 J",
        f"{_PAPERS.in_wh:,.0f} Wh",
        f"{ours.in_wh:,.0f} Wh. The paper's car sheds {kinetic_wh:,.0f} Wh of kinetic energy on "
        f"this trip, and drag and rolling leave {braking_wh:,.0f} Wh of that for braking.",
        abs(ours.in_wh / _PAPERS.in_wh - 1) <= _NEAR_PAPER,
    )
    study.target(
        "The rig's energy and recharge are those of equation 6 and table 1",
        f"within {_NEAR_EQUATIONS:.0%}",
        f"{ours.net_wh:,.0f} against {worked.net_wh:,.0f} Wh, and {ours.in_wh:,.0f} against "
        f"{worked.in_wh:,.0f} Wh",
        max(abs(ours.net_wh / worked.net_wh - 1), abs(ours.in_wh / worked.in_wh - 1))
        <= _NEAR_EQUATIONS,
    )
    _add_parts(study, trial, drive, ours, worked)
    _add_meanings(study)
    _add_gap(study, ours)
    _add_readings(study, cycle, other_w)


def _cells(*energies_wh: float | None) -> list[str]:
    return ["-" if each is None else f"{each:,.0f}" for each in energies_wh]


def _add_parts(study: Findings, trial: Trial, drive: Drive, ours: Flows, worked: Flows) -> None:
    hours = len(drive.speed_mps) * drive.step_s / S_PER_H
    motor = Flows.of(drive.electric_w, drive.step_s)
    auxiliary_wh = trial.signals["auxiliary_power_w"].mean() * hours
    ac_wh = trial.energy_wh - fan_wh(trial)
    rest_wh = ours.net_wh - auxiliary_wh - trial.energy_wh
    rows = [
        ("traction", *_cells(None, motor.out_wh)),
        ("regeneration", *_cells(None, -motor.in_wh)),
        ("traction and regeneration", *_cells(rest_wh, motor.net_wh)),
        ("auxiliaries", *_cells(auxiliary_wh, AUXILIARY_W * hours)),
        ("air conditioning", *_cells(ac_wh, ac_wh)),
        ("fans", *[f"{fan_wh(trial):.2f}"] * 2),
        ("in all", *_cells(ours.net_wh, worked.net_wh)),
        ("out of the pack", *_cells(ours.out_wh, worked.out_wh)),
        ("into the pack", *_cells(ours.in_wh, worked.in_wh)),
    ]
    study.add_table(
        "Where the energy goes, in Wh", ("Part", "Rig", "Equations, in 1 s steps"), rows
    )


def _add_meanings(study: Findings) -> None:
    """The MPC's gain of charge, set against its saving, tells the two meanings apart."""
    meanings = {
        "after recharge": (_PAPERS.out_wh, _PAPERS_MPC.out_wh),
        "before recharge": (_PAPERS.net_wh, _PAPERS_MPC.net_wh),
    }
    rows = [
        (
            name,
            *_cells(net_wh, net_wh - mpc_wh),
            f"{(net_wh - mpc_wh) / _PAPERS_SOC_GAIN / 1e3:.1f}",
        )
        for name, (net_wh, mpc_wh) in meanings.items()
    ]
    study.add_table(
        "What the paper's consumption can mean; its pack has 36 kWh",
        ("If it is", "Net, Wh", "The MPC saves, Wh", "Pack that its gain of charge implies, kWh"),
        rows,
    )


def _add_gap(study: Findings, ours: Flows) -> None:
    drawn_wh = ours.out_wh / BATTERY_EFFICIENCY
    returned_wh = _PAPERS.in_wh - ours.in_wh
    steps = {
        "the rig, after recharge": ours.net_wh,
        "its recharge, if the paper does not take that off": ours.in_wh,
        f"table 1's battery coefficient, {BATTERY_EFFICIENCY}, if it divides the discharge": (
            drawn_wh - ours.out_wh
        ),
        "the paper's further recharge, if that was drawn first": returned_wh,
        "left over": _PAPERS.out_wh - drawn_wh - returned_wh,
        "the paper": _PAPERS.out_wh,
    }
    rows = [(name, *_cells(wh)) for name, wh in steps.items()]
    study.add_table(
        "One account of the gap, which the paper does not confirm", ("Part", "Wh"), rows
    )


def _add_readings(study: Findings, cycle: Cycle, other_w: float) -> None:
    def span(energies_wh: Iterable[float]) -> str:
        least, *_, most = sorted(energies_wh)
        return " to ".join(dict.fromkeys(_cells(least, most)))

    def miss(flows: Flows) -> float:
        return max(abs(ours / theirs - 1) for ours, theirs in zip(flows, _PAPERS, strict=True))

    rows = []
    for reading in READINGS:
        flows = pack_flows(cycle, reading, other_w)
        drawn = [Flows(each.out_wh / BATTERY_EFFICIENCY, each.in_wh) for each in flows]
        nearest = min(drawn, key=miss)
        rows.append(
            (
                reading,
                span(each.net_wh for each in flows),
                span(each.out_wh for each in drawn),
                span(each.in_wh for each in drawn),
                f"{' and '.join(_cells(*nearest))}: {miss(nearest):.0%} off",
            )
        )
    study.add_table(
        f"The equations in the paper's {PAPERS_STEP_S} s steps, in Wh. A range covers the speed at "
        "a step's start, middle and end, and equation 7 on either side of a step",
        ("Reading", "Net", f"Out, over {BATTERY_EFFICIENCY}", "In", "Nearest to the paper's two"),
        rows,
    )
