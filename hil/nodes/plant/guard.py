"""A plant that may be anybody's code: its signals are finite floats, or the run ends."""

import contextlib
import inspect
import math
import struct
import weakref
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from hil.bus.codec import picker
from hil.bus.protocol import payload
from hil.core.errors import HilError, InputError, RunError, describe, nearest
from hil.core.settings import validate
from hil.rig import plugins
from hil.rig.cycles.cycle import Cycle
from hil.rig.messages import protocol_of
from hil.rig.plant import Plant
from hil.rig.schema import Rig
from hil.rig.sensor import Sensor
from hil.rig.signals import bad_name

Values = dict[str, float]


class GuardedPlant:
    """A new instance of a rig's plant. A failure of it is a `RunError` with its file and line.

    Raises:
        InputError: It does not start, or its first signals break the contract.
    """

    def __init__(self, rig: Rig, cycle: Cycle) -> None:
        self._kind = kind = plugins.plant(rig.plant["model"])
        self.name = plugins.short_name(rig.plant["model"])
        self.failure: RunError | None = None
        self._steps_done, self._step_s = 0, rig.timing.step_s
        self._measured = [each.name for each in payload(*protocol_of(rig).measurements)]
        self._absent = dict.fromkeys(self._measured - rig.measurements.keys(), math.nan)
        self._read: Mapping[str, float] = {}
        self._pick_readings = _picker(self._measured)
        try:
            settings = validate(kind.Settings, rig.plant_table, "plant", {})
            self.model: Plant = kind(settings, rig, cycle)
        except HilError:
            raise
        except (Exception, SystemExit) as error:
            raise self._no_start(error) from error
        # If the run is refused before it begins, nobody is left to call `close`.
        self._closer = weakref.finalize(self, _close_quietly, self.model)
        try:
            self._sensor = Sensor(self.model)
            first = self.model.signals()
        except (Exception, SystemExit) as error:
            self._closer()
            raise self._no_start(error) from error
        if reason := _bad_signals(first):
            self._closer()
            raise InputError(f"The plant {self.name} {reason} ({self.place('signals')}).")
        self.names = tuple(first)
        """Of its signals, in the order of their columns."""
        self._given, self._pick_signals = first, _picker(self.names)

    def call(self, method: Callable[..., Any], *arguments: Any) -> Any:
        """One of the model's methods."""
        try:
            return method(*arguments)
        except (Exception, SystemExit) as error:
            raise self._raised(error) from error

    def advance(self, steps: int) -> None:
        try:
            self.model.advance(steps)
        except (Exception, SystemExit) as error:
            raise self._raised(error) from error
        self.count(steps)

    def count(self, steps: int) -> None:
        """It has advanced by so many."""
        self._steps_done += steps
        self.model.time_s = self._steps_done * self._step_s

    def read(self) -> tuple[float, ...]:
        """The true values now, in the order of `names`."""
        if self.failure is not None:  # Its state is not to be trusted.
            raise self.failure
        self._given = given = self.call(self.model.signals)
        try:
            values = self._pick_signals(given)
            is_finite = math.isfinite(sum(values)) or all(map(math.isfinite, values))
            if is_finite and len(given) == len(values):
                return values
        except (LookupError, TypeError, struct.error):
            pass
        reason = _bad_signals(given) or "does not give the same names in each call of signals"
        mover = "step" if self._kind.advance is Plant.advance else "advance"
        places = f"({self.place('signals')}), after {mover} ({self.place(mover)})"
        raise self._fail(f"it {reason} {places}")

    def signals(self) -> Values:
        """The same by name."""
        return dict(zip(self.names, self.read(), strict=True))

    def measure(self) -> Values:
        """What is sent of the signals last read. A measurement that it lacks is not available."""
        self._read = read = self.call(self.model.measure, self._given)
        try:
            given = {**self._absent, **self._given, **read}
            if "pack_temp_c" not in read:
                given["pack_temp_c"] = self._sensor.read(float(given["pack_temp_c"]))
            return dict(zip(self._measured, self._pick_readings(given)))  # noqa: B905
        except KeyError as error:
            name = error.args[0]
            guess = nearest(name, given)
            raise self._fail(
                f"the rig measures {name}, but neither signals ({self.place('signals')}) nor "
                f"measure gives it{f'. The nearest name there is {guess}' if guess else ''}"
            ) from None
        except (TypeError, struct.error):
            wanted = f"measure must return a dict of numbers ({self.place('measure')})"
            raise self._fail(f"{wanted}, and returned {read!r:.80}") from None

    @property
    def unsent(self) -> list[str]:
        """The names that `measure` last gave, and that none of the rig's messages carries."""
        return [name for name in self._read if name not in self._measured]

    def close(self) -> None:
        """May be called again. Only the plant's first failure is told of."""
        if self.failure is not None:
            self._closer()
        elif self._closer.detach():
            self.call(self.model.close)

    def place(self, method: str) -> str:
        """Where a method of the plant is written."""
        function = inspect.unwrap(getattr(self._kind, method))
        code = getattr(getattr(function, "py_func", function), "__code__", None)
        return f"{Path(code.co_filename).name}, line {code.co_firstlineno}" if code else method

    def _describe(self, error: BaseException) -> str:
        methods = (each for kind in self._kind.__mro__ for each in vars(kind).values())
        return describe(
            error, {each.__code__.co_filename for each in filter(inspect.isfunction, methods)}
        )

    def _no_start(self, error: BaseException) -> InputError:
        return InputError(f"The plant {self.name} failed to start: {self._describe(error)}.")

    def _raised(self, error: BaseException) -> RunError:
        """Hardware raises a sentence of its own."""
        if isinstance(error, RunError):
            return RunError(str(error))
        return self._fail(self._describe(error))

    def _fail(self, cause: str) -> RunError:
        time_s = self.model.time_s
        error = RunError(f"The plant {self.name} failed at {time_s:.10g} s: {cause}.")
        self.failure = self.failure or error
        return error


def _close_quietly(model: Plant) -> None:
    with contextlib.suppress(Exception, SystemExit):
        model.close()


def _picker(names: Sequence[str]) -> Callable[[Mapping[str, Any]], tuple[float, ...]]:
    """A quick way to these entries as plain floats, whichever kind of number each is."""
    doubles, pick = struct.Struct(f"{len(names)}d"), picker(names)
    return lambda values: doubles.unpack(doubles.pack(*pick(values)))


def _bad_signals(signals: object) -> str | None:
    """How they break the contract, as the rest of a sentence about the plant."""
    if not isinstance(signals, Mapping):
        return f"must return a dict from signals, and returned {signals!r:.80}"
    if reason := bad_name(signals):
        return f"needs another name for a signal: {reason}"
    if "pack_temp_c" not in signals:
        return "has no signal pack_temp_c, which the safe states and the KPIs need"
    for name, value in signals.items():
        if not _is_finite(value):
            return f"gives {name} = {value!s:.80}, which is not a finite number"
    return None


def _is_finite(value: Any) -> bool:
    try:
        return not getattr(value, "shape", ()) and math.isfinite(value)
    except (TypeError, OverflowError):
        return False
