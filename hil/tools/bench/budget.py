"""Every controller of every simulated rig, against the turnaround budget."""

from hil.core.errors import InputError
from hil.tools.bench.findings import BenchResults, make_rig, scratch_run, simulated_rigs

_QUICK_STEPS = 200
_RATE_HZ, _REALTIME_STEPS = 50, 100


def budget(findings: BenchResults) -> None:
    """Every controller against the turnaround budget."""
    if findings.is_quick:
        findings.left_out.append("Each controller on the bus: it is too slow for --quick.")
    for rig in simulated_rigs():
        period_s = rig.timing.control_period_s
        ways: dict[str, dict[str, object]] = {"hot": {"run.mode": "model"}}
        if findings.is_quick:
            ways["hot"]["run.duration_s"] = _QUICK_STEPS * period_s
        else:
            ways["on_bus"] = {
                "bus.spec": findings.bus,
                "run.speed": _RATE_HZ * period_s,
                "run.duration_s": _REALTIME_STEPS * period_s,
            }
        for name in rig.controllers:
            key = f"budget.{rig.name}.{name}"
            try:
                for way, settings in ways.items():
                    with scratch_run(
                        make_rig(rig.name, {"controller.name": name, **settings})
                    ) as run:
                        timing = run.summary["timing"]
                        findings.figures[f"{key}.{way}"] = {
                            "steps": run.summary["steps"],
                            "over_budget": timing["over_budget"],
                            "turnaround_us": timing["turnaround_us"],
                        }
            except InputError as error:
                findings.left_out.append(f"{name} on {rig.name}: {error}")
            else:
                findings.figures[f"{key}.budget_us"] = timing["turnaround_budget_us"]
