"""Newton's linear algebra for one temperature, moved by a chain of stages with one input each.

A problem's own sweeps fill in each stage's gradients and curvatures. From those come the Hessian's
products and its preconditioner, in time that grows with the number of stages.
"""

from hil.core.kernels import Floats, Record, Records, helper, records

_LEAST_CURVATURE = 1e-12


def stage_records(count: int, *own: str) -> Records:
    """What the sweeps keep for each stage. Temperatures are those at its end."""
    return records(
        count,
        *("heating_k_per_s", "input", "temp_c", "excess_k"),
        "weight_s",  # For how long its ℓ counts.
        *own,
        *("cooling", "cooling_gradient", "cooling_curvature"),  # g, and its derivatives.
        *("loss_gradient", "loss_curvature"),  # h·ℓ' and h·ℓ''
        *("by_temp", "by_input"),  # Derivatives of T' over T and over the input.
        *("gradient", "input_curvature", "mixed_curvature"),
        *("is_free", "per_pivot", "feedback"),
        *("accepted", "temp_change_k"),
    )


@helper
def hessian_times(intervals: Records, direction: Floats, out: Floats) -> None:
    """The exact Hessian over the free inputs, times a direction that is zero elsewhere."""
    change_k = 0.0
    for index in range(len(intervals)):
        each = intervals[index]
        out[index] = each.input_curvature * direction[index] + each.mixed_curvature * change_k
        change_k = each.by_temp * change_k + each.by_input * direction[index]
        each.temp_change_k = change_k
    costate = 0.0
    for index in range(len(intervals) - 1, -1, -1):
        each = intervals[index]
        costate += each.loss_curvature * each.temp_change_k
        out[index] = each.is_free * (out[index] + each.by_input * costate)
        costate = each.by_temp * costate + each.mixed_curvature * direction[index]


@helper
def factor_preconditioner(problem: Record, intervals: Records) -> None:
    """Factor the Hessian's positive definite part over the free inputs, by a Riccati sweep."""
    least_curvature = problem.least_curvature + _LEAST_CURVATURE
    to_go = 0.0
    for index in range(len(intervals) - 1, -1, -1):
        each = intervals[index]
        to_go += max(each.loss_curvature, 0.0)
        pivot = max(each.input_curvature, least_curvature) + each.by_input**2 * to_go
        each.per_pivot = each.is_free / pivot
        coupling = each.by_temp * each.by_input * to_go
        each.feedback = coupling * each.per_pivot
        to_go = each.by_temp**2 * to_go - each.feedback * coupling


@helper
def precondition(intervals: Records, vector: Floats, out: Floats) -> None:
    """Solve with that factor. `out` may be `vector`."""
    pull = 0.0
    for index in range(len(intervals) - 1, -1, -1):
        each = intervals[index]
        rest = vector[index] - each.by_input * pull
        out[index] = rest * each.per_pivot
        pull = each.by_temp * pull + each.feedback * rest
    change_k = 0.0
    for index in range(len(intervals)):
        each = intervals[index]
        out[index] -= each.feedback * change_k
        change_k = each.by_temp * change_k + each.by_input * out[index]
