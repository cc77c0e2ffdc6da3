"""Quiet steps of a plant that shows its `Machinery`, many in one call and without Python.

It is `Simulation.play` and its rows over again, for that one case. The tests hold the two equal.
"""

import math
from typing import NamedTuple

import numpy as np

from hil.bus.protocol import STEP_MODULUS
from hil.core import libc
from hil.core.clock import NS_PER_S, Clock
from hil.core.kernels import Floats, Record, Records, helper, record, record_type
from hil.core.libc import CLOCK_MONOTONIC, Words
from hil.core.routines import Routine, call
from hil.nodes.plant.quiet_link import MOST_STEPS, QuietLink
from hil.nodes.plant.simulation import Simulation
from hil.rig.plant import Machinery
from hil.rig.schema import Rig
from hil.rig.sensor import rounded

_rounded = helper(rounded)
_SOURCE = record_type(reading="i8", value="i8", sensor="i8", resolution="f8")
_DRIVE = record_type(command="i8", lowest="f8", highest="f8")
_NO_SENSOR = -1


class _Parts(NamedTuple):
    own: Record
    values: Floats
    commands: Floats
    sources: Records
    drives: Records
    noise: Floats
    readings: Floats
    answer: Floats
    shown: Words
    """The places of the readings that have a column."""
    totals: Words
    rows: Floats


@helper
def _play(parts: _Parts, most_steps: int, until_ns: int) -> None:
    """It stops early at that time, when a log is full, or at a signal that is not finite."""
    own, values, has_room = parts.own, parts.values, True
    while has_room and own.done < most_steps and _are_finite(values, own.signals):
        step, row = own.first_step + own.done, parts.rows[own.done]
        _sample(parts, step, row)
        has_room = call(own.exchange, step) != 0 and call(own.clock, CLOCK_MONOTONIC) < until_ns
        call(own.advance, own.before)
        _apply(parts, row)
        call(own.follow_up, step + 1)
        call(own.advance, own.after)
        is_sound, first = _are_finite(values, own.signals), len(row) - len(parts.totals)
        for index in range(len(parts.totals)):
            growth = values[parts.totals[index]] - row[1 + parts.totals[index]]
            row[first + index] = growth * own.steps_per_h if is_sound else math.nan
        own.done += 1


@helper
def _are_finite(values: Floats, count: int) -> bool:
    are_finite = True
    for index in range(count):
        are_finite &= math.isfinite(values[index])
    return are_finite


@helper
def _sample(parts: _Parts, step: int, row: Floats) -> None:
    own, readings = parts.own, parts.readings
    for index in range(len(parts.sources)):
        source = parts.sources[index]
        value = parts.values[source.value]
        if source.sensor != _NO_SENSOR:
            value = _rounded(value + parts.noise[source.sensor, own.done], source.resolution)
        readings[source.reading] = value
    readings[own.step_at] = step % STEP_MODULUS
    row[0] = step * own.period_ns / NS_PER_S
    for index in range(own.signals):
        row[1 + index] = parts.values[index]
    for index in range(len(parts.shown)):
        row[1 + own.signals + index] = readings[parts.shown[index]]


@helper
def _apply(parts: _Parts, row: Floats) -> None:
    first, count = 1 + parts.own.signals + len(parts.shown), len(parts.drives)
    for index in range(count):
        drive = parts.drives[index]
        row[first + index] = min(max(parts.answer[index], drive.lowest), drive.highest)
        parts.commands[drive.command] = row[first + index]
    first += count
    row[first], row[first + 1], row[first + 2] = 0, parts.answer[count], 1


class QuietSteps:
    def __init__(
        self, rig: Rig, simulation: Simulation, machinery: Machinery, link: QuietLink
    ) -> None:
        self._simulation, self._link, self._machinery = simulation, link, machinery
        self._clock = libc.clock_routine(Clock())
        signals, names, rows = simulation.plant.names, link.names, simulation.rows
        sensed = {name: each for name, each in machinery.sensors.items() if name in names}
        self._sensors = [sensor for sensor, _ in sensed.values()]
        sources = [
            (names.index(name), place, index, sensor.resolution)
            for index, (name, (sensor, place)) in enumerate(sensed.items())
        ]
        copied = set(signals) - sensed.keys() - machinery.constants.keys()
        sources += [(names.index(n), signals.index(n), _NO_SENSOR, 0) for n in names if n in copied]
        constants = {"plant_state": 0, **machinery.constants}
        self._constants = [constants.get(name, math.nan) for name in names]
        drives = [(machinery.actuators.index(n), a.min, a.max) for n, a in rig.actuators.items()]
        self._own = record(
            period_ns=rig.timing.period_ns,
            before=simulation.before,
            after=simulation.after,
            steps_per_h=rows.steps_per_h,
            signals=len(signals),
            step_at=names.index("step"),
            exchange=link.exchanging.handle,
            follow_up=link.following_up.handle,
            advance=machinery.advance.handle,
            clock=self._clock.handle,
            first_step=0,
            done=0,
        )
        self._parts = _Parts(
            *(self._own, machinery.values, machinery.commands),
            *(np.array(sources, _SOURCE), np.array(drives, _DRIVE)),
            *(np.zeros((len(self._sensors), MOST_STEPS)), link.readings, link.answer),
            np.array([names.index(each) for each in ("pack_temp_c", *rig.measurements)], np.int64),
            np.array(rows.totals, np.int64),
            np.zeros((MOST_STEPS, len(rows.columns))),
        )
        self._routine = Routine(_play, self._parts, then=(0, 0), nogil=True)
        self._play = self._routine.caller()

    def play(self, end: int, until_ns: int) -> None:
        """From the simulation's next step towards `end`, as far as one batch goes."""
        simulation, link, own, parts = self._simulation, self._link, self._own, self._parts
        simulation.finish_row()
        count = min(end - simulation.steps_done, MOST_STEPS)
        for noise, sensor in zip(parts.noise, self._sensors, strict=True):
            noise[:count] = sensor.noise_ahead(count)
        link.readings[:] = self._constants
        own["first_step"] = simulation.steps_done
        link.own["forecast"], link.own["traffic_forecast"] = (
            each.handle for each in self._machinery.forecasts
        )
        try:
            self._play((count, until_ns))
        finally:
            self.hand_back()

    def hand_back(self) -> None:
        """The steps that are done. The watchdog calls it too, on top of a kernel that hangs."""
        done, self._own["done"] = int(self._own["done"]), 0
        self._link.own["forecast"] = self._link.own["traffic_forecast"] = 0
        for sensor in self._sensors:
            sensor.skip(done)
        self._simulation.adopt(self._parts.rows[:done])
