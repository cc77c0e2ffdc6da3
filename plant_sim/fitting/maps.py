"""Maps that the user has measured. A fit takes them as they are."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hil.core.kernels import Floats
from plant_sim.fitting.sampling import places_among, shares


class Line(NamedTuple):
    soc: Floats
    values: Floats


@dataclass(frozen=True)
class Surface:
    """A line for each temperature. Their points need not be the same."""

    temps_c: Floats
    lines: list[Line]

    def at(self, soc: Floats, temp_c: Floats) -> Floats:
        weights = shares(places_among(self.temps_c, temp_c), len(self.temps_c))
        values: Floats = (weights.T * [np.interp(soc, *line) for line in self.lines]).sum(axis=0)
        return values


@dataclass(frozen=True)
class Maps:
    ocv: Line | None = None
    entropic: Line | None = None
    resistance: Surface | None = None
