"""Section IV-C and figure 4."""

from statistics import fmean
from typing import NamedTuple

from hil.core.pool import on_all_cores
from hil.launch.trial import Trial
from hil.results.report import overlays
from hil.tools.compare.summary import percent
from hil.tools.study.findings import Findings

from ..sensitivity import times
from . import resistance
from .scenes import CHILLER, HARD, LIMIT_C, Scene, charge_used, violation_ks

_PAPERS = Scene("udds", 39)
_IDEAL = f"{HARD}, ideal"
_LAGS = "sensor.time_constant_s", "plant.chiller.time_constant_s", "controller.filter_s"
_SCALED = {
    f"{_PAPERS}, {times(scale)} the resistance": _PAPERS._replace(resistance=scale).scenario
    for scale in resistance.SCALES[1:]
}
*_, _HOTTEST = _SCALED
_SCENARIOS = {
    str(_PAPERS): _PAPERS.scenario,
    **_SCALED,
    str(HARD): HARD.scenario,
    _IDEAL: HARD.scenario.set(dict.fromkeys((*_LAGS, "sensor.noise_k", "sensor.resolution_k"), 0)),
}
_SEEDS = range(5)
_PAPERS_CUT, _PAPERS_EXTRA = 0.13, 0.01


class _Means(NamedTuple):
    violation_ks: float
    above_s: float
    charge: float
    first: Trial


def _means(name: str, has_ioch: bool) -> _Means:
    scenario = _SCENARIOS[name].under("two-layer", ioch=has_ioch)
    trials = [scenario.set({"run.seed": seed}).run() for seed in _SEEDS]
    above_s = fmean((each.signals["pack_temp_c"] > LIMIT_C).sum() for each in trials)
    charge = fmean(map(charge_used, trials))
    return _Means(fmean(map(violation_ks, trials)), above_s, charge, trials[0])


def _cut(without: float, with_ioch: float) -> float | None:
    return 1 - with_ioch / without if without else None


def run(study: Findings) -> None:
    study.remarks.append(
        f"Two layers without and with IOCH, as means over {len(_SEEDS)} seeds of the sensor's "
        "noise. The paper does not say how it measures a violation, so here are both the integral "
        f"and the time above 40 °C. Its scene is {_PAPERS}; the others are ours. The ideal one "
        "has no noise and no lag in its sensor or chiller, like the paper's simulation."
    )
    pairs = on_all_cores(lambda name: (_means(name, False), _means(name, True)), _SCENARIOS)
    rows, cuts, extras = [], {}, {}
    for scene, (off, on) in zip(_SCENARIOS, pairs, strict=True):
        cuts[scene] = _cut(off.violation_ks, on.violation_ks), _cut(off.above_s, on.above_s)
        extras[scene] = on.charge / off.charge - 1
        integrals = (f"{each.violation_ks:.2f}" for each in (off, on))
        times = (f"{each.above_s:.1f}" for each in (off, on))
        rows.append((scene, *integrals, *times, f"{extras[scene]:+.3%}"))
        signals = {"without IOCH": off.first.signals, "with IOCH": on.first.signals}
        study.plots[scene] = overlays.over_time(signals, ["pack_temp_c", CHILLER])
    headings = "Scene", "Violation, K·s", "with IOCH", "Above 40 °C, s", "with IOCH", "Charge used"
    study.add_table("IOCH", headings, rows)

    def in_words(scene: str) -> str:
        integral, time = cuts[scene]
        if integral is None:
            return f"{scene} has none to cut"
        return f"on {scene}, {percent(integral)} of the integral and {percent(time)} of the time"

    without, _ = pairs[0]
    obstacle = None if without.above_s else "In the paper's scene IOCH never has to act."
    study.claim(
        "IOCH cuts the violations",
        "by 13%",
        "; ".join(map(in_words, (str(_PAPERS), _HOTTEST, str(HARD), _IDEAL))),
        max(each or 0 for each in cuts[str(_PAPERS)]) >= _PAPERS_CUT,
        obstacle,
    )
    study.claim(
        "IOCH costs little energy",
        "1%",
        f"{extras[str(_PAPERS)]:.3%} more charge on {_PAPERS}, and at most "
        f"{max(extras.values()):.3%} in the other scenes",
        extras[str(_PAPERS)] <= _PAPERS_EXTRA,
        obstacle,
    )
