"""Own signals between the two nodes: the handshake, commands of several frames, and faults."""

import numpy as np
import pytest

import hil
from hil.rig.messages import protocol_of
from tests.support.bench import IDS, Bench
from tests.support.rigs import OWN, ZHU, make_rig, own_rig

SHORT = {"run.duration_s": 30}
FINER = {"actuators.heater_a_w.resolution": 0.09}  # The same bits, with another meaning.
HOTTEST = {"measurements.hottest_temp_c": {"min": 0, "max": 80, "resolution": 0.1}}
PART = protocol_of(own_rig()).commands[0].frame_id
FAULTS = [
    *(f"{kind}@{5 + 12 * n}+7" for n, kind in enumerate(["drop", "corrupt", "delay", "repeat"])),
    *("ecu-silent@55+6", "plant-silent@65+6", "drop@75+9,direction=to-plant"),
    *("temp-offset@90+5,signal=flow", "temp-invalid@96+3,signal=flow", "actuator-stuck@100+9"),
]


def run(*faults, rig=OWN, **more):
    return hil.run(rig, mode="model", faults=faults, **{"duration_s": 30} | more)


@pytest.mark.parametrize("faults", [[], FAULTS])
def test_the_three_modes_agree(faults):
    expected = run(*faults, duration_s=120)
    for mode in ("lockstep", "realtime"):
        rig = own_rig({"run.mode": mode, "faults": expected.rig["faults"]})
        for name, column in Bench(rig).run().signals.items():
            if name in ("plant_state", "ecu_state"):
                assert column == list(expected.signals[name]), (mode, name)
            else:
                np.testing.assert_allclose(column, expected.signals[name], 1e-6, err_msg=name)


@pytest.mark.parametrize(
    ("plants", "ecus"),
    [
        (lambda: own_rig(SHORT), lambda: own_rig(FINER)),
        (lambda: own_rig(SHORT), lambda: own_rig({"measurements.flow.unit": "L/h"})),
        (lambda: make_rig(ZHU, SHORT | HOTTEST), make_rig),
        (lambda: make_rig(ZHU, SHORT), lambda: make_rig(ZHU, HOTTEST)),
    ],
)
def test_nodes_with_different_layouts_refuse_each_other(plants, ecus):
    bench = Bench(plants(), ecus())
    with pytest.raises(hil.InputError, match=r"has other signals.*same rig"):
        bench.run()
    with pytest.raises(hil.InputError, match="refused this ECU"):
        bench.ecu.run()
    assert not bench.records.signals


def test_a_lost_layout_frame_neither_refuses_the_right_ecu_nor_admits_the_wrong():
    def bench_losing_it(ecus):
        bench, lost = Bench(own_rig(SHORT), ecus), iter([[], []])
        bench.to_plant = lambda f: next(lost, [f]) if f[0] == IDS["EcuLayout"] else [f]
        return bench

    assert set(bench_losing_it(own_rig()).run().signals["plant_state"]) == {"normal"}
    with pytest.raises(hil.InputError, match="has other signals"):
        bench_losing_it(own_rig(FINER)).run()


def test_an_ecu_with_another_layout_that_joins_a_run_is_not_obeyed():
    bench, restarts = Bench(own_rig(SHORT)), {11: own_rig(FINER), 21: own_rig()}

    def restart(frame):
        if frame[0] == IDS["PackElectrical"] and bench.step in restarts:
            bench.restart_ecu(restarts.pop(bench.step))
        return [frame]

    bench.to_ecu = restart
    signals = bench.run().signals
    assert (
        "".join(each[0] for each in signals["plant_state"]) == 11 * "n" + "dd" + 8 * "f" + 9 * "n"
    )
    assert signals["heater_a_w"][11:21] == 2 * [signals["heater_a_w"][10]] + 8 * [0]
    assert bench.plant.recorder.counts["wrong_ecu"]


def test_a_command_that_lacks_a_frame_is_not_applied_in_part():
    bench = Bench(own_rig(SHORT))
    bench.to_plant = lambda frame: [] if (frame[0], bench.step) == (PART, 1) else [frame]
    signals, whole = bench.run().signals, run().signals
    assert whole["heater_c_w"][0] != whole["heater_c_w"][1]  # It is in the frame that did come.
    assert all(signals[name][1] == signals[name][0] for name in bench.plant.rig.actuators)
    assert signals["plant_state"][:3] == ["normal", "degraded", "normal"]
    assert bench.plant.recorder.counts["incomplete_command"] == 1


def test_in_lockstep_a_lost_part_of_a_command_is_asked_for_again():
    bench, lost = Bench(own_rig(SHORT | {"run.mode": "lockstep"})), iter([[]])
    bench.to_plant = lambda f: next(lost, [f]) if (f[0], bench.step) == (PART, 5) else [f]
    assert bench.run().signals["heater_a_w"] == list(run().signals["heater_a_w"])
    assert bench.plant.recorder.counts["step_repeated"] == 1


@pytest.mark.parametrize(
    ("fault", "error"),
    [
        ("temp-offset@10+8,offset_k=200", lambda true: 200),
        ("temp-drift@10+8,drift_k_per_s=20", lambda true: 20 * np.arange(8)),
        ("temp-spike@10+8", lambda true: 30 * np.array([1, 0, 0, 0, 0, 1, 0, 0])),
        ("temp-stuck@10+8", lambda true: true[0] - true),
    ],
)
def test_a_sensor_fault_hits_the_signal_that_it_names_and_no_other(fault, error):
    result = run(f"{fault},signal=pressure_kpa")
    signals = result.signals
    expected = signals["pressure_kpa"].copy()
    expected[10:18] += error(expected[10:18])
    assert signals["measured_pressure_kpa"] == pytest.approx(expected)
    assert signals["heater_b_w"] == pytest.approx(expected / 10, abs=0.051)
    assert signals["measured_temp_c"] == pytest.approx(signals["pack_temp_c"], abs=0.4)
    assert list(signals["measured_flow"]) == list(signals["flow"])
    assert result.summary["faults"][0]["signal"] == "pressure_kpa"


def test_an_invalid_reading_reaches_the_controller_as_nan_and_fails_a_requirement_on_it():
    wanted = [{"signal": name, "from_s": 1, "min": 1} for name in ("flow", "measured_flow")]
    wanted.append({"signal": "valve_state", "max": 2})
    result = run("temp-invalid@10+5,signal=flow", requirements=wanted)
    assert list(np.flatnonzero(np.isnan(result.signals["measured_flow"]))) == [*range(10, 15)]
    assert list(np.flatnonzero(result.signals["heater_a_w"] == 0)) == [0, *range(10, 15)]
    assert [each["verdict"] for each in result.summary["requirements"]] == ["pass", "fail", "pass"]


def test_a_sensor_fault_can_hit_any_measurement_of_ours_too():
    seen = []

    class Watching(hil.Controller):
        def step(self, sample):
            seen.append(sample.coolant_temp_c)
            return dict.fromkeys(self.actuators, 0)

    run("temp-offset@2+2,signal=coolant_temp_c", rig=ZHU, controller=Watching, duration_s=5)
    assert np.subtract(seen[-5:], seen[-1]).tolist() == [0, 0, 5, 5, 0]


@pytest.mark.parametrize(
    ("fault", "pump"),
    [
        ("actuator-stuck@10+8,signal=pump", None),
        ("actuator-stuck@10+8", None),
        ("fan-stuck@10+8,signal=pump", None),
        ("actuator-stuck@10+8,signal=pump,value=1", 1),
        ("pump-failure@10+8,signal=pump", 0),
    ],
)
def test_an_actuator_fault_reaches_the_plant_while_the_record_has_the_command(fault, pump):
    signals = run(fault).signals
    applied, commanded = signals["flow"] / 12, signals["pump"]
    assert applied[10:18] == pytest.approx(commanded[9] if pump is None else pump)
    assert applied[18:] == pytest.approx(commanded[17:-1])
    assert np.ptp(commanded[10:18]) > 0


def test_a_stuck_actuator_of_a_built_in_plant_draws_its_power():
    fault = "actuator-stuck@5+20,signal=chiller_power_w,value=500"
    stuck = run(fault, rig="ev-chiller", settings={"plant.initial_temp_c": 20}).signals
    assert stuck["chiller_power_w"][20] == 0
    assert stuck["thermal_power_w"][20] == pytest.approx(500, rel=0.05)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("temp-stuck@1+1,signal=flows", "Unknown measurement .* Did you mean 'flow'"),
        ("temp-stuck@1+1,signal=pump", "Unknown measurement"),
        ("actuator-stuck@1+1,signal=flow", "Unknown actuator .* Choose from"),
        ("actuator-stuck@1+1,signal=pump,value=2", "needs a value from 0 to 1"),
        ("actuator-stuck@1+1,value=1", "value needs a signal"),
        ("pump-failure@1+1", "Name the actuator, as in pump-failure@1.1,signal=pump"),
        ("heat-surge@1+1", "Add it to fault_kinds of Block"),
        ("drop@1+1,signal=flow", "takes no signal"),
        ("temp-offset@1+1,offset_k=200", "offset_k must be from -160 to 160"),
    ],
)
def test_a_fault_that_cannot_work_is_refused(fault, words):
    with pytest.raises(hil.InputError, match=words):
        run(fault)
