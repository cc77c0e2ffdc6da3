"""The compiled steps of `economic-mpc` and `two-layer`."""

import math

from ecu.observers import pack_state
from ecu.problems.chiller_mpc import Arrays, solve
from ecu.problems.chiller_problem import SOC, TEMP
from hil.core.kernels import Floats, Record, Records, helper, record
from hil.rig.sample import KernelSample

_ROUNDING_S = 1e-6
_SCHEDULER, _PILOT = range(2)


@helper
def single_layer(
    pack: Record, is_exact: bool, layer: Arrays, sample: KernelSample, command: Floats
) -> None:
    pack_state.update(pack, sample)
    load_w = sample.preview_w if is_exact else sample.traffic_preview_w
    command[0] = pack.chiller_w = solve(layer, load_w, pack.temp_c, pack.soc, pack.source_v, 0.0)


def schedule_record(*, ioch: bool, use_headroom: bool) -> Record:
    """When the scheduler last planned, and the room that its plan left below the upper limit."""
    return record(ioch=ioch, use_headroom=use_headroom, made_s=-math.inf, headroom_k=0.0)


@helper
def _hottest_c(points: Records) -> float:
    """NaN if any is."""
    hottest_c = -math.inf
    for index in range(TEMP, len(points), 2):
        if points[index].value > hottest_c or math.isnan(points[index].value):
            hottest_c = points[index].value
    return hottest_c


@helper
def _set_targets(schedule: Record, scheduler: Arrays, pilot: Arrays, time_s: float) -> None:
    """Within each of the scheduler's steps, the target is where that step ends."""
    (slow, slow_stages, planned, _), (quick, stages, points, _) = scheduler, pilot
    for index in range(len(stages)):
        end_s = quick.step_s * (index + 1) - _ROUNDING_S
        within = (time_s - schedule.made_s + end_s) // slow.step_s
        step = int(min(max(0.0, within), len(slow_stages) - 1.0))
        points[2 * index + TEMP].target = planned[2 * step + TEMP].value + schedule.headroom_k
        points[2 * index + SOC].target = planned[2 * step + SOC].value


@helper
def two_layers(
    pack: Record,
    is_exact: bool,
    scheduler: Arrays,
    pilot: Arrays,
    schedule: Record,
    sample: KernelSample,
    command: Floats,
) -> None:
    problem, _, planned, _ = scheduler
    goes_on = pack_state.update(pack, sample)
    is_due = not goes_on or sample.time_s - schedule.made_s > problem.step_s - _ROUNDING_S
    power_w = 0.0
    # A loop, as a second call would compile the solver twice.
    for turn in range(_SCHEDULER if is_due else _PILOT, _PILOT + 1):
        if turn == _SCHEDULER:
            layer, load_w = scheduler, sample.preview_w if is_exact else sample.traffic_preview_w
            # The δ of equation 16.
            excess_k = max(pack.temp_c - problem.max_temp_c, 0.0) if schedule.ioch else 0.0
        else:
            layer, load_w, excess_k = pilot, sample.preview_w, 0.0
            _set_targets(schedule, scheduler, pilot, sample.time_s)
        power_w = solve(layer, load_w, pack.temp_c, pack.soc, pack.source_v, excess_k)
        if turn == _SCHEDULER:
            schedule.made_s = sample.time_s
            if schedule.use_headroom:
                schedule.headroom_k = max(problem.max_temp_c - excess_k - _hottest_c(planned), 0.0)
    # A cold pack makes more heat than the model's, and tracking the plan would take that away.
    command[0] = pack.chiller_w = problem.least_w if pack.temp_c < problem.min_temp_c else power_w
