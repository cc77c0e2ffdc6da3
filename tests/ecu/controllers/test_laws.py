"""What the ECU relies on in every built-in controller that it calls without the interpreter."""

import subprocess
import sys
from importlib.metadata import entry_points

import numpy as np
import pytest
from numba.core import event

from hil import KernelController
from hil.core.routines import arrays_in
from hil.tools.bench.contest import recorded_samples
from tests.support.rigs import MASOUDI, ZHU, make_controller, make_rig

CASES = [
    (ZHU, "always-on", {"fraction": 0}),
    (ZHU, "thermostat", {"on_temp_c": 28, "off_temp_c": 27}),
    (ZHU, "pid", {"can_heat": False, "gain_scales.air_flow_kgps": 2}),
    (ZHU, "fsmpc", {"mu": 1, "levels": 2}),
    (ZHU, "fsmpc-eso", {"fit_window_s": 3}),
    (ZHU, "fsmpc-adaptive", {"lag_s": 0, "change_cost_j": 0}),
    (ZHU, "nmpc", {"trip_s": 100, "intervals": 10}),
    (MASOUDI, "nmpc", {"trip_s": 100, "cost": "adaptive", "intervals": 1}),
    ("etron", "band-thermostat", {"low_temp_c": 0}),
    ("etron", "smart-pid", {"temp_filter_s": 0}),
    ("ev-chiller", "economic-mpc", {"preview": "traffic", "filter_s": 0, "step_s": 2}),
    ("ev-chiller", "two-layer", {"preview": "exact", "ioch": False, "use_headroom": True}),
    ("model3-cabin", "cabin-separate", {"cell_filter_s": 0}),
    ("model3-cabin", "cabin-mpc", {"stages": 1, "iterations": 0, "sensor_lag_s": 0}),
]
EACH = pytest.mark.parametrize(("rig", "name", "keys"), CASES, ids=[each[1] for each in CASES])
BUILT_IN = [
    each for each in entry_points(group="btms_hil.controllers") if each.module.startswith("ecu.")
]


def test_only_nmpc_ip_has_a_step_in_python():
    compiled = {each.name for each in BUILT_IN if each.load().step is KernelController.step}
    assert compiled == {name for _, name, _ in CASES}
    assert {each.name for each in BUILT_IN} - compiled == {"nmpc-ip"}


def test_importing_them_loads_no_numba():
    program = f"import sys, {', '.join(each.module for each in BUILT_IN)}\n"
    program += "print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "False"


@EACH
def test_other_settings_compile_nothing(rig, name, keys):
    make_controller(make_rig(rig, {"controller.name": name}))
    other = make_rig(rig, {f"controller.{k}": v for k, v in {"name": name, **keys}.items()})
    with event.install_recorder("numba:compiler_lock") as compiles:
        make_controller(other)
    assert not compiles.buffer


@EACH
def test_a_rehearsed_step_leaves_no_trace_once_the_arrays_are_restored(rig, name, keys):
    settings = {"controller.name": name, "run.duration_s": 60, "plant.initial_temp_c": 41}
    samples = recorded_samples(rig, settings)
    plain, rehearsing = (make_controller(make_rig(rig, settings)) for _ in range(2))
    arrays = arrays_in(rehearsing.compiled.routine.fixed)
    for sample, other in zip(samples, reversed(samples), strict=True):
        saved = [each.copy() for each in arrays]
        rehearsing.step(other)
        for each, before in zip(arrays, saved, strict=True):
            np.copyto(each, before)
        assert rehearsing.step(sample) == plain.step(sample)


@pytest.mark.parametrize(
    ("rig", "name"),
    [("etron", "smart-pid"), ("etron", "band-thermostat"), ("model3-cabin", "cabin-mpc")],
)
def test_the_order_of_a_rigs_actuators_does_not_matter(rig, name):
    settings = {"controller.name": name, "run.duration_s": 30, "plant.initial_temp_c": 47}
    usual = make_controller(make_rig(rig, settings))
    turned = type(usual)(usual.settings, dict(reversed(usual.actuators.items())), usual.period_s)
    for sample in recorded_samples(rig, settings):
        assert turned.step(sample) == (command := usual.step(sample))
    assert len(set(command.values())) > 1
