"""What a part of the benchmark is given, and what it gives back."""

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hil.launch.launcher import BOTH, launch
from hil.launch.session import ProgressListener
from hil.results.run import Run
from hil.results.summary import percentiles
from hil.rig import plugins
from hil.rig.layers import built_in_rigs
from hil.rig.resolve import Override, resolve
from hil.rig.schema import Rig


@dataclass
class BenchResults:
    """The results so far. A key is dotted, and becomes a path in `bench.json`."""

    is_quick: bool
    bus: str
    """INTERFACE:CHANNEL, the same for every part."""
    figures: dict[str, Any] = field(default_factory=dict)
    samples_us: dict[str, NDArray[np.float64]] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    """Sentences with the figures that are neither a time nor a target."""
    left_out: list[str] = field(default_factory=list)
    """A sentence for each thing that was not measured, with the reason."""

    def add_times(self, key: str, times_us: ArrayLike) -> dict[str, float]:
        """Keep the samples, and their percentiles as a figure. Returns those."""
        samples_us = np.asarray(times_us, float)
        self.samples_us[key] = samples_us[~np.isnan(samples_us)]
        self.figures[key] = found = percentiles(samples_us)
        return found


def make_rig(name: str, settings: Mapping[str, Any]) -> Rig:
    return resolve(name, [Override(key, value, "hil bench") for key, value in settings.items()])


def simulated_rigs() -> list[Rig]:
    """The built-in ones that need no hardware."""
    rigs = (make_rig(name, {}) for name in built_in_rigs())
    return [rig for rig in rigs if not plugins.plant(rig.plant["model"]).is_hardware]


@contextmanager
def scratch_run(rig: Rig, listener: ProgressListener | None = None) -> Iterator[Run]:
    """An ordinary run, whose folder lasts as long as the block."""
    with tempfile.TemporaryDirectory(prefix="btms-hil-") as folder:
        run, ending = launch(rig, BOTH, Path(folder), listener or ProgressListener())
        ending.raise_if_unfinished()
        yield run
