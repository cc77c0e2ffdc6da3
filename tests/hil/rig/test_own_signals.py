"""A rig's own measurements and actuators: their frames, and a user's DBC in place of those."""

import shutil
from pathlib import Path

import can
import cantools
import e2e
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hil
from hil.bus import layout, protocol
from hil.bus.codec import Decoder, Encoder
from hil.bus.dbc_file import read_dbc
from hil.bus.layout import Quantity
from hil.rig.messages import protocol_of
from tests.support.rigs import OWN, VEHICLE, ZHU, make_rig, own_rig

HEAD = """ SG_ crc : 0|8@1+ (1,0) [0|255] "" ECU
 SG_ counter : 8|4@1+ (1,0) [0|14] "" ECU"""
MINE = f"""VERSION ""
BO_ 600 Loop: 8 Plant
{HEAD}
 SG_ flow : 23|16@0+ (0.001,0) [0|30] "L/min" ECU
 SG_ pressure_kpa : 32|18@1- (0.01,0) [-100|500] "kPa" ECU
BO_ 601 Outlet: 8 Plant
{HEAD}
 SG_ valve_state : 12|2@1+ (1,0) [0|0] "" ECU
 SG_ outlet_temp_c : 16|24@1- (0.0001,0) [0|0] "°C" ECU
BO_ 17 Heaters: 8 ECU
{HEAD}
 SG_ step : 12|16@1+ (1,0) [0|65535] "" Plant
 SG_ heater_a_w : 28|13@1+ (0.1,0) [0|500] "W" Plant
 SG_ heater_b_w : 41|13@1+ (0.1,0) [0|500] "W" Plant
BO_ 16 Drive: 8 ECU
{HEAD}
 SG_ ecu_state : 12|2@1+ (1,0) [0|2] "" Plant
 SG_ unasked : 14|1@1+ (1,0) [0|1] "" Plant
 SG_ step : 16|16@1+ (1,0) [0|65535] "" Plant
 SG_ heater_c_w : 32|13@1+ (0.1,0) [0|500] "W" Plant
 SG_ pump : 45|10@1+ (0.001,0) [0|1] "" Plant
 SG_ valve : 55|2@1+ (1,0) [0|3] "" Plant
"""


def run(rig=OWN, **more):
    return hil.run(rig, mode="model", **{"duration_s": 20} | more)


def with_dbc(text=MINE, old="", new=""):
    assert old in text
    Path("mine.dbc").write_text(text.replace(old, new), encoding="cp1252")
    return {"bus.dbc": "mine.dbc"}


def decoded(result):
    """Each signal's values in the log, by cantools and the folder's DBC alone."""
    dbc, found = cantools.database.load_file(result.folder / "bus.dbc"), {}
    for frame in can.LogReader(result.folder / "bus.log"):
        assert e2e.p01.e2e_p01_check(bytearray(frame.data), frame.arbitration_id)
        for name, value in dbc.decode_message(frame.arbitration_id, frame.data).items():
            found.setdefault(name, []).append(value)
    return found, {s.name: s.unit for m in dbc.messages for s in m.signals}


@pytest.mark.parametrize("has_dbc", [False, True])
def test_cantools_reads_the_log_with_the_folders_dbc(has_dbc):
    result = run(settings=with_dbc() if has_dbc else {})
    found, units = decoded(result)
    for name, table in (result.rig["measurements"] | result.rig["actuators"]).items():
        half = table["resolution"] * 0.51
        assert found[name] == pytest.approx(result.signals[name], abs=half + 1e-5)
        assert (units[name] or "") == table.get("unit", "")
    assert np.ptp(found["outlet_temp_c"]) > 0.1


def test_the_controller_gets_them_and_the_plant_gets_its_commands():
    signals = run().signals
    assert signals["heater_a_w"] == pytest.approx(signals["flow"], abs=0.051)
    assert signals["heater_b_w"] == pytest.approx(signals["pressure_kpa"] / 10, abs=0.051)
    assert signals["flow"][1:] == pytest.approx(12 * signals["pump"][:-1])
    assert set(signals["valve_state"]) == {0, 2}


def test_a_rig_of_ours_gets_our_dbc_as_it_is():
    ours = Path(__file__).parents[3] / "dbc" / "btms.dbc"
    assert (run(ZHU).folder / "bus.dbc").read_bytes() == ours.read_bytes()
    assert protocol_of(make_rig(ZHU, {"bus.dbc": str(ours)})).layout_id == 0


def test_our_messages_stay_as_they_are_beside_the_own():
    written = cantools.database.load_file(run().folder / "bus.dbc")
    for ours in protocol.database().messages:
        again = written.get_message_by_name(ours.name)
        assert (protocol.shape(again), again.comment) == (protocol.shape(ours), ours.comment)


def test_a_built_in_plant_can_send_any_of_its_columns():
    table = {"unit": "degC", "min": 0, "max": 80, "resolution": 0.001}
    plain, more = run(ZHU), run(ZHU, settings={"measurements.hottest_temp_c": table})
    assert decoded(more)[0]["hottest_temp_c"] == pytest.approx(
        plain.signals["hottest_temp_c"], abs=0.00051
    )
    assert all(np.array_equal(more.signals[name], each) for name, each in plain.signals.items())


@st.composite
def quantities(draw):
    found = []
    for number in range(draw(st.integers(1, 40))):
        resolution = draw(st.sampled_from([1e-6, 0.001, 0.03, 0.25, 1 / 3, 1.0, 20.0]))
        low = resolution * draw(st.floats(-1e6, 1e6))
        high = low + resolution * draw(st.floats(1.01, 4e9))
        found.append(
            Quantity(f"signal_with_a_rather_long_name_{number}", "", low, high, resolution)
        )
    return found


@given(quantities(), st.floats(0, 1), st.booleans())
def test_any_signals_arrive_within_half_their_resolution(declared, share, are_commands):
    if are_commands:
        messages = layout.command_messages(declared, must_complete=True)
    else:
        messages = layout.measurement_messages(declared)
    values = {each.name: each.low + share * (each.high - each.low) for each in declared}
    values |= {"step": 65535, "ecu_state": 2, "unasked": 1}
    arrived = {}
    for message in messages:
        frame = Encoder(message, pytest.fail).encode(values)
        ours = Decoder(message, pytest.fail).decode(frame)
        assert ours == pytest.approx(
            {k: v for k, v in message.decode(frame, False).items() if k in ours}
        )
        arrived |= ours
    for each in declared:
        assert abs(arrived[each.name] - values[each.name]) <= 0.5001 * each.resolution


def test_hundreds_of_signals_close_the_loop():
    class Many(hil.Plant):
        def step(self, command):
            pass

        def signals(self):
            return {"pack_temp_c": 25} | {f"m{n}": self.command[f"a{n % 60}"] for n in range(300)}

    class Count(hil.Controller):
        def step(self, sample):
            return {f"a{n}": getattr(sample, f"m{n + 240}") + n for n in range(60)}

    table = {"min": 0, "max": 1000, "resolution": 0.5}
    Path("rig.toml").write_text("timing.plant_step_s = 0.1")
    settings = {f"measurements.m{n}": table for n in range(300)}
    settings |= {f"actuators.a{n}": table | {"safe": 0} for n in range(60)}
    for faults in ([], ["flood@90+1"]):  # With and without the protocol.
        result = run(
            "rig.toml", duration_s=8, plant=Many, controller=Count, settings=settings, faults=faults
        )
        assert [result.signals[f"a{n}"][-1] for n in range(60)] == [8 * n for n in range(60)]
    assert len(decoded(result)[0]["m299"]) == 8


def test_the_order_of_the_tables_is_no_part_of_the_layout():
    rig = own_rig()
    turned = {
        key: dict(reversed(getattr(rig, key).items())) for key in ("measurements", "actuators")
    }
    assert protocol_of(rig.model_copy(update=turned)).layout_id == protocol_of(rig).layout_id != 0


FLOW = {"min": 0, "max": 1, "resolution": 0.1}


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"measurements.flow.resolution": 1e-9}, "flow needs 35 bits.*coarser"),
        ({"actuators.pump.resolution": 2}, "more than its whole range of 0 to 1"),
        ({"measurements.flow.resolution": 0}, "measurements.flow.resolution = 0"),
        ({"measurements.flow.max": -1}, "min .0. must be below max"),
        ({"measurements.flow.unit": 'in"'}, "no quote"),
        ({"measurements.level": {"min": 0, "max": 1}}, "no measurements.level.resolution"),
        ({"actuators.fan": {"max": 1}}, "actuators.fan .* needs a resolution"),
        ({"measurements.coolant_temp_c": FLOW}, "in PackThermal already, from -40 to 85"),
        ({"measurements.pump": FLOW}, "pump is twice"),
        ({"actuators.soc": FLOW}, "soc is twice"),
        ({"measurements.step": FLOW}, "'step' is a name that the bench uses"),
        ({"measurements": {"a,b": FLOW}}, "'a,b' is not a letter followed by"),
        ({"bus.command": "FanCommand"}, "FanCommand carries fan_velocity_mps"),
        ({"bus.measurements": ["PlantStatus", "PackThermal"]}, "PlantStatus cannot go before"),
        ({"bus.dbc": "absent.dbc"}, "Cannot read .*absent.dbc"),
    ],
)
def test_a_bad_signal_is_named_with_its_cure(settings, words):
    with pytest.raises(hil.InputError, match=words):
        own_rig(settings)


def test_an_actuator_that_would_go_to_its_maximum_in_failsafe_is_warned_of():
    assert own_rig().warnings == ()
    (warning,) = own_rig({"actuators.heater_d_w": FLOW}).warnings
    assert "heater_d_w has neither an effect nor a safe value" in warning


def test_a_folders_dbc_serves_as_the_users_own():
    first = run(out="first")
    shutil.copy("first/bus.dbc", "mine.dbc")
    again = run(settings={"bus.dbc": "mine.dbc"}, out="again")
    assert again.summary["notices"] == first.summary["notices"]
    assert Path("again/signals.csv").read_bytes() == Path("first/signals.csv").read_bytes()
    assert (
        protocol_of(own_rig({"bus.dbc": "mine.dbc"})).layout_id == protocol_of(own_rig()).layout_id
    )


def test_a_users_dbc_needs_no_tables_of_measurements_and_decides_their_resolution():
    rig_file = (OWN / "rig.toml").read_text(encoding="utf-8")
    start, end = rig_file.index("[measurements]"), rig_file.index("[actuators]")
    shutil.copytree(OWN, "own")
    Path("own/rig.toml").write_text(rig_file[:start] + rig_file[end:])
    names = {"bus.measurements": ["Loop", "Outlet", "PackThermal"]}
    result = run("own", settings=with_dbc(old="(0.001,0) [0|1]", new="(0.25,0) [0|1]") | names)
    assert result.rig["measurements"]["pressure_kpa"] == {
        "unit": "kPa", "min": -100, "max": 500, "resolution": 0.01
    }  # fmt: skip
    assert set(result.signals["pump"]) <= {0.5, 0.75}
    assert "carries pump in steps of 0.25" in result.summary["notices"][0]["detail"]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("SG_ flow :", "SG_ flux :", "No message in .*mine.dbc carries the measurement flow"),
        ("SG_ valve :", "SG_ valves :", "carries the actuator valve"),
        ("SG_ crc :", "SG_ sum :", "has no signal crc in bits 0 to 7.*mapping"),
        ("counter : 8|4", "counter : 8|3", "needs counter in bits 8 to 11"),
        ("[0|65535]", "[0|255]", "needs step in 16 bits, unsigned and from 0 to 65535"),
        (' SG_ step : 12|16@1+ (1,0) [0|65535] "" Plant\n', "", "Heaters needs step"),
        (' SG_ ecu_state : 12|2@1+ (1,0) [0|2] "" Plant\n', "", "Each frame of a command"),
        ("BO_ 600", "BO_ 2147484248", "Loop in bus.dbc is not a classic frame"),
        ("16|24@1-", "16|40@1-", "outlet_temp_c, which is not a scaled integer of up to 32"),
        ("BO_ 600", "BO_ 768", "Loop in .* takes the place of the bench's PlantStatus"),
        ("BO_ 600", "BO_ 601", "Loop and Outlet .* both have the ID 0x259"),
        ("BO_ 600", "BO_ 256", "Loop in .* has the ID of PackElectrical"),
        ("(0.001,0) [0|1]", "(0.0005,0) [0|1]", "actuators.pump must stay within 0 to 0.5115"),
        ("BO_ 17", 'VAL_ 600 flow 200 "not available" ;\nBO_ 17', "among the values of flow"),
        ("41|13@1+", "40|13@1+", "Heaters in .* cannot be used"),
    ],
)
def test_a_dbc_that_the_nodes_cannot_use_is_refused(old, new, words):
    with pytest.raises(hil.InputError, match=words):
        own_rig(with_dbc(old=old, new=new))


def test_a_value_named_fault_is_a_value():
    labels = 'VAL_ 601 valve_state 0 "init" 2 "fault" ;\n'
    signals = run(settings=with_dbc(MINE + labels)).signals
    assert set((signals["heater_c_w"] - signals["outlet_temp_c"]).round()) == {0, 2}


def test_a_unit_that_the_usual_encoding_lacks_is_kept():
    result = run(settings={"measurements.flow.unit": "mΩ"})
    assert read_dbc(result.folder / "bus.dbc").message("Measurements1").signals[2].unit == "mΩ"


def test_a_sensor_cannot_be_made_invalid_without_a_code_for_that():
    with pytest.raises(hil.InputError, match='a value named "not available"'):
        run(settings=with_dbc(), faults="temp-invalid@5+5,signal=flow")


def test_own_signals_travel_beside_a_mapping_and_within_it():
    theirs = make_rig(str(VEHICLE)).mapping
    mapping = {
        "dbc": theirs.dbc,
        "signals": {"outlet_temp_c": theirs.signals["pack_temp_c"].signal},
    }
    signals = run(settings={"mapping": mapping}).signals
    assert set(signals["plant_state"]) == {"normal"}
    assert signals["heater_a_w"] == pytest.approx(signals["flow"], abs=0.051)
    wanted = signals["outlet_temp_c"] + signals["valve_state"]
    assert signals["heater_c_w"] == pytest.approx(wanted, abs=0.6)
