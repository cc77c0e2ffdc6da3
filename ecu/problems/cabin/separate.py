"""Liu's sections 3.1 and 3.2: each system under its own controller. The MPC starts from this."""

import math
from collections.abc import Mapping

from ecu.problems.cabin import network
from ecu.problems.cabin.network import LEAST_COOLER_K, J, U, Z
from ecu.problems.cabin.settings import SeparateSettings
from hil.core.kernels import Floats, Record, helper, record
from hil.rig.sample import KernelSample
from hil.rig.schema import Actuator

_ZERO_C_IN_K = 273.15
_TUNED_PERIOD_S = 5.0
"""The PI's gains are for this period. At a longer one they fall as the loop's dead time grows."""
_BALANCED, _FIRST_STROKE, _SECOND_STROKE, _HALF_STROKE = range(4)


def create(
    settings: SeparateSettings, actuators: Mapping[str, Actuator], period_s: float
) -> tuple[Record, Record]:
    """The constants, and the state."""
    flow, cooling = actuators["module_flow_kgps"], actuators["ac_cooling_w"]
    names = list(actuators)
    numbers = {key: value for key, value in settings if isinstance(value, float)}
    constants = record(
        **numbers,
        period_s=float(period_s),
        cell_gain=lag_gain(settings.cell_filter_s, period_s),
        detuning=min(1.0, 2 * _TUNED_PERIOD_S / (_TUNED_PERIOD_S + period_s)),
        min_flow_kgps=flow.min,
        max_flow_kgps=flow.max,
        min_cooling_w=cooling.min,
        max_cooling_w=cooling.max,
        flow_at=names.index("module_flow_kgps"),
        cooling_at=names.index("ac_cooling_w"),
        mode_at=names.index("duct_mode"),
        precooling_at=names.index("precooling"),
    )
    command = {"flow_kgps": flow.min, "cooling_w": cooling.min, "mode": 0.0, "is_precooling": 0.0}
    unknown = ("time_s", "cabin_c", "error_k", "ambient_c", "voltage_v")
    before = ("last_flow_kgps", "last_cooling_w", "was_precooling")
    derived = ("mean_c", "hottest_c", "air_c", "current_a", "cop", "most_cooling_w")
    state = record(
        **command,
        **dict.fromkeys(unknown, math.nan),
        **dict.fromkeys((*before, *derived), 0.0),
        stroke=_BALANCED,
        follows=0,
    )
    return constants, state


def lag_gain(time_constant_s: float, step_s: float) -> float:
    return -math.expm1(-step_s / time_constant_s) if time_constant_s else 1.0


@helper
def known(value: float, otherwise: float) -> float:
    return otherwise if math.isnan(value) else value


@helper
def limited(wanted: float, last: float, most_change: float, lowest: float, highest: float) -> float:
    """Equations 16 and 18: a limit on the change, and one on the range, which comes first."""
    return min(max(min(max(wanted, last - most_change), last + most_change), lowest), highest)


@helper
def believed_air_c(keys: Record, mean_c: float, air_c: float) -> float:
    """`heat_transfer_scale` makes the air seem that many times as far from the cells."""
    believed_c: float = mean_c - keys.heat_transfer_scale * (mean_c - air_c)
    return believed_c


@helper
def precooling_after(keys: Record, is_precooling: float, hottest_c: float) -> float:
    limit_c = keys.precooling_off_c if is_precooling else keys.precooling_on_c
    return 1.0 if hottest_c > limit_c else 0.0


@helper
def _switch_mode(keys: Record, state: Record, left_over_right_k: float) -> None:
    """Equation 15 and its sequences: J, U, Z, half a stroke of U, J; or the mirror image."""
    if state.stroke == _BALANCED:
        if abs(left_over_right_k) >= keys.switch_k:
            state.mode, state.stroke = U if left_over_right_k > 0 else Z, _FIRST_STROKE
        return
    favoured_over_other_k = left_over_right_k if state.mode == U else -left_over_right_k
    if state.stroke == _HALF_STROKE:
        if favoured_over_other_k <= keys.balanced_k:
            state.mode, state.stroke = J, _BALANCED
    elif favoured_over_other_k <= -keys.switch_k:
        state.mode = Z if state.mode == U else U
        state.stroke += 1


@helper
def _perceive(keys: Record, state: Record, cells_c: Floats, sample: KernelSample) -> None:
    """Take in the measurements, with a stand-in for each missing one, and set the two valves."""
    time_s, pack_c, inlet_c = sample.time_s, sample.pack_temp_c, sample.air_temp_c
    current_a, voltage_v, read_c = sample.pack_current_a, sample.pack_voltage_v, sample.measurements
    cabin_c, ambient_c = read_c[len(cells_c)], read_c[len(cells_c) + 1]
    state.follows = 0 < time_s - state.time_s < 1.5 * keys.period_s
    state.time_s, state.cabin_c = time_s, cabin_c
    state.last_flow_kgps, state.last_cooling_w = state.flow_kgps, state.cooling_w
    if time_s > 0 and not state.follows:  # Another controller, or a safe state, was in command.
        state.last_cooling_w = keys.usual_load_w
    state.was_precooling = state.is_precooling
    state.current_a, state.voltage_v = known(current_a, 0.0), known(voltage_v, state.voltage_v)
    outside_c = state.ambient_c if state.is_precooling else known(inlet_c, state.ambient_c)
    state.ambient_c = known(ambient_c, known(outside_c, keys.precooled_temp_c))

    for index in range(len(cells_c)):
        cell_c = known(read_c[index], pack_c)
        gain = keys.cell_gain if state.follows else 1.0
        cells_c[index] += gain * (cell_c - cells_c[index])
    left_c, right_c = max(cells_c[0], cells_c[1]), max(cells_c[2], cells_c[3])
    state.hottest_c = max(left_c, right_c)
    state.mean_c = (cells_c[0] + cells_c[1] + cells_c[2] + cells_c[3]) / 4
    _switch_mode(keys, state, left_c - right_c)
    state.is_precooling = precooling_after(keys, state.is_precooling, state.hottest_c)
    precooled_c = min(state.ambient_c, keys.precooled_temp_c)
    state.air_c = precooled_c if state.is_precooling else state.ambient_c

    inside_c = known(cabin_c, keys.cabin_target_c)
    lift_k = max(state.ambient_c - inside_c, 0.0) + 2 * keys.approach_k
    state.cop = keys.carnot_share * (inside_c + _ZERO_C_IN_K - keys.approach_k) / lift_k
    most_w = min(keys.max_cooling_w, keys.max_ac_power_w * state.cop)
    state.most_cooling_w = max(most_w, keys.min_cooling_w)


@helper
def _wanted_flow_kgps(keys: Record, state: Record, flow_network: network.Arrays) -> float:
    """Equation 14, with the heat of the present current."""
    air_c = believed_air_c(keys, state.mean_c, state.air_c)
    if state.mean_c - air_c < LEAST_COOLER_K:
        return 0.0
    heat_w = keys.resistance_ohm * keys.resistance_scale * state.current_a**2
    bias_k = keys.target_temp_c - state.hottest_c
    values = network.flow_inputs(bias_k, state.mean_c, air_c, heat_w)
    return network.run(flow_network, values)[0]


@helper
def _wanted_cooling_w(keys: Record, state: Record) -> float:
    """A PI in increments, which cannot wind up. Without a reading, the usual load."""
    error_k = state.cabin_c - keys.cabin_target_c
    change_k = known(error_k - state.error_k, 0.0) if state.follows else 0.0
    state.error_k = error_k
    integrated_w = keys.integral_w_per_k_s * keys.period_s * error_k
    added_w = keys.detuning * (keys.proportional_w_per_k * change_k + integrated_w)
    return known(state.last_cooling_w + added_w, keys.usual_load_w)


@helper
def law(
    keys: Record,
    state: Record,
    cells_c: Floats,
    flow_network: network.Arrays,
    sample: KernelSample,
    command: Floats,
) -> None:
    """Also leaves the command in `state`, and the four monitored cells, filtered, in `cells_c`.

    The sample's measurements are the temperatures of those cells, the cabin and the ambient air.
    """
    _perceive(keys, state, cells_c, sample)
    state.flow_kgps = limited(
        _wanted_flow_kgps(keys, state, flow_network),
        state.last_flow_kgps,
        keys.max_flow_rate_kgps_per_s * keys.period_s,
        keys.min_flow_kgps,
        keys.max_flow_kgps,
    )
    state.cooling_w = limited(
        _wanted_cooling_w(keys, state),
        state.last_cooling_w,
        keys.max_cooling_rate_w_per_s * keys.period_s,
        keys.min_cooling_w,
        state.most_cooling_w,
    )
    command[keys.flow_at], command[keys.cooling_at] = state.flow_kgps, state.cooling_w
    command[keys.mode_at], command[keys.precooling_at] = state.mode, state.is_precooling
