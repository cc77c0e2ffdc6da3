"""What a controller is given in each step."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Sample:
    """What the ECU knows in one control step. The object is reused: copy what you keep.

    Each measurement of the rig is an attribute, named as in the DBC. One that the plant marks
    as not available is NaN, but a controller is never called without `pack_temp_c`.
    """

    time_s: float
    """Plant time of the measurements."""
    pack_temp_c: float
    air_temp_c: float
    coolant_temp_c: float
    pack_current_a: float
    """Positive on discharge."""
    pack_voltage_v: float
    soc: float
    preview_w: NDArray[np.float64]
    """The mean load in this second and each one after it, for the controller's `preview_s`."""
    traffic_preview_w: NDArray[np.float64]
    """Likewise at the mean speed of the traffic, for its `traffic_preview_s`."""

    def __init__(self, **values: Any) -> None:
        vars(self).update(values)

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> float: ...


class KernelSample(NamedTuple):
    """The same for a controller's kernel. A measurement that the rig lacks is NaN."""

    time_s: float
    pack_temp_c: float
    air_temp_c: float
    coolant_temp_c: float
    pack_current_a: float
    pack_voltage_v: float
    soc: float
    preview_w: NDArray[np.float64]
    traffic_preview_w: NDArray[np.float64]
    measurements: NDArray[np.float64]
    """Those that the controller has named in `use_kernel`, in that order."""
    cooling_signs: NDArray[np.int64]
    """`Actuator.cooling_sign` of each actuator."""
