"""The emulated board on a serial cable, with a model of the dummy cell on its pins."""

import contextlib
import os
import threading
import time
from pathlib import Path

from hil.core.clock import Clock
from tests.support.arduino import AIR, CELL, COOLANT, thermistor_v
from tests.support.bench import Bench
from tests.support.cables import Terminal

HEATER_W, HEAT_CAPACITY_J_PER_K = 43.6, 440.0
STILL_W_PER_K, FAN_W_PER_K, PUMP_W_PER_K = 0.15, 0.55, 1.5
AIR_C, COOLANT_C = 23.0, 20.0
STEP_NS = 10_000_000


class DummyCell:
    """`forced_v` overrides pins. `to_host` and `to_board` turn bytes into those that arrive."""

    def __init__(self, arduino, temp_c=25.0, cable=Terminal):
        self._make_cable = cable
        self.arduino = arduino
        self.temp_c = temp_c
        self.heater_j = 0.0
        self.forced_v = {}
        self.to_host = self.to_board = lambda data: data
        self.port = str(Path("board").absolute())
        self.now_ns = self._done_ns = 0
        self.clock = Clock(lambda: self.now_ns, self.sleep)
        self.plug_in()

    def plug_in(self):
        self._cable = self._make_cable(self.port)

    def unplug(self):
        """The board keeps its power, as on a supply of its own."""
        cable, self._cable = self._cable, None
        if cable is not None:
            cable.unplug()

    def sleep(self, duration_s):
        self.run_until(self.now_ns + round(duration_s * 1e9))

    def run_until(self, time_ns):
        self.now_ns = time_ns
        while self._done_ns + STEP_NS <= time_ns:
            self._done_ns += STEP_NS
            self._step(STEP_NS / 1e9)

    @contextlib.contextmanager
    def on_the_wall_clock(self):
        stop = threading.Event()

        def keep_up():
            origin_ns = time.monotonic_ns() - self.now_ns
            while not stop.wait(STEP_NS / 1e9):
                self.run_until(time.monotonic_ns() - origin_ns)

        thread = threading.Thread(target=keep_up)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()

    def _step(self, step_s):
        temps_c = {CELL: self.temp_c, AIR: AIR_C, COOLANT: COOLANT_C}
        for pin, pin_v in (
            {p: thermistor_v(c) for p, c in temps_c.items()} | self.forced_v
        ).items():
            self.arduino.set_input(pin, pin_v)
        with contextlib.suppress(BlockingIOError, AttributeError):
            self.arduino.write(self.to_board(os.read(self._cable.descriptor, 4096)))
        self.arduino.run(step_s)
        if sent := self.arduino.read():
            with contextlib.suppress(BlockingIOError, AttributeError):  # No reader, or no cable.
                os.write(self._cable.descriptor, self.to_host(sent))

        heater, fan, pump = ((duty or 0) / 255 for duty in self.arduino.duties)
        lost_w = (STILL_W_PER_K + FAN_W_PER_K * fan) * (self.temp_c - AIR_C)
        lost_w += PUMP_W_PER_K * pump * (self.temp_c - COOLANT_C)
        self.heater_j += HEATER_W * heater * step_s
        self.temp_c += (HEATER_W * heater - lost_w) * step_s / HEAT_CAPACITY_J_PER_K


class CellBench(Bench):
    """Both nodes and the cell on one simulated clock. `script` maps a step to what then happens."""

    def __init__(self, rig, cell, script):
        self.cell = cell
        self.pins = {}
        """The duties at the board's pins as each step was sent."""
        self._script = dict(script)
        super().__init__(rig)

    def _advance_to(self, time_ns):
        before_ns = self.now_ns
        super()._advance_to(time_ns)
        self.cell.sleep((self.now_ns - before_ns) / 1e9)
        if self.step not in self.pins:
            self.pins[self.step] = self.cell.arduino.duties
            self._script.get(self.step, lambda: None)()
