"""Each fault does what its name says, and its times are read from the record."""

import collections
from pathlib import Path

import can
import numpy as np
import pytest

import hil
from hil.bus import protocol
from hil.rig.faults import KINDS, Fault, parse_fault
from tests.support.bench import IDS, Bench
from tests.support.rigs import MASOUDI, ZHU, make_rig

WARM = {"plant.initial_temp_c": 29}
EVERY_FAULT = [f"{kind}@{10 + 25 * index}+15" for index, kind in enumerate(KINDS)]
ONE_WAY = [
    f"{kind}@{400 + 40 * index + 20 * (way == 'to-ecu')}+14,direction={way}{more}"
    for index, (kind, more) in enumerate([("drop", ""), ("repeat", ""), ("delay", ",periods=4")])
    for way in ("to-ecu", "to-plant")
]


def run(*faults, rig=ZHU, duration_s=60, settings=WARM, **more):
    return hil.run(
        rig, mode="model", duration_s=duration_s, faults=faults, settings=settings, **more
    )


def states(result, node):
    """A letter a step."""
    return "".join(each[0] for each in result.signals[f"{node}_state"])


def frames(result, first_s, end_s):
    log = list(can.LogReader(result.folder / "bus.log"))
    return [f for f in log if first_s - 0.5 < f.timestamp - log[0].timestamp < end_s - 0.5]


def times(result, number=0):
    fault = result.summary["faults"][number]
    return fault["detection_s"], fault["reaction_s"], fault["recovery_s"]


@pytest.mark.parametrize(
    ("fault", "plant", "ecu", "expected"),
    [
        ("ecu-silent@20+6", "ddffffnnn", "nnnnnnnnn", (0, 2, 0)),
        ("ecu-silent@20+2", "ddnnnnnnn", "nnnnnnnnn", (0, None, 0)),
        ("plant-silent@20+6", "ddffffnnn", "nddfffdnn", (0, 2, 1)),
        ("plant-silent@20+1", "dnnnnnnnn", "ndnnnnnnn", (0, None, 1)),
        ("repeat@20+6,direction=to-ecu", "ddffffnnn", "nddfffdnn", (0, 2, 1)),
        ("corrupt@20+6,probability=1", "ddffffnnn", "nnnnnndnn", (0, 2, 1)),
        ("delay@20+6,direction=to-plant,periods=2", "ddddddnnn", "nnnnnnnnn", (0, None, 0)),
        ("delay@20+6,direction=to-plant,periods=3", "ddffffnnn", "nnnnnnnnn", (0, 2, 0)),
        ("flood@20+6", "nnnnnnnnn", "nnnnnnnnn", (0, None, None)),
        ("temp-invalid@20+6", "nnnnnnnnn", "ddffffnnn", (0, 2, 0)),
        ("temp-spike@20+6", "nnnnnnnnn", "dnnnndnnn", (0, None, 0)),
        ("temp-offset@20+6,offset_k=-20", "nnnnnnnnn", "ddffffnnn", (0, 2, 0)),
        ("temp-offset@20+6,offset_k=1", "nnnnnnnnn", "nnnnnnnnn", (None, None, None)),
    ],
)
def test_the_states_that_a_fault_causes_and_its_times(fault, plant, ecu, expected):
    result = run(fault)
    for node, letters in (("plant", plant), ("ecu", ecu)):
        assert states(result, node) == "n" * 20 + letters + "n" * 31
    assert times(result) == expected
    is_safe = (np.array(list(plant)) == "f") | (np.array(list(ecu)) == "f")
    assert list(result.signals["liquid_flow_kgps"][20:29] == 0.25) == list(is_safe)
    assert np.isfinite(result.signals["measured_temp_c"]).all()


def test_the_times_are_in_the_events_and_the_report():
    result = hil.load_run(run("plant-silent@20+6").folder)
    events = [(e["time_s"], e["kind"]) for e in result.events if e.get("fault") == 0]
    kinds = ["fault_start", "fault_detected", "fault_reacted", "fault_end", "fault_recovered"]
    assert events == list(zip([20, 20, 22, 26, 27], kinds, strict=True))
    cells = ("plant-silent", "20 s", "26 s", "0 s", "2 s", "1 s")
    assert "".join(f"<td>{c}</td>" for c in cells) in (result.folder / "report.html").read_text()


def test_a_time_that_the_run_cannot_show_is_not_made_up():
    faults = "fan-stuck@5+20", "ecu-silent@10+10", "temp-invalid@15+8", "repeat@55+9", "drop@60+1"
    result = run(*faults)
    unknown = [each["unknown"] for each in result.summary["faults"]]
    assert "cut short" in unknown[0]["detection_s"]
    assert times(result, 1) == (0, 2, None)  # The other fault lasts three steps longer.
    assert "the fault temp-invalid@15+8 can explain" in unknown[1]["recovery_s"]
    assert "already out of its normal state" in unknown[2]["reaction_s"]
    assert unknown[3] == {"recovery_s": "lasted to the run's end"}
    assert set(unknown[4].values()) == {"never began"}


@pytest.mark.parametrize(("fault", "sender"), [("ecu-silent", "ECU"), ("plant-silent", "Plant")])
def test_a_silent_node_has_no_frame_in_the_log(fault, sender):
    seen = {each.arbitration_id for each in frames(run(f"{fault}@20+15"), 21, 35)}
    seen -= {IDS["LockstepTick"], IDS["LockstepTock"]}
    senders = {protocol.database().get_message_by_frame_id(each).senders[0] for each in seen}
    assert senders == {"ECU", "Plant"} - {sender}


def test_an_ecu_without_a_plant_commands_the_safe_output_by_itself():
    log = frames(run("plant-silent@20+6", rig=MASOUDI, controller="thermostat"), 19, 26)
    sent = [protocol.message("FanCommand").decode(f.data) for f in log if f.arbitration_id == 0x80]
    assert [each["fan_velocity_mps"] for each in sent] == [0, 0, 0, 24, 24, 24, 24]
    assert [each["unasked"] for each in sent] == [0, 1, 1, 1, 1, 1, 1]


def test_drop_loses_its_share_by_the_seed():
    def heard(seed):
        result = run("drop@0+1000,probability=0.3,direction=to-plant", duration_s=1000, seed=seed)
        return list(result.timing["deadline_missed"])

    assert heard(1) == heard(1) != heard(2)
    assert sum(heard(1)) == pytest.approx(300, abs=4 * (1000 * 0.3 * 0.7) ** 0.5)


def test_every_corrupt_frame_is_caught_and_a_flood_is_counted():
    result = run("corrupt@10+20,probability=1,direction=to-ecu", "flood@40+5,frames_per_s=30")
    sent = collections.Counter(each.arbitration_id for each in frames(result, 10, 30))
    ours = ("PackElectrical", "PackThermal", "LoadPreview", "PlantStatus")
    counts = result.summary["counts"]["ecu"]
    assert sent[IDS["PackThermal"]] == 20
    assert counts["bad_crc"] == pytest.approx(sum(sent[IDS[name]] for name in ours), abs=2)
    assert counts["unknown_id"] == 150


def test_frames_that_a_delay_has_put_out_of_order_are_rejected_as_stale():
    """Step 30 overtakes 27, 28 and 29."""
    assert run("delay@20+10,periods=4,direction=to-ecu").summary["counts"]["ecu"]["stale_step"] == 3


def test_a_stuck_sensor_is_found_by_its_missing_noise_and_an_ideal_one_cannot_be():
    noisy = run("temp-stuck@20+80", duration_s=120)
    assert len(set(noisy.signals["measured_temp_c"][20:100])) == 1
    assert 45 <= times(noisy)[0] <= 55
    ideal = run("temp-stuck@20+80", duration_s=120, settings=WARM | {"sensor.noise_k": 0})
    assert times(ideal) == (None, None, None)


def test_a_broken_loop_draws_the_power_of_its_real_flow():
    full = run("pump-failure@50+50", duration_s=150, controller="always-on")
    assert list(full.signals["thermal_power_w"][[49, 99, 149]]) == pytest.approx([850, 150, 850])
    stuck = run("fan-stuck@0+50", rig=MASOUDI, duration_s=100, controller="always-on")
    assert list(stuck.signals["thermal_power_w"][[49, 99]]) == pytest.approx([0, 150])
    assert set(stuck.signals["fan_velocity_mps"]) == {24}


def test_a_heat_surge_adds_its_joules_and_over_temperature_ends_a_lazy_controller():
    off = {"controller.fraction": 0, "plant.pack.natural_conductance_w_per_k": 0}
    scenario = {"duration_s": 20, "controller": "always-on", "settings": off}
    surge, calm = run("heat-surge@5+10,heat_w=4400", **scenario), run(**scenario)
    rise_k = surge.summary["kpi"]["final_temp_c"] - calm.summary["kpi"]["final_temp_c"]
    assert rise_k == pytest.approx(44_000 / (56 * 785.7), rel=1e-3)

    hot = run("heat-surge@0+300", **scenario | {"duration_s": 300})
    first = list(hot.signals["measured_temp_c"] >= 55).index(True)
    assert times(hot)[1] == first == list(hot.signals["liquid_flow_kgps"]).index(0.25)
    assert hot.summary["kpi"]["max_temp_c"] < 56


def test_a_wrong_preview_is_scaled_and_heals():
    def previews(*faults):
        seen = []

        class Spy(hil.Controller):
            preview_s = 12

            def step(self, sample):
                seen.append(sample.preview_w.copy())
                return dict.fromkeys(self.actuators, 0)

        run(*faults, controller=Spy, duration_s=80)
        return np.array(seen[-80:])

    true_w, wrong_w = previews(), previews("preview-wrong@20+30,scale=-1")
    assert np.abs(true_w[45]).max() > 1000
    assert np.array_equal(wrong_w[45], -true_w[45])
    assert np.array_equal(wrong_w[:21], true_w[:21])
    assert np.array_equal(wrong_w[65:], true_w[65:])


def test_a_fault_that_never_begins_changes_no_byte():
    idle, none = run("drop@500+1", duration_s=400), run(duration_s=400)
    assert (idle.folder / "signals.csv").read_bytes() == (none.folder / "signals.csv").read_bytes()


@pytest.mark.parametrize("seed", [0, 1])
def test_all_three_modes_give_the_same_signals_under_every_fault(seed, channel):
    model = run(*EVERY_FAULT, *ONE_WAY, duration_s=540, seed=seed)
    lockstep = hil.run(model.folder / "rig.toml", mode="lockstep", bus=f"local:{channel}")
    assert (lockstep.folder / "signals.csv").read_bytes() == (
        model.folder / "signals.csv"
    ).read_bytes()
    assert lockstep.summary["faults"] == model.summary["faults"]

    settings = {"run.mode": "realtime", "run.speed": 20}
    realtime = Bench(make_rig(str(model.folder / "rig.toml"), settings)).run()
    for name, column in model.signals.items():
        assert realtime.signals[name] == pytest.approx(list(column), rel=1e-6), name


def test_a_rigs_faults_and_the_options_add_up():
    table = '[[faults]]\nkind = "drop"\nstart_s = 5\nduration_s = 2\n'
    Path("rig.toml").write_text(f'extends = "{ZHU}"\n{table}')
    faults = run(
        "temp-spike@1e1+.5", {"kind": "flood", "start_s": 1, "duration_s": 1}, rig="rig.toml"
    )
    assert [each["kind"] for each in faults.rig["faults"]] == ["drop", "temp-spike", "flood"]
    assert faults.rig["faults"][0]["probability"] == 0.5  # Written out, to mean the same later.


@pytest.mark.parametrize(
    ("text", "period_s", "steps"),
    [
        ("drop@3+2", 1, range(3, 5)),
        ("drop@3.2+0.1", 1, range(4, 5)),
        ("drop@0.3+0.3", 0.1, range(3, 6)),
        ("drop@1e+1+1e+0", 1, range(10, 11)),
    ],
)
def test_a_fault_takes_the_steps_within_it_and_at_least_one(text, period_s, steps):
    assert Fault(**parse_fault(text, "test")).steps(round(period_s * 1e9)) == steps


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("drop@5", "not of the form"),
        ("drop@5+1,0.3", "not of the form"),
        ("drop@5s+1", "start_s = '5s' is not possible"),
        ("drop@-1+1", "start_s = -1 is not possible"),
        ("drop@1+0", "duration_s = 0 is not possible"),
        ("drop@1+inf", "duration_s = inf is not possible"),
        ("drop@1+1,probability=30", "probability = 30 is not possible"),
        ("drop@1+1,probabilty=1", "Did you mean 'probability'"),
        ("drop@1+1,offset_k=1", "takes no offset_k, only probability and direction"),
        ({"kind": "drop", "start_s": 1}, r"faults\[0\].duration_s \(from faults\) is missing"),
        ({"kind": "dorp", "start_s": 1, "duration_s": 1}, r"In faults\[0\].*Did you mean 'drop'"),
        (7, r"faults\[0\] = 7"),
    ],
)
def test_a_wrong_fault_is_explained_and_nothing_is_run(fault, words):
    with pytest.raises(hil.InputError, match=words):
        run(fault)
    assert list(Path().iterdir()) == []
