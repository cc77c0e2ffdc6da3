import itertools
import math

import pytest

from ecu.supervisor import Supervisor
from hil import Controller
from hil.bus.protocol import State
from hil.rig.schema import Actuator
from tests.support.rigs import make_sample

FAN = {"fan": Actuator(min=2, max=24, safe=20)}


def supervising(*answers):
    """A supervisor of a controller that gives these answers, its notes, and the instances made."""
    script, notes, made = iter(answers), [], []

    class Scripted(Controller):
        def start(self):
            made.append(self)

        def step(self, sample):
            answer = next(script)
            if isinstance(answer, BaseException):
                raise answer
            return answer

    clock = itertools.count(step=700).__next__
    return (
        Supervisor(lambda: Scripted(None, FAN, 1), FAN, lambda *n: notes.append(n), clock),
        notes,
        made,
    )


@pytest.mark.parametrize(("wanted", "sent"), [(5, 5), (24, 24), (1e9, 24), (-1, 2)])
def test_a_command_is_clamped_and_its_solve_timed(wanted, sent):
    supervisor, notes, _ = supervising({"fan": wanted})
    assert supervisor.decide(make_sample(), True) == (State.NORMAL, {"fan": sent}, 700)
    assert notes == []


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        ({"fan": math.nan}, "fan = nan"),
        ({"fan": math.inf}, "fan = inf"),
        ({"fna": 1}, "a number for each of fan"),
        ({"fan": "fast"}, "a number for each of fan"),
        (None, "returned None"),
        (KeyError("gain"), "KeyError: 'gain' (test_supervisor.py, line"),
        (SystemExit(1), "SystemExit"),
    ],
)
def test_a_failure_gives_the_safe_output_and_then_a_new_controller(answer, words):
    supervisor, notes, made = supervising(answer, {"fan": 5})
    assert supervisor.decide(make_sample(), True)[:2] == (State.FAILSAFE, {"fan": 20})
    assert words in notes[0][1]
    assert supervisor.decide(make_sample(), True)[:2] == (State.NORMAL, {"fan": 5})
    assert len(made) == 2


def test_with_no_temperature_the_controller_is_not_asked():
    supervisor, notes, _ = supervising()
    decision = supervisor.decide(make_sample(pack_temp_c=math.nan), True)
    assert decision == (State.FAILSAFE, {"fan": 20}, None)
    assert notes[0][0] == "no_temperature"
