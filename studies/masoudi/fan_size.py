"""Section 5.1.1."""

from hil.results.report import overlays
from hil.tools.compare.reference import Reference
from hil.tools.study.findings import Findings

from .scenes import FAN, LIMIT_C, MOUNTAIN, US06, on, tracking_cost

_TOPS_MPS = (24, 50, 100, 120)
_FREE_FAN = {"plant.tube_bank.rated_power_w": 0}


def run(study: Findings) -> None:
    study.remarks.append(
        "The thesis's fan draws no power. Ours draws 150 W at 24 m/s from the pack, and that grows "
        "with the cube of the velocity. The claims are checked with a free fan, as in the thesis."
    )
    sized = {top: on(US06).set({f"actuators.{FAN}.max": top}) for top in _TOPS_MPS}
    free = {top: each.set(_FREE_FAN).under("always-on").run() for top, each in sized.items()}
    paid = {top: each.under("always-on").run() for top, each in sized.items()}
    mpc = {
        top: each.set(_FREE_FAN).under("nmpc", horizon_s=400).run() for top, each in sized.items()
    }
    rows = [
        (
            str(top),
            *(f"{trials[top].kpi['max_temp_c']:.1f}" for trials in (free, mpc, paid)),
            f"{paid[top].signals['thermal_power_w'].max():,.0f}",
        )
        for top in _TOPS_MPS
    ]
    headings = "Fan, m/s", "Always on, free", "NMPC, free", "Always on, paid for", "Its power, W"
    study.add_table("Highest temperature over four US06, in °C", headings, rows)
    signals = {f"{top} m/s": each.signals for top, each in free.items()}
    study.plots["Four US06, with a free fan always on"] = overlays.over_time(
        signals, ["pack_temp_c"]
    )

    peaks_c = {top: each.kpi["max_temp_c"] for top, each in free.items()}
    study.claim(
        "Four US06 need a fan of 100 to 120 m/s",
        f"then below {LIMIT_C:g} °C",
        ", ".join(f"{peak_c:.1f} °C at {top} m/s" for top, peak_c in peaks_c.items()),
        peaks_c[120] < LIMIT_C <= peaks_c[50],
    )
    best = {
        f"{top} m/s": Reference(
            on(MOUNTAIN).set({f"actuators.{FAN}.max": top} | _FREE_FAN).rig()
        ).best(tracking_cost())
        for top in (24, 8)
    }
    signals = {name: each.signals for name, each in best.items()}
    study.plots["The mountain route, by dynamic programming"] = overlays.over_time(
        signals, ["pack_temp_c", FAN]
    )
    study.claim(
        "Under dynamic programming, a third of the fan copes with the mountain route",
        f"below {LIMIT_C:g} °C",
        ", ".join(f"{each.kpi['max_temp_c']:.1f} °C at {name}" for name, each in best.items()),
        best["8 m/s"].kpi["max_temp_c"] < LIMIT_C,
    )
