"""`KernelController`, as a user meets it."""

import copy
import gc
import math
import os
import pickle
import re
import subprocess
import sys
import weakref
from pathlib import Path

import numba
import numpy as np
import pytest

import hil
from hil import InputError, KernelController, Sample
from hil.rig.actuator import Actuator
from tests.support.rigs import ZHU, make_controller, make_rig

ONE = {"fan": Actuator(max=1.0)}
FOUR = {
    "pump": Actuator(max=1.0, effect="moves", medium="oil_temp_c"),
    "chiller": Actuator(max=1.0, effect="cools"),
    "heater": Actuator(max=1.0, effect="heats"),
    "flap": Actuator(max=1.0),
}
WARM = Sample(pack_temp_c=30.0)


def controller(law, *state, actuators=ONE, **names):
    class Mine(KernelController):
        def start(self):
            self.use_kernel(law, *state, **names)

    return Mine(None, actuators, 1.0)


def plain_and_jitted(law):
    return pytest.mark.parametrize("law", [law, numba.njit(law)], ids=["plain", "njit"])


def add_up(total, sample, command):
    total[0] += sample.pack_temp_c
    command[0] = total[0]


@plain_and_jitted(add_up)
def test_a_law_works_on_the_very_array_that_it_was_given(law):
    made = controller(law, total := np.zeros(1))
    assert [made.step(WARM), made.step(WARM)] == [{"fan": 30}, {"fan": 60}]
    total[0] = 0.5
    assert made.step(WARM) == {"fan": 30.5}
    assert total[0] == 30.5
    assert controller(law, np.zeros(1)).step(WARM) == {"fan": 30}


def take_all(table, column, fields, rows, nested, sample, command):
    (whole, flag), single = nested
    fields.count += 1
    rows[0].gain = 9.0
    command[0], command[1] = table[1, 2], column[2]
    command[2], command[3] = fields.gain, whole * single if flag else 0.0


def test_state_may_be_arrays_of_any_layout_records_numbers_and_tuples():
    table = np.arange(12.0).reshape(3, 4)
    rows = np.array([(1, 0.25), (5, 0.75)], [("count", "i4"), ("gain", "f8")])
    state = table.T, table[:, 1], rows[1], rows, ((-3, True), np.float32(0.5))
    command = controller(take_all, *state, actuators=FOUR).step(WARM)
    assert command == {"pump": 9, "chiller": 9, "heater": 0.75, "flap": -1.5}
    assert rows.tolist() == [(1, 9.0), (6, 0.75)]


def copy_sample(seen, sample, command):
    seen[0], seen[1], seen[2] = sample.time_s, sample.pack_temp_c, sample.air_temp_c
    seen[3], seen[4] = sample.coolant_temp_c, sample.pack_current_a
    seen[5], seen[6] = sample.pack_voltage_v, sample.soc
    seen[7], seen[8] = sample.preview_w.sum(), sample.traffic_preview_w.sum()
    for index in range(len(sample.measurements)):
        seen[9 + index] = sample.measurements[index]


def test_each_measurement_arrives_under_its_name_and_a_missing_one_is_nan():
    names = "time_s pack_temp_c air_temp_c coolant_temp_c pack_current_a pack_voltage_v soc".split()  # noqa: SIM905
    sample = Sample(**dict(zip(names, range(7), strict=True)), a=10.0, b=9.0)
    sample.preview_w, sample.traffic_preview_w = np.array([3.0, 4.0]), np.array([8.0])
    made = controller(copy_sample, seen := np.zeros(11), measurements=["b", "a"], optional=["a"])
    made.step(sample)
    assert seen.tolist() == list(range(11))
    made.step(Sample(pack_temp_c=1.0, b=9.0))
    np.testing.assert_equal(seen, [math.nan, 1, *[math.nan] * 5, 0, 0, 9, math.nan])
    with pytest.raises(InputError, match="Unknown measurement for the controller 'b'"):
        made.step(Sample(pack_temp_c=1.0, a=10.0))


def test_a_rig_must_have_the_measurements_that_are_not_optional():
    made = controller(
        copy_sample, np.zeros(11), measurements=["oil_c", "gas_c"], optional=["gas_c"]
    )
    assert made.compiled.wiring(["pack_temp_c", "oil_c"]).places[-2:].tolist() == [1, -1]
    with pytest.raises(InputError, match="'oil_c'. Did you mean 'oil1_c'"):  # noqa: RUF043
        made.compiled.wiring(["pack_temp_c", "oil1_c"])


@pytest.mark.parametrize("preview_w", [np.ones(3), np.ones(6)[::2], np.ones(3, int), [1, 1, 1]])
def test_a_preview_of_any_kind_is_read_anew_in_each_step(preview_w):
    made, sample = controller(copy_sample, seen := np.zeros(11)), Sample(preview_w=preview_w)
    for first_w in (5, 7):
        preview_w[0] = first_w
        made.step(sample)
        assert seen[7] == first_w + 2
    with pytest.raises(ValueError, match="one number for each second"):
        made.step(Sample(preview_w=np.ones((2, 2))))


def give_signs(sample, command):
    for index in range(len(command)):
        command[index] = sample.cooling_signs[index]


@pytest.mark.parametrize("oil", [{}, *({"oil_temp_c": c} for c in (29.0, 30.0, 31.0, math.nan))])
def test_the_cooling_signs_are_those_of_the_actuators(oil):
    sample = Sample(pack_temp_c=30.0, **oil)
    expected = {name: each.cooling_sign(sample) for name, each in FOUR.items()}
    assert controller(give_signs, actuators=FOUR).step(sample) == expected


class TooHotError(Exception):
    pass


def fussy(sample, command):
    if sample.pack_temp_c > 40:
        raise TooHotError("the pack is too hot")
    if sample.pack_temp_c >= 0:
        command[int(sample.pack_temp_c)] = 1 / sample.pack_temp_c


@plain_and_jitted(fussy)
def test_a_law_that_fails_raises_and_leaves_no_old_command(law):
    made = controller(law)
    with pytest.raises(TooHotError, match=r"^the pack is too hot$"):
        made.step(Sample(pack_temp_c=41.0))
    with pytest.raises(IndexError):
        made.step(Sample(pack_temp_c=1.0))
    assert made.step(Sample(pack_temp_c=0.0)) == {"fan": math.inf}
    assert math.isnan(made.step(Sample(pack_temp_c=-1.0))["fan"])


def misspells(sample, command):
    command[0] = sample.pack_temp


def allocates(sample, command):
    command[0] = np.ones(3).sum()


def formats(sample, command):
    raise ValueError(f"{int(sample.pack_temp_c)} is too hot")


def returns(sample, command):
    return 1.0, 2.0


def uses_a_name(sample, command):
    command["fan"] = 1.0


def writes_the_preview(sample, command):
    sample.preview_w[0] = 0.0


def calls_python(sample, command):
    controller(sample, command)


def imports(sample, command):
    import cmath  # noqa: F401


@pytest.mark.parametrize(
    ("law", "state", "words"),
    [
        (misspells, (), "Unknown attribute 'pack_temp' of type KernelSample {place}"),
        (allocates, (), "Make arrays in start"),
        (formats, (), "only a constant text"),
        (returns, (), "Set the elements of the command instead"),
        (uses_a_name, (), "Literal[str](fan), float64) {place}"),
        (writes_the_preview, (), "read-only, as the previews are {place}"),
        (calls_python, (), "Untyped global name 'controller'"),
        (imports, (), "unsupported opcode"),
        (add_up, (), "the state, then the sample and the command"),
        (give_signs, (1.0,), "the state, then the sample and the command"),
        (add_up, ([0.0],), "arrays, records or numbers, not a list"),
        (add_up, (np.zeros(1, "f2"),), "float16"),
    ],
)
def test_a_law_that_does_not_compile_gets_one_line_with_the_cause(law, state, words):
    with pytest.raises(InputError) as caught:
        controller(law, *state)
    text, line = str(caught.value), law.__code__.co_firstlineno + 1
    assert re.fullmatch(rf"The kernel {law.__name__} does not compile: .{{5,250}}\.", text)
    assert words.format(place=f"(test_kernel_controller.py, line {line})") in text
    assert set(re.findall(r"\((\w+\.py), line", text)) <= {"test_kernel_controller.py"}


@pytest.mark.parametrize(
    ("law", "names", "words"),
    [
        (ONE["fan"].cooling_sign, {}, "a function, not a method"),
        (give_signs, {"measurements": "oil_c"}, "lists of names"),
        (give_signs, {"optional": ["oil_c"]}, "Name it in measurements too"),
    ],
)
def test_wrong_arguments_are_explained(law, names, words):
    with pytest.raises(InputError, match=words):
        controller(law, **names)


def test_a_forgotten_use_kernel_is_named():
    with pytest.raises(NotImplementedError, match="start has not called use_kernel"):
        KernelController(None, ONE, 1.0).step(WARM)


def test_a_dropped_controller_is_freed_without_the_garbage_collector():
    controller(add_up, np.zeros(1)).step(WARM)  # The compiler makes cycles.
    gc.disable()
    try:
        made = controller(add_up, np.zeros(1))
        made.step(WARM)
        compiled = weakref.ref(made.compiled)
        del made
        assert compiled() is None
    finally:
        gc.enable()


GUIDE = Path(__file__).parents[3] / "docs" / "controllers.md"
EXAMPLE = re.findall(r"```python\n(.*?)```", GUIDE.read_text(encoding="utf-8"), re.S)[1]
OTHERS = """
import hil

class InPython(hil.Controller):
    integral = 0.0
    def step(self, sample):
        error_k = sample.pack_temp_c - 28
        self.integral = min(max(self.integral + 0.001 * error_k, 0), 1)
        share = 0.2 * error_k + self.integral
        return {n: share * a.cooling_sign(sample) * a.max for n, a in self.actuators.items()}

class Capped(MyPi):
    def step(self, sample):
        return {name: min(value, 3.0) for name, value in super().step(sample).items()}
"""


def test_the_guides_example_runs_as_its_twin_in_python_and_a_subclasss_step_is_heeded():
    Path("mine.py").write_text(EXAMPLE + OTHERS)
    settings = {"plant.initial_temp_c": 30, "run.duration_s": 200}
    compiled, plain, capped = (
        hil.run("prius-air", mode="model", settings=settings, controller=f"mine.py:{name}")
        for name in ("MyPi", "InPython", "Capped")
    )
    fan_mps = compiled.signals["fan_velocity_mps"]
    assert fan_mps.tolist() == plain.signals["fan_velocity_mps"].tolist()
    assert len(set(fan_mps[fan_mps > 3])) > 20
    assert capped.signals["fan_velocity_mps"][1:].max() == pytest.approx(3)


PROGRAM = """
from numba.core import event
from hil import Sample
from hil.rig import plugins
from hil.rig.actuator import Actuator
kind = plugins.controller("mine.py:MyPi")
with event.install_recorder("numba:compile") as compiles:
    made = kind(kind.Settings(), {"fan": Actuator(max=1.0, effect="cools")}, 1.0)
names = [each.data["dispatcher"].py_func.__name__ for _, each in compiles.buffer]
print(round(made.step(Sample(pack_temp_c=29.0))["fan"], 6), "law" in names)
"""


def test_a_law_in_a_users_file_is_cached_and_follows_an_edit(tmp_path):
    def command_and_whether_compiled(gain):
        Path("mine.py").write_text(EXAMPLE.replace("0.2 *", f"{gain} *"))
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        program = [sys.executable, "-B", "-W", "error::RuntimeWarning", "-c", PROGRAM]
        return subprocess.check_output(program, env=env, text=True).split()

    results = [command_and_whether_compiled(gain) for gain in (0.2, 0.2, 0.3)]
    assert results == [["0.201", "True"], ["0.201", "False"], ["0.301", "True"]]


@pytest.mark.parametrize("duplicate", [copy.deepcopy, pickle.dumps])
def test_a_copy_is_refused_since_it_would_share_the_state(duplicate):
    with pytest.raises(TypeError, match="cannot be copied or pickled"):
        duplicate(make_controller(make_rig(ZHU, {"controller.name": "pid"})))


def test_a_law_within_start_is_refused():
    class Inner(hil.KernelController):
        def start(self):
            self.use_kernel(lambda sample, command: None)

    with pytest.raises(hil.InputError, match="compiled again for each restart"):
        Inner(None, make_rig().actuators, 1.0)
