"""What stands behind each node's protocol: the plant's model and the ECU's controller."""

import contextlib
import math
from functools import partial
from typing import Any

import numpy as np

from hil import plugins
from hil.bus import protocol
from hil.bus.preview import PreviewWindow
from hil.bus.protocol import Protocol, State
from hil.controller import Sample
from hil.cycles.catalog import load_cycle
from hil.errors import HilError, InputError, Note, describe
from hil.realtime.clock import Clock
from hil.rig.schema import MAX_STEPS, Rig

Decision = tuple[State, dict[str, float], int | None]
"""The state, the command, and the solve time in ns if the controller ran."""

_WARM_UP_VALUE = 30.0


class Simulation:
    """A rig's plant, and the shape of its run.

    Raises:
        InputError: The plant's settings or its cycle cannot be used.
    """

    def __init__(self, rig: Rig) -> None:
        cycle, timing = load_cycle(rig.run.cycle), rig.timing
        self.steps = rig.steps(cycle.duration_s)
        if self.steps > MAX_STEPS:
            raise InputError(f"run.duration_s gives more than the limit of {MAX_STEPS:,} steps.")
        kind = plugins.plant(rig.plant["model"])
        self.model = kind(kind.Settings.model_validate(rig.plant_table), rig, cycle)
        self.before = timing.plant_steps(timing.delay_ns)
        """The plant's steps from a sample until its command takes effect."""
        self.after = timing.plant_steps(timing.period_ns) - self.before
        """And from then until the next sample."""
        self._actuators = rig.actuators

    def outline(self) -> dict[str, Any]:
        columns = ["time_s", *self.model.signal_names, "measured_temp_c", *self._actuators]
        return {"steps": self.steps, "columns": [*columns, "plant_state", "ecu_state"]}

    def final_signals(self) -> dict[str, float]:
        return dict(zip(self.model.signal_names, self.model.sample()[0], strict=True))


class Control:
    """A rig's controller under its supervisor, compiled, and the sample that it reads.

    Raises:
        InputError: The controller does not start.
    """

    def __init__(self, rig: Rig, messages: Protocol, note: Note, clock: Clock) -> None:
        kind = plugins.controller(rig.controller_name)
        settings = kind.Settings.model_validate(rig.controller_table)
        make = partial(kind, settings, rig.actuators, rig.timing.control_period_s)
        try:
            spare = make()
            supervisor = plugins.supervisor()(make, rig.actuators, note, clock.now_ns)
        except HilError:
            raise
        except Exception as error:
            name = plugins.short_name(rig.controller_name)
            raise InputError(
                f"The controller {name} failed to start: {describe(error)}."
            ) from error
        if not (
            isinstance(spare.preview_s, int | float)
            and 0 <= spare.preview_s <= protocol.MAX_PREVIEW_S
        ):
            raise InputError(
                f"A controller's preview_s must be from 0 to {protocol.MAX_PREVIEW_S}."
            )
        self.preview = PreviewWindow(math.ceil(spare.preview_s))
        signals = protocol.payload(*messages.measurements)
        others = {"time_s": 0.0, "preview_w": self.preview.load_w}

        # Step the spare, so that nothing is compiled or imported in the run. The values are made
        # up: if the controller fails on real ones too, the supervisor will say so.
        made_up = {each.name: min(_WARM_UP_VALUE, float(each.maximum or 0)) for each in signals}
        with contextlib.suppress(Exception, SystemExit), np.errstate(all="ignore"):
            spare.step(Sample(**made_up, **others))

        sample = Sample(**{each.name: math.nan for each in signals}, **others)
        self.values: dict[str, Any] = vars(sample)
        """The sample's attributes."""
        self.decide: partial[Decision] = partial(supervisor.decide, sample)
        """Takes whether every measurement came in this step."""
