"""What every plant asks of its rig."""

from collections.abc import Collection

from hil.core.errors import InputError
from hil.rig.schema import Rig

_MAX_STEP_OVER_TIME_CONSTANT = 0.1


def check_actuators(own: Collection[str], rig: Rig) -> None:
    """Refuse a rig whose actuators are not the plant's.

    Raises:
        InputError: The rig's are not the plant's own.
    """
    if set(own) != set(rig.actuators):
        raise InputError(
            f"The plant's loops take {', '.join(own) or 'no command'}, but the rig's "
            f"[actuators] are {', '.join(rig.actuators)}. They must be the same."
        )


def check_step(part: str, fastest_per_s: float, step_s: float, keys: str) -> None:
    """Refuse a step that is too long for explicit Euler.

    Raises:
        InputError: The step is too long for a part whose time constant is 1 / `fastest_per_s`.
    """
    if step_s * fastest_per_s > _MAX_STEP_OVER_TIME_CONSTANT:
        raise InputError(
            f"The {part}'s fastest time constant is {1 / fastest_per_s:.2g} s, too short for a "
            f"step of {step_s:g} s. Check {keys}, or set timing.plant_step_s below a tenth of it."
        )
