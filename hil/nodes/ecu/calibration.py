"""The ECU's part: it checks and makes a change, and reports its controller's state."""

import contextlib
import math

from hil.bus.calibration import OBSERVER_MODULUS, CalibrationResult, as_number, as_signals, name_id
from hil.core.errors import HilError
from hil.nodes.ecu.control import Control
from hil.nodes.recorder import Recorder
from hil.rig.changes import changed, tunable

_OBSERVE_EVERY_NS = 100_000_000


class Calibration:
    def __init__(self, control: Control, recorder: Recorder) -> None:
        self._control = control
        self._recorder = recorder
        self._keys = {name_id(key): key for key in tunable(control.settings)}
        self._refused: set[tuple[int, float]] = set()
        self._observed_ns = -_OBSERVE_EVERY_NS
        self._index = -1

    def change(self, setting_id: float, mantissa: float, exponent: float) -> CalibrationResult:
        """Act on a SettingChange. One that is repeated costs nothing."""
        value = as_number({"mantissa": mantissa, "exponent": exponent})
        control, asked = self._control, (int(setting_id), value)
        if (key := self._keys.get(asked[0])) is None:
            return CalibrationResult.UNKNOWN
        if asked in self._refused:
            return CalibrationResult.REFUSED
        if (before := getattr(control.settings, key)) == value:
            return CalibrationResult.ACCEPTED
        try:
            control.retune(changed(control.settings, key, value))
        except HilError as error:
            self._refused.add(asked)
            self._recorder.event("setting_refused", f"{key} stays {before:g}. {error}")
            return CalibrationResult.REFUSED
        self._refused.clear()
        self._recorder.event(
            "setting_changed", f"{key} from {before:g} to {value:g}", key=key, value=value
        )
        return CalibrationResult.ACCEPTED

    def observe(self, step: int, time_ns: int) -> tuple[float, ...]:
        """The values of an ObserverState, if one is due: the controller's `observed` in turn."""
        controller = self._control.supervisor.controllers[0]
        if controller is None or abs(time_ns - self._observed_ns) < _OBSERVE_EVERY_NS:
            return ()
        if not (names := controller.observed):
            return ()
        self._observed_ns, self._index = time_ns, (self._index + 1) % len(names)
        value = math.nan
        with contextlib.suppress(Exception):  # It may be anybody's code, and is only for show.
            value = float(getattr(controller, names[self._index]))
        head = (each % OBSERVER_MODULUS for each in (name_id(names[self._index]), step))
        return *head, *as_signals(value).values()
