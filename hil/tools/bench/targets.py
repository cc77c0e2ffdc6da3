"""The headline figures of a benchmark, against their targets and against an earlier benchmark."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

TOLERANCE = 0.25
"""How much worse than before a figure must be to count as a regression: these are noisy."""


@dataclass(frozen=True)
class BenchTarget:
    key: str
    label: str
    limit: float
    is_floor: bool = False
    """Whether more is better."""
    noise: float = 0.0
    """A change up to this is never a regression. For figures that lie near zero."""

    def is_met(self, value: float) -> bool:
        return value >= self.limit if self.is_floor else value <= self.limit

    def has_regressed(self, before: float, now: float) -> bool:
        worse_by = before - now if self.is_floor else now - before
        return worse_by > max(TOLERANCE * abs(before), self.noise)


OWN_TARGETS = (
    BenchTarget("round_trip.ratio_to_c_echo", "Round trip over a C echo, p50", 3),
    BenchTarget("round_trip.ratio_to_echo", "Round trip over a Python echo, p50", 1.5),
    BenchTarget(
        "five_khz.excess_late_share", "Share late at 5 kHz, less C echo's", 0.005, noise=0.005
    ),
    BenchTarget("panel.ratio", "Round trip, panel over none, p50", 1.1),
    BenchTarget("wakeup.ratio_to_cyclictest", "Wake-up over cyclictest, p99", 1, noise=0.5),
    BenchTarget("model.times_real_time", "Model mode, times real time", 10_000, is_floor=True),
    BenchTarget("startup.help_s", "hil --help, s", 0.3),
    BenchTarget("startup.ecu_ready_s", "ECU ready, s", 2),
    BenchTarget("memory.ecu_mb", "ECU's memory, MB", 250),
    BenchTarget("memory.growth_mb", "Growth over a million steps, MB", 5, noise=1),
)


def figure(results: Any, key: str) -> float | None:
    """The number at a dotted key of `bench.json`, if it was measured."""
    for part in key.split("."):
        results = results.get(part) if isinstance(results, dict) else None
    return results if isinstance(results, int | float) else None


def judge(
    targets: Sequence[BenchTarget], results: dict[str, Any], earlier: dict[str, Any] | None
) -> list[dict[str, Any]]:
    """An entry for each target. What was not measured is neither met nor missed."""
    verdicts = []
    for target in targets:
        value, before = figure(results, target.key), figure(earlier, target.key)
        verdict = {"key": target.key, "label": target.label, "value": value}
        verdict["at_least" if target.is_floor else "at_most"] = target.limit
        verdict["met"] = None if value is None else target.is_met(value)
        if earlier is not None:
            is_worse = None not in (value, before) and target.has_regressed(before or 0, value or 0)
            verdict |= {"before": before, "regressed": is_worse}
        verdicts.append(verdict)
    return verdicts
