"""Section III and figure 1."""

from hil.core.pool import on_all_cores
from hil.tools.compare.summary import percent
from hil.tools.study.findings import Findings

from . import resistance
from .scenes import AT_35, AT_40, HARD, MEASURES, Contest, Scene

_PAPERS, _WARM = Scene("udds", 35), Scene("udds", 39)
_HORIZONS = {f"{horizon_s} s": horizon_s for horizon_s in (10, 30, 60, 120, 180)}
_SHORTEST, *_, _LONGEST = _HORIZONS
_TRAFFIC = f"{_LONGEST}, traffic"
_EXACT_SAVING, _TRAFFIC_SAVING, _VIOLATION_CUT = 0.045, 0.039, 0.41


def _contest(scene: Scene) -> Contest:
    single = scene.scenario.under("economic-mpc")
    rivals = {name: single.set({"controller.horizon_s": s}) for name, s in _HORIZONS.items()}
    return Contest(scene, rivals | {_TRAFFIC: single.set({"controller.preview": "traffic"})})


def run(study: Findings) -> None:
    study.remarks += [
        f"The single layer by its horizon. The paper's scene is {_PAPERS}, where its pack passes "
        "40 °C within 200 s. Ours warms far more slowly, so we add a warmer start, and US06, "
        "whose peaks make more heat than the chiller removes.",
        MEASURES,
        resistance.REMARK,
    ]
    scaled = resistance.contests(_contest, [_PAPERS])
    papers, hotter = scaled[_PAPERS], scaled[_PAPERS._replace(resistance=resistance.QUOTED)]
    warm, hard = on_all_cores(_contest, (_WARM, HARD))
    for each in (papers, warm, hard):
        each.add_to(study)
    resistance.add_table(study, scaled, _LONGEST)

    def span(contest: Contest, against: str = AT_35) -> str:
        savings = [contest.saving(name, against) for name in _HORIZONS]
        return " to ".join(dict.fromkeys(map(percent, (min(savings), max(savings)))))

    study.claim(
        f"The single layer saves battery energy on {_PAPERS}",
        "4.5 to 5.3%",
        f"{span(papers)}, with {papers.trials[_LONGEST].energy_wh:.1f} Wh of cooling. From 39 °C, "
        f"{span(warm)}; against {AT_40}, {span(warm, AT_40)}. With {resistance.QUOTED} times the "
        f"resistance, {span(hotter)} from 35 °C.",
        min(papers.saving(name) for name in _HORIZONS) >= _EXACT_SAVING,
        papers.out_of_reach(_EXACT_SAVING),
    )
    study.claim(
        "It still saves with only the traffic's flow for a preview",
        "3.9%",
        f"{percent(papers.saving(_TRAFFIC))}. From 39 °C, {percent(warm.saving(_TRAFFIC))}. With "
        f"{resistance.QUOTED} times the resistance, {percent(hotter.saving(_TRAFFIC))} from 35 °C.",
        papers.saving(_TRAFFIC) >= _TRAFFIC_SAVING,
        papers.out_of_reach(_TRAFFIC_SAVING),
    )
    short_ks, long_ks = hard.violation_ks(_SHORTEST), hard.violation_ks(_LONGEST)
    study.claim(
        "A longer horizon violates the limit less",
        "figure 1",
        f"on {HARD}, {short_ks:.1f} K·s with {_SHORTEST} and {long_ks:.1f} with {_LONGEST}; "
        f"{hard.violation_ks(_TRAFFIC):.1f} on the traffic's flow, which has no peaks",
        long_ks < short_ks,
    )
    theirs_ks, ours_ks = papers.violation_ks(AT_35), papers.violation_ks(_LONGEST)
    study.claim(
        f"A long horizon violates it less than {AT_35}",
        "by up to 41%",
        f"{ours_ks:.1f} against {theirs_ks:.1f} K·s. On {HARD}, {long_ks:.1f} against "
        f"{hard.violation_ks(AT_35):.1f}, and against {hard.violation_ks(AT_40):.1f} for {AT_40}.",
        ours_ks < (1 - _VIOLATION_CUT) * theirs_ks,
        None if theirs_ks or ours_ks else f"Neither passes the limit on {_PAPERS}.",
    )
