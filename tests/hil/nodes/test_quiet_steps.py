"""`model` mode, whose quiet steps are kernels, against the two nodes on a simulated bus."""

import math

import pytest

from hil import RunError
from hil.nodes.model_loop import ModelLoop
from hil.nodes.plant import quiet_link, quiet_steps
from tests.support.bench import IDS, Bench
from tests.support.frames import as_tuples
from tests.support.rigs import MASOUDI, OWN, ZHU, make_rig


def faults(*given):
    return [{"kind": kind, "start_s": start_s, "duration_s": 6} for kind, start_s in given]


EACH_KIND = faults(
    *(("repeat", 28), ("temp-stuck", 45), ("drop", 60), ("heat-surge", 75), ("flood", 90)),
    *(("actuator-stuck", 105), ("delay", 120), ("preview-wrong", 135), ("temp-invalid", 150)),
)


def played(rig):
    batches = []
    ModelLoop(rig, batches.append).run()
    rows = [row for each in batches for row in each.signals.tolist()]
    frames = [frame for each in batches for frame in as_tuples(each.frames)]
    return rows, frames, [event for each in batches for event in each.events]


def by_message(frames):
    """Without the ECU's times, which are the host's."""
    kept = [frame[1:] for frame in frames if frame[1] != IDS["EcuTiming"]]
    return sorted(kept, key=lambda frame: frame[0])


@pytest.mark.parametrize("scheduled", [[], EACH_KIND])
@pytest.mark.parametrize("name", [ZHU, MASOUDI, "etron", "ev-chiller", str(OWN)])
def test_it_has_the_rows_frames_and_events_of_lockstep(name, scheduled):
    if name == str(OWN):
        scheduled = [each for each in scheduled if each["kind"] != "heat-surge"]
    keys = {"run.duration_s": 170, "faults": scheduled}
    nodes = Bench(make_rig(name, keys | {"run.mode": "lockstep"})).run().records
    rows, frames, events = played(make_rig(name, keys | {"run.mode": "model"}))
    assert rows == nodes.signals
    assert by_message(frames) == by_message(nodes.frames)
    assert sorted(map(str, events)) == sorted(map(str, nodes.events))
    assert [frame[0] for frame in frames] == sorted(frame[0] for frame in frames)


def test_the_kernels_take_all_steps_but_those_around_a_fault(monkeypatch):
    taken, adopt = [], quiet_steps.Simulation.adopt
    spy = lambda self, rows: taken.extend(rows[:, 0]) or adopt(self, rows)  # noqa: E731
    monkeypatch.setattr(quiet_steps.Simulation, "adopt", spy)
    keys = {"run.mode": "model", "run.duration_s": 2500, "faults": faults(("drop", 1200))}
    played(make_rig(ZHU, keys))
    left = set(range(2500)) - set(taken)
    assert {0, *range(1199, 1207), 2499} <= left <= {0, *range(1199, 1212), 2499}
    assert len(taken) > 2 * quiet_link.MOST_STEPS


def test_a_plant_that_blows_up_among_them_ends_the_run_at_that_step():
    loop = ModelLoop(make_rig(ZHU, {"run.mode": "model"}), (batches := []).append)
    loop.simulation.model._model.road[40:].view(float)[:] = math.inf
    with pytest.raises(RunError, match=r"failed at 4\d s: it gives \w+ = (nan|-?inf)"):
        loop.run()
    assert sum(len(each.signals) for each in batches) == loop.simulation.steps_done < 50
