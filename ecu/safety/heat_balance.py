"""Where the pack's temperature should be heading, from `[safety.pack]` and the current.

C·dT/dt = I²·R(T) + other heat + heaters - chillers - Σ G·(T - T_medium) - G_a·(T - T_ambient)
"""

import math
from bisect import bisect_right
from collections.abc import Mapping
from typing import Any

from hil.rig.schema import Actuator, NominalPack

_USUAL_CURRENT_S = 200.0


class HeatBalance:
    """`readings` are the measurements by name. One that is not available adds no heat."""

    def __init__(self, pack: NominalPack, actuators: Mapping[str, Actuator]) -> None:
        self.usual_current_a = 0.0
        """The RMS current of the last minutes that were reckoned."""
        self._pack = pack
        self._chillers = [(name, a.min) for name, a in actuators.items() if a.effect == "cools"]
        self._parts = [(name, actuators[name], part) for name, part in pack.actuators.items()]

    def ambient_c(self, readings: Mapping[str, Any]) -> float:
        measured_c: float = readings.get(self._pack.ambient_signal or "", math.nan)
        return self._pack.ambient_temp_c if math.isnan(measured_c) else measured_c

    def after(
        self,
        temp_c: float,
        span_s: float,
        readings: Mapping[str, Any],
        command: Mapping[str, float],
    ) -> float:
        """The temperature so much later. It stays as it is if the rig has no figures for it."""
        pack = self._pack
        if pack.heat_capacity_j_per_k is None:
            return temp_c
        total_w_per_k = pack.ambient_w_per_k
        net_w = pack.other_heat_w + total_w_per_k * (self.ambient_c(readings) - temp_c)
        if not math.isnan(current_a := readings.get("pack_current_a", math.nan)):
            net_w += current_a**2 * _interpolated(temp_c, pack.temp_c, pack.resistance_ohm)
            usual_a2, gain = self.usual_current_a**2, span_s / (span_s + _USUAL_CURRENT_S)
            self.usual_current_a = math.sqrt(usual_a2 + gain * (current_a**2 - usual_a2))
        is_heating_cut = pack.chiller_cuts_heaters and any(
            command[name] > lowest for name, lowest in self._chillers
        )
        is_empty = readings.get("soc", 1.0) <= 0  # Then nothing has power to heat or cool it.
        for name, actuator, part in () if is_empty else self._parts:
            heat_w = _interpolated(command[name], part.command, part.heat_w)
            w_per_k = _interpolated(command[name], part.command, part.conductance_w_per_k)
            if not math.isnan(medium_c := readings.get(actuator.medium or "", math.nan)):
                net_w += w_per_k * (medium_c - temp_c)
                total_w_per_k += w_per_k
            elif actuator.effect == "heats":
                net_w += 0.0 if is_heating_cut else heat_w
            elif part.evaporator_temp_c is None:
                net_w -= heat_w
            else:
                net_w -= min(heat_w, w_per_k * max(temp_c - part.evaporator_temp_c, 0.0))
        # Implicit in the conductances, so that a long period cannot make it ring.
        return temp_c + span_s * net_w / (pack.heat_capacity_j_per_k + span_s * total_w_per_k)


def _interpolated(place: float, axis: list[float], values: list[float] | None) -> float:
    """The ends are held. Several times quicker than NumPy for one number."""
    if values is None:
        return 0.0
    after = bisect_right(axis, place)
    if after in (0, len(axis)):
        return values[-1 if after else 0]
    share = (place - axis[after - 1]) / (axis[after] - axis[after - 1])
    return values[after - 1] + share * (values[after] - values[after - 1])
