"""The plant alone, under commands that come from no controller."""

from collections.abc import Callable, Sequence

from hil.launch.trial import Trial, as_columns
from hil.nodes.ecu.control import Simulation
from hil.results import summary
from hil.rig.schema import Rig


def play(rig: Rig, policy: Callable[[int, float], Sequence[float]], hold_steps: int) -> Trial:
    """Every `hold_steps`, the policy gets the count of its calls and the true temperature.

    It gives a value for each actuator, which acts one actuation delay later, as a command does.
    """
    simulation, names, period_s = Simulation(rig), list(rig.actuators), rig.timing.control_period_s
    model, rows = simulation.model, []
    where = model.signal_names.index("pack_temp_c")
    for step in range(simulation.steps):
        signals, sensed = model.sample()
        stage, into = divmod(step, hold_steps)
        model.advance(simulation.before)
        if not into:
            command = policy(stage, signals[where])
            model.apply(dict(zip(names, command, strict=True)))
        model.advance(simulation.after)
        rows.append((step * period_s, *signals, *command, sensed["air_temp_c"]))
    columns = as_columns(["time_s", *model.signal_names, *names, "air_temp_c"], rows)
    return Trial(summary.kpis(columns, simulation.final_signals(), rig), columns, {}, {})
