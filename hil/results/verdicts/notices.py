"""What a reader must know about a run beside its outcome. A notice fails nothing."""

from collections.abc import Iterator

from hil.results.run import Run
from hil.results.schema import Notice
from hil.results.verdicts.observed import (
    Flags,
    ecu_is_observed,
    is_without_controller,
    stretches,
    within_reach,
)
from hil.rig.schema import Rig

_EMPTY_SOC = 1e-6
_LEAST_CURTAILED_WH = 0.05
"""Less would be shown as 0.0 Wh."""
_NOTICED_EVENTS = {"no_preview": "There was no true preview", "idle_fault": "A fault did nothing"}
_NO_CAUSE_OF_FAILSAFE = {
    "plant": ("preview-wrong", "fan-stuck", "pump-failure", "heat-surge", "actuator-stuck"),
    "ECU": ("preview-wrong", "flood"),
}


def notices(run: Run, rig: Rig) -> list[Notice]:
    """Those of the summary's `notices` that come from the record."""
    if not len(run.signals.get("time_s", ())):
        return []
    found = *_of_the_pack(run, rig), *_of_the_loop(run, rig)
    return [{"kind": kind, "detail": detail} for kind, detail in found]


def _when(flags: Flags, rig: Rig) -> str:
    period_s = rig.timing.control_period_s
    return f"for {flags.sum() * period_s:,.10g} s, first at {flags.argmax() * period_s:.10g} s"


def _of_the_pack(run: Run, rig: Rig) -> Iterator[tuple[str, str]]:
    signals, limit_c = run.signals, rig.safety.over_temp_c
    hottest_c = signals.get("hottest_temp_c", signals["pack_temp_c"])
    if (is_hot := hottest_c >= limit_c).any():
        yield (
            "over_temperature",
            f"Over-temperature: the hottest cell was at {limit_c:g} °C or more "
            f"{_when(is_hot, rig)}, and reached {hottest_c.max():.1f} °C.",
        )
    cut = (each for each in run.events if each["kind"] == "under_temperature")
    if first := next(cut, None):
        yield (
            "under_temperature",
            f"Under-temperature: the ECU cut the controller's cooling, first at "
            f"{first['time_s']:.10g} s, where {first['detail']}.",
        )
    if "soc" in signals and (is_empty := signals["soc"] <= _EMPTY_SOC).any():
        yield "empty_pack", f"The pack was empty {_when(is_empty, rig)}."
    if (curtailed_wh := run.summary["kpi"].get("curtailed_energy_wh", 0)) >= _LEAST_CURTAILED_WH:
        yield (
            "curtailment",
            f"Power was curtailed: {curtailed_wh:,.1f} Wh of what the trip asked the pack to give "
            "or take were beyond its limits.",
        )


def _of_the_loop(run: Run, rig: Rig) -> Iterator[tuple[str, str]]:
    plant, steps = run.signals["plant_state"], len(run.signals["time_s"])
    is_ecu_safe = (run.signals["ecu_state"] == "failsafe") & ecu_is_observed(run, rig)
    for node, is_safe in (("plant", plant == "failsafe"), ("ECU", is_ecu_safe)):
        causes = (each for each in rig.faults if each.kind not in _NO_CAUSE_OF_FAILSAFE[node])
        is_planned = within_reach(causes, rig, steps)
        is_unplanned = is_safe.copy()
        for first, end in stretches(is_safe):
            is_unplanned[first:end] = not is_planned[first]
        if is_unplanned.any():
            yield (
                "unplanned_failsafe",
                f"Unplanned failsafe: the {node} was in failsafe {_when(is_unplanned, rig)}, "
                "with no injected fault to explain it.",
            )
    for event in (each for each in run.events if each["kind"] in _NOTICED_EVENTS):
        yield event["kind"], f"{_NOTICED_EVENTS[event['kind']]}: {event['detail']}."
    is_bare = is_without_controller(run)
    is_open = is_ecu_safe | is_bare | (plant != "normal")
    if is_bare.all():
        yield "open_loop", "The loop was open: the controller never gave a command."
    elif 2 * is_open.sum() > steps:
        yield (
            "open_loop",
            f"The loop was mostly open: in {is_open.mean():.0%} of the steps the controller's "
            "command was absent or late, and a safe output, the fallback or an older one stood in.",
        )
