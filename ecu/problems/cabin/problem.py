"""Liu's equation 19: the cost of a plan, and the cabin's state that it starts from.

A plan has, for each stage, the square root of the flow and then the cooling.
"""

import math

from ecu.circuit import drawn_current_a, open_circuit_v
from ecu.problems.cabin import network
from ecu.problems.cabin.separate import believed_air_c, known, lag_gain, limited, precooling_after
from ecu.problems.cabin.settings import MpcSettings
from hil.core.kernels import Floats, Record, helper, record

_AIR_J_PER_KG_K, _AIR_KG_PER_M3 = 1007.0, 1.16
_KW_PER_W = 0.001
_OBSERVER_SUBSTEPS = 10
_ANY_VOLTAGE_V = 400.0
_CELLS = 4


def create(settings: MpcSettings, period_s: float) -> Record:
    """The model, with the cabin's estimates and the last plan's cost."""
    stage_s = max(settings.stage_s, math.ceil(period_s))
    cabin_s = settings.cabin_j_per_k / settings.cabin_w_per_k
    substep_s = period_s / _OBSERVER_SUBSTEPS
    correction = lag_gain(settings.observer_s, period_s)
    return record(
        stage_s=stage_s,
        stream_w_per_k_kgps=settings.modules * _AIR_J_PER_KG_K,
        fan_w_per_pa_kgps=settings.modules / (_AIR_KG_PER_M3 * settings.fan_efficiency),
        stage_gain=lag_gain(cabin_s, stage_s),
        substep_gain=lag_gain(cabin_s, substep_s),
        sensor_gain=lag_gain(settings.sensor_lag_s, substep_s),
        correction=correction,
        # Both poles of the estimate's error then lie near that of `observer_s`.
        load_w_per_k=correction**2 * settings.cabin_w_per_k / lag_gain(cabin_s, period_s),
        cabin_c=settings.cabin_target_c,
        sensor_c=settings.cabin_target_c,
        load_w=settings.usual_load_w,
        ramped_w=0.0,
        cost=math.nan,
    )


@helper
def _precooling_w(
    keys: Record, model: Record, state: Record, flow_kgps: float, cooling_w: float
) -> float:
    drop_k = max(state.ambient_c - keys.precooled_temp_c, 0.0)
    taken_w: float = min(model.stream_w_per_k_kgps * flow_kgps * drop_k, cooling_w)
    return taken_w


@helper
def _settled_c(keys: Record, model: Record, cabin_cooling_w: float) -> float:
    """Equation 17's steady state. `load_w` is the sum of all loads with the cabin at its target."""
    temp_c: float = keys.cabin_target_c + (model.load_w - cabin_cooling_w) / keys.cabin_w_per_k
    return temp_c


@helper
def observe(keys: Record, model: Record, state: Record) -> None:
    """Follow the cabin and its sensor through the last period, and learn its load from the miss."""
    if not state.follows:
        model.cabin_c = model.sensor_c = known(state.cabin_c, keys.cabin_target_c)
        model.ramped_w = state.last_cooling_w
        return
    most_w = keys.max_cooling_rate_w_per_s * keys.period_s / _OBSERVER_SUBSTEPS
    for _ in range(_OBSERVER_SUBSTEPS):
        taken_w = _precooling_w(keys, model, state, state.last_flow_kgps, model.ramped_w)
        settled_c = _settled_c(keys, model, model.ramped_w - state.was_precooling * taken_w)
        model.cabin_c += model.substep_gain * (settled_c - model.cabin_c)
        model.sensor_c += model.sensor_gain * (model.cabin_c - model.sensor_c)
        model.ramped_w = limited(state.last_cooling_w, model.ramped_w, most_w, 0.0, math.inf)
    miss_k = known(state.cabin_c - model.sensor_c, 0.0)
    model.cabin_c += model.correction * miss_k
    model.sensor_c += model.correction * miss_k
    model.load_w += model.load_w_per_k * miss_k


@helper
def average_loads(model: Record, preview_w: Floats, loads_w: Floats) -> None:
    for stage in range(len(loads_w)):
        total_w = 0.0
        for second in range(stage * model.stage_s, (stage + 1) * model.stage_s):
            total_w += known(preview_w[second], 0.0)
        loads_w[stage] = total_w / model.stage_s


@helper
def _penalty(error_k: float, slack_k: float, stiffening: float) -> float:
    """A square whose weight rises past the slack: the paper's soft constraint."""
    return error_k * error_k + stiffening * max(abs(error_k) - slack_k, 0.0) ** 2


@helper
def price(
    keys: Record,
    model: Record,
    state: Record,
    cells_c: Floats,
    loads_w: Floats,
    predictor: network.Arrays,
    plan: Floats,
) -> float:
    """Move the plan within the limits, and return its cost. The duct keeps its mode."""
    resistance_ohm = keys.resistance_ohm * keys.resistance_scale
    voltage_v = known(state.voltage_v, _ANY_VOLTAGE_V)
    source_v = open_circuit_v(resistance_ohm, state.current_a, voltage_v)
    cell_2_c, cell_4_c, cell_7_c, cell_9_c = cells_c[0], cells_c[1], cells_c[2], cells_c[3]
    flow_kgps, cooling_w, is_precooling = (
        state.last_flow_kgps,
        state.last_cooling_w,
        state.is_precooling,
    )
    cabin_c, since_s, cost = model.cabin_c, keys.period_s, 0.0
    for stage in range(len(loads_w)):
        most_kgps, last_w = keys.max_flow_rate_kgps_per_s * since_s, cooling_w
        most_w, since_s = keys.max_cooling_rate_w_per_s * since_s, float(model.stage_s)
        wanted_kgps, wanted_w = max(plan[2 * stage], 0.0) ** 2, plan[2 * stage + 1]
        flow_kgps = limited(
            wanted_kgps, flow_kgps, most_kgps, keys.min_flow_kgps, keys.max_flow_kgps
        )
        cooling_w = limited(wanted_w, last_w, most_w, keys.min_cooling_w, state.most_cooling_w)
        root_flow = math.sqrt(flow_kgps)
        plan[2 * stage], plan[2 * stage + 1] = root_flow, cooling_w

        # The compressor spends the first part of the stage on its ramp.
        ramp_s = min(abs(cooling_w - last_w) / keys.max_cooling_rate_w_per_s, since_s)
        mean_w = cooling_w - (cooling_w - last_w) * ramp_s / (2 * since_s)
        taken_w, air_c = 0.0, state.ambient_c
        if is_precooling and flow_kgps > 0:
            taken_w = _precooling_w(keys, model, state, flow_kgps, mean_w)
            air_c -= taken_w / (model.stream_w_per_k_kgps * flow_kgps)
        cabin_c += model.stage_gain * (_settled_c(keys, model, mean_w - taken_w) - cabin_c)

        fan_pa_per_kgps = keys.fan_linear_pa_per_kgps + keys.fan_square_pa_per_kgps2 * flow_kgps
        fan_w = model.fan_w_per_pa_kgps * fan_pa_per_kgps * flow_kgps**2
        power_w = loads_w[stage] + fan_w + mean_w / state.cop
        heat_w = resistance_ohm * drawn_current_a(source_v, resistance_ohm, power_w) ** 2
        mean_c = (cell_2_c + cell_4_c + cell_7_c + cell_9_c) / _CELLS
        air_c = believed_air_c(keys, mean_c, air_c)
        inputs = network.predictor_inputs(mean_c, air_c, root_flow, heat_w, state.mode)
        rates_k_per_s = network.run(predictor, inputs)
        cell_2_c += since_s * rates_k_per_s[0]
        cell_4_c += since_s * rates_k_per_s[1]
        cell_7_c += since_s * rates_k_per_s[2]
        cell_9_c += since_s * rates_k_per_s[3]
        hottest_c = max(max(cell_2_c, cell_4_c), max(cell_7_c, cell_9_c))
        is_precooling = precooling_after(keys, is_precooling, hottest_c)

        pack_k, cabin_k = hottest_c - keys.target_temp_c, cabin_c - keys.cabin_target_c
        cost += keys.power_weight * (power_w * _KW_PER_W) ** 2
        cost += keys.pack_weight * _penalty(pack_k, keys.pack_slack_k, keys.stiffening)
        cost += keys.cabin_weight * _penalty(cabin_k, keys.cabin_slack_k, keys.stiffening)
    return cost
