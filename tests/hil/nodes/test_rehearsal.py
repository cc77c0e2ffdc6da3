"""A rehearsal leaves no trace."""

import numpy as np
import pytest

from hil import Controller, KernelController
from hil.core.routines import arrays_in
from hil.core.snapshot import size_bytes
from hil.nodes.ecu.rehearsal import Rehearsal
from hil.rig import plugins
from tests.support.bench import IDS, Bench
from tests.support.rigs import MASOUDI, OWN, ZHU, make_rig

FAULTS = [
    {"kind": "temp-invalid", "start_s": 10, "duration_s": 5},
    {"kind": "drop", "start_s": 20, "duration_s": 9},
]


def rehearsed(rig):
    """With a rehearsal before each sample."""
    bench = Bench(rig)
    link = bench.ecu.link
    link._rehearsal = rehearsal = Rehearsal(link.core, link._port.incoming, link.control)
    rehearsal.follow_controllers()

    def to_ecu(frame):
        if frame[0] == IDS["PackElectrical"] and bench.step:
            rehearsal._routine.caller()((0,))
        return [frame]

    bench.to_ecu = to_ecu
    return bench.run()


@pytest.mark.parametrize(
    ("name", "controller"),
    [
        *((ZHU, each) for each in ("fsmpc-adaptive", "fsmpc-eso", "pid", "nmpc")),
        (MASOUDI, "nmpc"),
        ("etron", "smart-pid"),
        ("ev-chiller", "two-layer"),
        ("model3-cabin", "cabin-mpc"),
        (str(OWN), None),
    ],
)
def test_every_record_is_as_without_it(name, controller):
    keys = {"run.duration_s": 40, "faults": FAULTS}
    rig = make_rig(name, keys | ({"controller.name": controller} if controller else {}))
    with_it, plain = rehearsed(rig).records, Bench(rig).run().records
    for part in ("signals", "frames", "events"):
        assert getattr(with_it, part) == getattr(plain, part)


def count(calls, sample, command):
    calls[0] += 1
    command[0] = calls[0]


def count_and_draw(calls, sample, command):
    calls[0] += 1
    command[0] = calls[0] + 0 * np.random.random()


@pytest.mark.parametrize(("law", "is_rehearsed"), [(count, True), (count_and_draw, False)])
def test_only_a_kernel_whose_step_can_be_undone_takes_part(law, is_rehearsed, monkeypatch):
    made = []

    class Counting(KernelController):
        def start(self):
            made.append(calls := np.zeros(2))
            self.use_kernel(law, calls)

    use(Counting, monkeypatch)
    monkeypatch.setattr("hil.nodes.ecu.rehearsal.arrays_in", without(made))
    rehearsed(make_rig(MASOUDI, {"run.duration_s": 8, "controller.name": "always-on"}))
    assert made[-1][0] == 8 + 6 * is_rehearsed


def note_time(times_s, sample, command):
    times_s[0] += 1
    times_s[int(times_s[0])], command[0] = sample.time_s, 0


def test_it_repeats_the_last_step_and_so_never_meets_a_slow_one_first(monkeypatch):
    made = []

    class Noting(KernelController):
        def start(self):
            made.append(times_s := np.zeros(8))
            self.use_kernel(note_time, times_s)

    use(Noting, monkeypatch)
    monkeypatch.setattr("hil.nodes.ecu.rehearsal.arrays_in", without(made))
    rehearsed(make_rig(MASOUDI, {"run.duration_s": 4, "controller.name": "always-on"}))
    assert made[-1][1:7].tolist() == [0, 1, 1, 2, 2, 3]


def test_a_view_counts_with_its_gaps():
    assert size_bytes([np.ones((1000, 500))[:, 0]]) == 8 * (999 * 500 + 1)


def without(made):
    """The controller's state is not put back, and so shows each call."""
    return lambda given: [each for each in arrays_in(given) if all(each is not m for m in made)]


def use(kind, monkeypatch):
    usual = plugins.controller
    monkeypatch.setattr(plugins, "controller", lambda n: kind if n == "always-on" else usual(n))


def test_a_controller_in_python_is_stepped_once_for_each_sample(monkeypatch):
    seen = []

    class Spy(Controller):
        def step(self, sample):
            seen.append(sample.time_s)
            return dict.fromkeys(self.actuators, 1.0)

    use(Spy, monkeypatch)
    rehearsed(make_rig(MASOUDI, {"run.duration_s": 8, "controller.name": "always-on"}))
    assert seen == [0, *range(8)]  # The first is the spare's.
