"""The pack as the ECU pictures it: a fixed voltage behind a fixed resistance."""

import math

from hil.core.kernels import helper


@helper
def open_circuit_v(resistance_ohm: float, current_a: float, voltage_v: float) -> float:
    return voltage_v + resistance_ohm * current_a


@helper
def drawn_current_a(source_v: float, resistance_ohm: float, power_w: float) -> float:
    """Zhu's equation 3. Beyond the pack's peak power, the current at that peak."""
    radicand = source_v * source_v - 4 * resistance_ohm * power_w
    return (source_v - math.sqrt(0.0 if radicand < 0 else radicand)) * (0.5 / resistance_ohm)
