"""Our signals in another DBC. cantools, on the whole file, reads back what was sent."""

import itertools
from collections import defaultdict
from importlib import resources
from pathlib import Path

import can
import cantools
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hil
from hil import InputError, RunError
from hil.bus.port import EXTENDED, FD
from hil.rig.mapping_plan import MappingPlan
from tests.support.bench import MS, Bench
from tests.support.rigs import VEHICLE, make_rig

CAR = cantools.database.load_file(VEHICLE.with_suffix(".dbc"), strict=False, encoding="utf-8")
CELLS, ELECTRICS, COOLING = 0x18FEF100 | EXTENDED, 0x200 | FD, 0x300
FOXBMS = Path(str(resources.files("btms_hil_examples")), "foxbms.toml")
SPY = """
import hil
seen = []
class Spy(hil.Controller):
    preview_s = 5
    def step(self, sample):
        seen.append(vars(sample) | {"preview_w": list(sample.preview_w)})
        return {"air_flow_kgps": 0.03, "liquid_flow_kgps": 0.1}
"""


def on_the_wire(run, dbc):
    """Each signal's values in `bus.log`, and the names of the messages."""
    found = defaultdict(list)
    for frame in can.LogReader(run.folder / "bus.log"):
        if frame.arbitration_id not in (0x302, 0x311, 0x081, 0x320):
            message = dbc.get_message_by_frame_id(frame.arbitration_id)
            assert (frame.is_fd, frame.is_extended_id) == (
                message.length > 8,
                message.is_extended_frame,
            )
            for name, value in message.decode(frame.data).items():
                found[name].append(value)
    return found


def bench_of(**settings):
    return Bench(make_rig(str(VEHICLE), {"run.duration_s": 20} | settings))


def test_each_value_is_on_the_wire_in_their_unit_sign_and_page():
    run = hil.run(VEHICLE, mode="model", duration_s=1000)
    wire, signals = on_the_wire(run, CAR), run.signals
    assert wire["Hottest"] == pytest.approx(signals["measured_temp_c"] + 273.15, abs=1 / 64)
    assert set(np.round(wire["Inlet"], 6)) == {77}
    assert wire["Current"] == pytest.approx(-1000 * signals["pack_current_a"], abs=0.6)
    assert wire["Voltage"] == pytest.approx(signals["pack_voltage_v"], rel=1e-6)
    assert wire["Charge"] == pytest.approx(100 * signals["soc"], abs=0.051)
    assert wire["Fan"] == pytest.approx(signals["air_flow_kgps"] / 0.06 * 100)
    assert wire["Pump"] == pytest.approx(signals["liquid_flow_kgps"] * 1000)
    assert wire["Alive"] == [n % 15 for n in range(2000)]
    assert len(set(wire["Pump"])) > 2
    assert run.summary["counts"] == {"plant": {}, "ecu": {}}


def test_the_controller_gets_our_units_and_the_last_load_as_its_preview():
    Path("spy.py").write_text(SPY)
    run = hil.run(VEHICLE, mode="model", duration_s=60, controller="spy.py:Spy")
    kind = hil.rig.plugins.controller(run.rig["controller"]["name"])
    seen, signals = kind.step.__globals__["seen"][-60:], run.signals
    for name, column in (("pack_temp_c", "measured_temp_c"), ("pack_current_a",) * 2, ("soc",) * 2):
        assert [each[name] for each in seen] == pytest.approx(signals[column], abs=0.016)
    assert {(each["air_temp_c"], each["coolant_temp_c"]) for each in seen} == {(25, 25)}
    load_w = signals["pack_current_a"] * signals["pack_voltage_v"]
    assert [each["preview_w"] for each in seen] == pytest.approx(np.tile(load_w, (5, 1)).T, abs=0.2)


def test_our_ecu_cools_our_plant_through_foxbms_messages(shared_data, channel):
    path = shared_data / "dbc" / "foxbms.dbc"
    run = hil.run(FOXBMS, mode="lockstep", bus=f"local:{channel}", settings={"mapping.dbc": path})
    wire = on_the_wire(run, cantools.database.load_file(path))
    assert wire["MaximumCellTemperature"] == pytest.approx(run.signals["measured_temp_c"], abs=0.51)
    assert wire["Current"] == pytest.approx(run.signals["pack_current_a"], abs=0.006)
    assert run.summary["kpi"]["final_temp_c"] == pytest.approx(27, abs=1.5)
    assert run.summary["counts"] == {"plant": {}, "ecu": {}}, "1 K steps passed for a stuck sensor"
    again = hil.run(run.folder / "rig.toml", mode="model")
    assert (again.folder / "signals.csv").read_bytes() == (run.folder / "signals.csv").read_bytes()


def test_signals_that_are_not_mapped_stay_in_our_messages():
    mapping = {"dbc": VEHICLE.with_suffix(".dbc"), "signals": {"pack_temp_c": "Cells.Hottest"}}
    run = hil.run(mode="model", duration_s=30, settings={"mapping": mapping})
    ids = {frame.arbitration_id for frame in can.LogReader(run.folder / "bus.log")}
    assert ids == {0x18FEF100, 0x100, 0x180, 0x081, 0x320, 0x302, 0x311}
    assert set(run.signals["ecu_state"]) == {"normal"}
    assert run.summary["timing"]["solve_us"]


def test_each_node_fills_in_its_senders_other_messages_at_their_cycle_times():
    bench, heard = bench_of(), defaultdict(list)
    bench.to_ecu = bench.to_plant = lambda f: heard[f[0]].append((bench.now_ns, f[1])) or [f]
    bench.stalls_ns = {10_000 * MS: 300 * MS}
    bench.run()
    assert set(heard) == {CELLS, ELECTRICS, 0x201, COOLING, 0x301}
    for frame_id, cycle_ms in ((0x201, 20), (0x301, 500), (ELECTRICS, 1000)):
        gaps_ms = np.diff([time_ns for time_ns, _ in heard[frame_id]]) / MS
        assert np.median(gaps_ms) == pytest.approx(cycle_ms, rel=0.02)
        assert gaps_ms.min() > 0.7 * cycle_ms, "it caught up after the stall"
    assert {data for _, data in heard[0x201]} == {
        CAR.encode_message(0x201, {"Mode": 3, "Version": 7})
    }
    assert {data[0] >> 4 for _, data in heard[CELLS]} == {0, 1, 2}


@pytest.mark.parametrize("ecu_speed", [0.93, 1, 1.07])
def test_clocks_that_drift_past_each_other_upset_neither_node(ecu_speed):
    rig = make_rig(str(VEHICLE), {"run.duration_s": 40, "mapping.restbus.plant": []})
    bench = Bench(rig, make_rig(str(VEHICLE), {"run.speed": ecu_speed}))
    commands = []
    bench.to_plant = lambda frame: commands.append(frame[0]) or [frame]
    assert set(bench.run().signals["plant_state"]) == {"normal"}
    assert commands.count(COOLING) == pytest.approx(41 * ecu_speed, abs=1.5)
    assert not bench.plant.recorder.counts + bench.ecu.recorder.counts


@pytest.mark.parametrize(
    ("fault", "node", "kind"),
    [
        ("plant-silent@10+10", "ecu", "signal_missing"),
        ("ecu-silent@10+10", "plant", "deadline_missed"),
        ("temp-invalid@10+10", "ecu", "no_temperature"),
    ],
)
def test_a_broken_loop_ends_on_the_safe_output_and_recovers(fault, node, kind):
    settings = {"plant.initial_temp_c": 27}
    run = hil.run(VEHICLE, mode="model", duration_s=30, faults=fault, settings=settings)
    is_safe = run.signals["liquid_flow_kgps"] == 0.25
    assert is_safe[13:20].all()
    assert not is_safe[:11].any()
    assert not is_safe[20:].any()
    assert run.summary["counts"][node][kind]


def test_a_reading_that_their_message_cannot_call_absent_is_withheld():
    run = hil.run(
        VEHICLE,
        mode="model",
        duration_s=20,
        faults="temp-invalid@5+10",
        settings={
            "mapping.signals.pack_temp_c": "Cells.Inlet",
            "mapping.signals.coolant_temp_c": {"value": 25},
        },
    )
    assert (
        len(on_the_wire(run, CAR)["Inlet"])
        == run.summary["counts"]["plant"]["frame_withheld"]
        == 10
    )


@pytest.mark.parametrize("data", [b"\xff\0\0", b"\xc9\0\0", b"\0"])
def test_an_absent_impossible_or_short_command_does_not_feed_the_watchdog(data):
    bench = bench_of(**{"plant.initial_temp_c": 27})

    def spoil(frame):
        return [
            (COOLING, data)
            if frame[0] == COOLING and bench.plant.simulation.steps_done in range(5, 15)
            else frame
        ]

    bench.to_plant = spoil
    signals = bench.run().signals
    assert signals["plant_state"][10:14] == 4 * ["failsafe"]
    assert signals["liquid_flow_kgps"][10:14] == 4 * [0.25]
    assert signals["plant_state"][-1] == "normal"


def test_no_frame_makes_a_node_raise_or_command_beyond_its_limits():
    bench, steps = bench_of(**{"run.mode": "lockstep"}), itertools.count()
    ids = st.sampled_from([CELLS, ELECTRICS, ELECTRICS & ~FD, COOLING, 0x555])
    data = st.sampled_from([0, 3, 8, 24]).flatmap(lambda n: st.binary(min_size=n, max_size=n))

    @given(st.lists(st.tuples(ids, data), max_size=6))
    def check(frames):
        for frame in frames:
            bench.plant.endpoint.take(0, *frame)
            bench.tell_ecu(frame)
        bench.ecu.link._tick = next(steps)
        bench.ecu.serve(0)
        bench.plant.simulation.apply(bench.plant.link.take_command())
        applied = bench.plant.simulation.model.command
        decided = dict(
            zip(bench.ecu.rig.actuators, bench.ecu.link.control.workspace.command, strict=True)
        )
        for command in (applied, decided):
            assert 0 <= command["air_flow_kgps"] <= 0.06
            assert 0 <= command["liquid_flow_kgps"] <= 0.25

    check()


def test_a_plant_without_an_ecu_names_the_signals_that_it_waits_for():
    bench = bench_of(**{"bus.peer_timeout_s": 3})
    bench.to_plant = lambda frame: []
    with pytest.raises(RunError, match="No ECU sent air_flow_kgps and liquid_flow_kgps"):
        bench.run()


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("dbc", "absent.dbc", r"Cannot read .*absent\.dbc"),
        ("signals.pack_temp", "Cells.Hottest", "Did you mean 'pack_temp_c'"),
        ("signals.soc", "Charge", "must be MESSAGE.SIGNAL"),
        ("signals.soc", "Electrix.Charge", "signals.soc: .* Did you mean 'Electrics'"),
        ("signals.soc", "Electrics.Charg", "Did you mean 'Charge'"),
        (
            "signals.soc",
            "Broken.TooLong",
            "Broken .* cannot be used: the signal TooLong does not fit",
        ),
        ("signals.soc", "Electrics.Mystery", "has no unit"),
        ("signals.soc", "Electrics.Voltage", "used twice"),
        ("signals.soc", "Cells.Page", "is a multiplexer"),
        ("signals.soc", {"signal": "Electrics.Charge", "unit": "V"}, "from that to a fraction"),
        ("signals.soc", {"signal": "Electrics.Charge", "scale": 0}, "scale other than 0"),
        ("signals.soc", {"signal": "Electrics.Charge", "value": 1}, "give either"),
        ("signals.soc", {"signal": "Electrics.Charge", "not_available": 2000}, "0 to 1023"),
        ("signals.soc", {"signl": "Electrics.Charge"}, "Did you mean 'mapping.signals.soc.signal'"),
        ("signals.air_temp_c.value", 500, "must be from -40 to 85"),
        ("signals.air_flow_kgps", {"signal": "Cooling.Fan", "scale": 1e-4}, "does not cover"),
        ("signals.air_flow_kgps", {"signal": "Electrics.Mystery", "scale": 0.001}, "only one node"),
        ("restbus.plant", ["Nothing*"], "matches no message"),
        ("restbus.plant", ["OnRequest"], "no cycle time"),
        ("fixed.Heartbeat.Mode", "Drve", "Did you mean 'Drive'"),
        ("fixed.Heartbeat.Mode", 16, "from 0 to 15"),
        ("counters", ["Heartbeat.Mode"], "used twice"),
    ],
)
def test_a_mistake_in_the_mapping_is_explained(key, value, words):
    with pytest.raises(InputError, match=words):
        make_rig(str(VEHICLE), {f"mapping.{key}": value})


def test_what_cannot_be_sent_is_remarked_on():
    assert MappingPlan(make_rig(str(VEHICLE), {"mapping.fixed.Doors.Open": 1})).remarks == [
        "The restbus lacks Broken: the signal TooLong does not fit.",
        "mapping.fixed.Doors.Open does nothing: Doors is not in mapping.restbus.",
    ]


def test_their_message_may_not_share_an_id_with_one_of_ours_that_is_in_use():
    mapping = {"dbc": str(VEHICLE.with_suffix(".dbc")), "signals": {"soc": "Electrics.Charge"}}
    make_rig("prius-air", {"mapping": mapping})
    with pytest.raises(InputError, match="Doors and FanCommand both have the ID 0x080"):
        make_rig("prius-air", {"mapping": mapping | {"restbus": {"plant": ["Doors"]}}})
