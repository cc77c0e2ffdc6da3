"""Times several solvers on the same problems, taken from a closed loop."""

import contextlib
import copy
import ctypes
import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from hil import KernelController
from hil.core.routines import Routine, exception_finder
from hil.nodes.ecu.control import controller_maker
from hil.rig import plugins
from hil.rig.actuator_table import empty_readings
from hil.rig.compiled_law import run_law
from hil.rig.controller import Controller
from hil.rig.sample import Sample
from hil.rig.schema import Rig
from hil.tools.bench.findings import make_rig, scratch_run

_BLOCK = 50


@dataclass(frozen=True)
class Contestant:
    """Only the call that `prepare` returns is timed."""

    prepare: Callable[[int], Callable[[], Any]]
    """Takes the index of a problem."""
    answer: Callable[[Any], Any]
    """Takes what the call returned, and gives what is compared between contestants."""


def controller_of(rig: Rig) -> Any:
    """A new instance of the rig's controller."""
    return controller_maker(rig, rig.controller_name, rig.controller_table)()


def stepping(
    step: Callable[[Sample], Any], samples: Sequence[Sample], answer: Callable[[Any], Any]
) -> Contestant:
    """A controller's step, given each problem in one reused sample, as the ECU node gives it."""
    sample = copy.deepcopy(samples[0])
    call = partial(step, sample)
    windows = {"preview_w": sample.preview_w, "traffic_preview_w": sample.traffic_preview_w}

    def prepare(index: int) -> Callable[[], Any]:
        for name, window in windows.items():
            window[:] = getattr(samples[index], name)
        vars(sample).update(vars(samples[index]), **windows)
        return call

    return Contestant(prepare, answer)


def controlling(
    controller: Any, samples: Sequence[Sample], answer: Callable[[Any], Any]
) -> Contestant:
    """What the ECU calls: a controller's kernel on readings that are in place, or else its step."""
    if type(controller).step is not KernelController.step:
        return stepping(controller.step, samples, answer)
    first = samples[0]
    names = [name for name, value in vars(first).items() if np.isscalar(value)]
    readings, command = empty_readings(names), np.zeros(len(controller.actuators))
    preview_w, traffic_w = np.array(first.preview_w), np.array(first.traffic_preview_w)
    wiring = controller.compiled.wiring(names)
    routine = Routine(run_law, wiring, readings, command, preview_w, traffic_w, then=())
    exception_of = exception_finder()

    def prepare(index: int) -> Callable[[], Any]:
        sample = samples[index]
        readings[: len(names)] = [getattr(sample, name) for name in names]
        preview_w[:], traffic_w[:] = sample.preview_w, sample.traffic_preview_w
        return partial(routine.caller(), ())

    def commanded(failure: int) -> Any:
        if failure:
            raise exception_of(failure)
        return answer(dict(zip(controller.actuators, command.tolist(), strict=True)))

    return Contestant(prepare, commanded)


def recorded_samples(name: str, settings: Mapping[str, Any]) -> list[Sample]:
    """What the rig's controller is given in each step of a `model` run."""
    rig = make_rig(name, {**settings, "run.mode": "model"})
    samples: list[Sample] = []

    class SampleLogger(Controller):
        def start(self) -> None:
            self._inner = controller_of(rig)
            self.preview_s = self._inner.preview_s
            self.traffic_preview_s = self._inner.traffic_preview_s

        def step(self, sample: Sample) -> Any:
            samples.append(copy.deepcopy(sample))
            return self._inner.step(sample)

    recording = rig.model_copy(update={"controller": {"name": plugins.register(SampleLogger)}})
    with scratch_run(recording) as run:
        return samples[-run.summary["steps"] :]  # Without the warm-up.


@contextlib.contextmanager
def c_output_to_stderr() -> Iterator[None]:
    """A peer in C may print whatever its options say, and standard output is for the results."""
    standard_output = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        ctypes.CDLL(None).fflush(None)
        os.dup2(standard_output, 1)
        os.close(standard_output)


def race(
    contestants: Mapping[str, Contestant], problems: Sequence[int]
) -> tuple[dict[str, list[float]], dict[str, list[Any]]]:
    """Each contestant's times in µs and answers, with the problems in order.

    They take turns in blocks: short enough that all meet the same noise on the host, and long
    enough that each has the processor's caches to itself.
    """
    times_us: dict[str, list[float]] = {name: [] for name in contestants}
    answers: dict[str, list[Any]] = {name: [] for name in contestants}
    now_ns = time.perf_counter_ns
    for first in range(0, len(problems), _BLOCK):
        for name, contestant in contestants.items():
            for index in problems[first : first + _BLOCK]:
                call = contestant.prepare(index)
                started_ns = now_ns()
                result = call()
                ended_ns = now_ns()
                times_us[name].append((ended_ns - started_ns) / 1000)
                answers[name].append(contestant.answer(result))
    return times_us, answers
