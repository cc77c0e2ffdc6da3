"""The kernel of a `KernelController`, and how a sample reaches it."""

import math
import re
import struct
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cached_property, partial
from operator import itemgetter
from pathlib import PurePath
from types import FunctionType
from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from hil.core.errors import InputError, unknown
from hil.core.kernels import Floats, Records, helper
from hil.core.routines import Routine, attempt, exception_finder
from hil.rig.actuator import Actuator
from hil.rig.actuator_table import actuator_records, cooling_sign, empty_readings, places_of
from hil.rig.sample import KernelSample, Sample

_USUAL = KernelSample._fields[: KernelSample._fields.index("preview_w")]
_FIRST_NAMED = len(_USUAL)
_NO_PREVIEW = np.zeros(0)
_REFUSALS = numba.core.errors.NumbaError, numba.core.errors.UnsupportedBytecodeError
_CURES = {
    "NRT required|Only accept returning of array": (
        "it makes or returns an array, a list or a string. Make arrays in start and pass them as "
        "its state, and give an exception only a constant text"
    ),
    "Cannot cast .* to int64: ": "it returns something. Set the elements of the command instead",
    "too many positional arguments|missing a required argument": (
        "its arguments must be the state, then the sample and the command"
    ),
    r">>> setitem\(readonly": "it writes to an array that is read-only, as the previews are",
}
"""By what Numba says."""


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
        if isinstance(measurements, str) or isinstance(optional, str):
            raise InputError("use_kernel takes measurements and optional as lists of names.")
        for name in (name for name in optional if name not in measurements):
            raise InputError(f"use_kernel has {name} as optional. Name it in measurements too.")
        self._actuators, self._names = actuators, (*_USUAL, *measurements)
        self._needed = [name for name in measurements if name not in optional]
        law = _as_helper(law)
        floats, preview_w = np.zeros(1), np.zeros(1)
        preview_w.flags.writeable = False
        arrays = preview_w, preview_w, floats, np.zeros(1, np.int64)
        sample = KernelSample._make((*[0.0] * _FIRST_NAMED, *arrays))
        try:
            self.routine = Routine(law, *state, then=(sample, floats))
        except (*_REFUSALS, TypeError, ValueError, OverflowError, NotImplementedError) as error:
            cause = _cause(error)
            raise InputError(f"The kernel {law.__name__} does not compile: {cause}.") from error

    def wiring(self, names: Sequence[str]) -> Wiring:
        """For readings with these names.

        Raises:
            InputError: One that the law needs is not among them.
        """
        _check_given(self._needed, names)
        return Wiring(
            self.routine.handle,
            actuator_records(self._actuators, names),
            places_of(self._names, names),
            np.zeros(len(self._names)),
            np.zeros(len(self._actuators), np.int64),
        )

    @cached_property
    def step(self) -> Callable[[Sample], dict[str, float]]:
        """For Python. It does not refer to this object, as the ECU collects no cycles."""
        media = [each.medium for each in self._actuators.values() if each.medium]
        names = tuple(dict.fromkeys((*self._names, *media)))
        readings, command = empty_readings(names), np.zeros(len(self._actuators))
        # For a few numbers `struct` is several times quicker than NumPy.
        put = partial(struct.Struct(f"{len(names)}d").pack_into, readings.data, 0)
        pick, commanded = itemgetter(*names), tuple(self._actuators)
        self._wired = Routine(
            run_law, self.wiring(names), readings, command, then=(_NO_PREVIEW,) * 2
        )
        run = self._wired.caller()
        exception_of, needed = exception_finder(), self._needed
        previews: tuple[Floats, Floats] = _NO_PREVIEW, _NO_PREVIEW
        only, view = commanded[0] if len(commanded) == 1 else None, command.data

        def step(sample: Sample) -> dict[str, float]:
            nonlocal previews
            values = sample.__dict__
            try:
                put(*pick(values))
            except KeyError:
                _check_given(needed, values)
                put(*[values.get(name, math.nan) for name in names])
            preview_w = values.get("preview_w", _NO_PREVIEW)
            traffic_w = values.get("traffic_preview_w", _NO_PREVIEW)
            if preview_w is not previews[0] or traffic_w is not previews[1]:
                previews = _as_preview(preview_w), _as_preview(traffic_w)
            if failure := run(previews):
                raise exception_of(failure)
            return {only: view[0]} if only else dict(zip(commanded, view.tolist()))  # noqa: B905

        return step


def _as_helper(law: Any) -> Any:
    """A function under `numba.njit` is compiled anew, as by itself it would check no index."""
    options = getattr(law, "targetoptions", {})
    function = law.py_func if numba.extending.is_jitted(law) else law
    cure = "Define it outside the class, and pass what it needs as its state."
    if not isinstance(function, FunctionType):
        raise InputError(f"use_kernel takes a function, not a {type(law).__name__}. {cure}")
    if ".start.<locals>." in function.__qualname__:
        raise InputError(f"A law within start would be compiled again for each restart. {cure}")
    is_checked = options.get("boundscheck") is not False
    return helper(function, boundscheck=is_checked, fastmath=options.get("fastmath", False))


def _check_given(needed: Sequence[str], names: Collection[str]) -> None:
    for name in needed:
        if name not in names:
            raise unknown("measurement for the controller", name, names)


def _as_preview(load_w: Any) -> Floats:
    """The same object, if the machine code can take it."""
    array = np.ascontiguousarray(load_w, float)
    if array.ndim != 1:
        raise ValueError("a preview must have one number for each second")
    return array


def _cause(error: Exception) -> str:
    """The first thing that Numba could not type, and its place. Its whole text fills a screen."""
    text = re.sub(r"\x1b\[[\d;]*m", "", str(error))
    inner = re.split(r"Failed in nopython mode pipeline \(step: [^)]*\)\s*", text)[-1]
    cause = re.sub(r"KernelSample\(.*", "KernelSample", inner.strip().partition("\n")[0])
    if call := re.search(r"found for signature:\s*>>> (.*)", inner):
        cause = "Numba has no " + re.sub(r"KernelSample\(.*", "KernelSample, ...)", call[1])
    cause = next((cure for said, cure in _CURES.items() if re.search(said, text)), cause)
    places = [
        f" ({PurePath(file).name}, line {line})"
        for file, line in re.findall(r'File "([^"]+)", line (\d+)', text)
        if not {"numba", "routines.py"} & set(PurePath(file).parts)
    ]
    return cause.rstrip(".:")[:200] + "".join(places[:1])
