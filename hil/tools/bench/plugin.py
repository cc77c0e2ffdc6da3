"""What other packages add to the benchmark, through the entry points `btms_hil.benchmarks`."""

from collections.abc import Callable, Mapping
from operator import attrgetter
from typing import NamedTuple

from hil.rig import plugins
from hil.rig.layers import DEFAULT_RIG
from hil.tools.bench.findings import BenchResults
from hil.tools.bench.targets import OWN_TARGETS, BenchTarget

Part = Callable[[BenchResults], None]
"""Measures something. Its docstring says what."""


class Benchmark(NamedTuple):
    """What such an entry point points to."""

    measure: Part
    titles: Mapping[str, str]
    """The title of each plot in the report, by the start of its series' keys."""
    targets: tuple[BenchTarget, ...] = ()
    loop_rig: str | None = None
    """The rig on which the bench should time its round trip and its wake-up."""
    rank: int = 100
    """The lowest has its targets listed first, and the first say on `loop_rig`."""


def _ranked() -> list[Benchmark]:
    return sorted(plugins.benchmarks(), key=attrgetter("rank"))


def all_targets() -> list[BenchTarget]:
    """The plug-ins' targets, then the bench's own."""
    return [*(target for each in _ranked() for target in each.targets), *OWN_TARGETS]


def plot_titles() -> dict[str, str]:
    return {key: title for each in _ranked() for key, title in each.titles.items()}


def loop_rig() -> str:
    return next((each.loop_rig for each in _ranked() if each.loop_rig), DEFAULT_RIG)
