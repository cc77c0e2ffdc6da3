"""The kernel of a `KernelController`, and how a sample reaches it."""

import math
import re
import struct
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cached_property, partial
from operator import itemgetter
from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from hil.core.errors import InputError, unknown
from hil.core.kernels import Floats, Records, helper
from hil.core.routines import Routine, attempt, exception_finder
from hil.rig.actuator import Actuator
from hil.rig.actuator_table import actuator_records, cooling_sign, empty_readings, places_of
from hil.rig.sample import KernelSample

_USUAL = KernelSample._fields[: KernelSample._fields.index("preview_w")]
_FIRST_NAMED = len(_USUAL)
_NO_PREVIEW = np.zeros(0)


class Wiring(NamedTuple):
    """From one array of readings to one law."""

    law: int
    actuators: Records
    places: NDArray[np.int64]
    gathered: Floats
    signs: NDArray[np.int64]


@helper
def run_law(
    wiring: Wiring, readings: Floats, command: Floats, preview_w: Floats, traffic_w: Floats
) -> int:
    """Returns as `attempt` does. What the law leaves out of the command is NaN."""
    read = wiring.gathered
    for index in range(len(read)):
        read[index] = readings[wiring.places[index]]
    for index in range(len(command)):
        wiring.signs[index] = cooling_sign(wiring.actuators[index], read[1], readings)
        command[index] = math.nan
    usual = read[0], read[1], read[2], read[3], read[4], read[5], read[6]
    sample = KernelSample(*(usual + (preview_w, traffic_w, read[_FIRST_NAMED:], wiring.signs)))  # noqa: RUF005
    return attempt(wiring.law, (sample, command))


class CompiledLaw:
    """A law, compiled for its state.

    Raises:
        InputError: It does not compile.
    """

    def __init__(
        self,
        law: Callable[..., object],
        state: tuple[Any, ...],
        actuators: Mapping[str, Actuator],
        measurements: Sequence[str],
        optional: Collection[str],
    ) -> None:
        self._actuators, self._names = actuators, (*_USUAL, *measurements)
        self._needed = [name for name in measurements if name not in optional]
        if not numba.extending.is_jitted(law):
            law = helper(law, boundscheck=True)
        floats, preview_w = np.zeros(1), np.zeros(1)
        preview_w.flags.writeable = False
        arrays = preview_w, preview_w, floats, np.zeros(1, np.int64)
        sample = KernelSample._make((*[0.0] * _FIRST_NAMED, *arrays))
        try:
            self.routine = Routine(law, *state, then=(sample, floats))
        except (numba.core.errors.NumbaError, TypeError, ValueError) as error:
            name = getattr(law, "__name__", law)
            raise InputError(f"The kernel {name} does not compile: {_cause(error)}.") from error

    def wiring(self, names: Sequence[str]) -> Wiring:
        """For readings with these names.

        Raises:
            InputError: One that the law needs is not among them.
        """
        for name in (name for name in self._needed if name not in names):
            raise unknown("measurement for the controller", name, names)
        return Wiring(
            self.routine.handle,
            actuator_records(self._actuators, names),
            places_of(self._names, names),
            np.zeros(len(self._names)),
            np.zeros(len(self._actuators), np.int64),
        )

    @cached_property
    def step(self) -> Callable[[Mapping[str, Any]], dict[str, float]]:
        """From a sample's attributes to the command."""
        media = [each.medium for each in self._actuators.values() if each.medium]
        names = tuple(dict.fromkeys((*self._names, *media)))
        readings, command = empty_readings(names), np.zeros(len(self._actuators))
        # For a few numbers `struct` is several times quicker than NumPy.
        put = partial(struct.Struct(f"{len(names)}d").pack_into, readings.data, 0)
        get = partial(struct.Struct(f"{len(command)}d").unpack, command.data)
        pick, commanded = itemgetter(*names), tuple(self._actuators)
        self._wired = Routine(
            run_law, self.wiring(names), readings, command, then=(_NO_PREVIEW,) * 2
        )
        run = self._wired.caller()
        exception_of, as_floats = exception_finder(), partial(np.ascontiguousarray, dtype=float)

        def step(values: Mapping[str, Any]) -> dict[str, float]:
            try:
                put(*pick(values))
            except KeyError:
                put(*[values.get(name, math.nan) for name in names])
            preview_w = as_floats(values.get("preview_w", _NO_PREVIEW))
            traffic_w = as_floats(values.get("traffic_preview_w", _NO_PREVIEW))
            if failure := run((preview_w, traffic_w)):
                raise exception_of(failure)
            return dict(zip(commanded, get()))  # noqa: B905

        return step


def _cause(error: Exception) -> str:
    """The first thing that Numba could not type, and its place. Its whole text fills a screen."""
    text = re.sub(r"\x1b\[[\d;]*m", "", str(error))
    if re.search("NRT required|Only accept returning of array", text):
        return "it makes an array or a list. Make those in start, and pass them as its state"
    if found := re.search(r"(too many positional arguments|missing a required argument)", text):
        return f"{found[1]}. It must take the state, then the sample and the command"
    inner = re.split(r"Failed in nopython mode pipeline \(step: [^)]*\)\s*", text)[-1]
    cause = re.sub(r"KernelSample\(.*", "KernelSample", inner.strip().splitlines()[0])
    place = re.search(r'File "(?:[^"]*[/\\])?([^"]+)", line (\d+)', inner)
    return cause.rstrip(".:")[:200] + (f" ({place[1]}, line {place[2]})" if place else "")
