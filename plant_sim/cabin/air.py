"""Air near 300 K."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

DENSITY_KG_PER_M3 = 1.16
SPECIFIC_HEAT_J_PER_KG_K = 1007.0
VISCOSITY_PA_S = 1.85e-5
CONDUCTIVITY_W_PER_M_K = 0.0263
_NUSSELT = 7.54
"""Of developed laminar flow between two plates at one temperature."""

_Gap = TypeVar("_Gap", float, NDArray[np.float64])


def film_w_per_m2_k(gap_m: _Gap) -> _Gap:
    """In a channel between two cells."""
    return _NUSSELT * CONDUCTIVITY_W_PER_M_K / (2 * gap_m)
