import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from hil import InputError
from tests.support.rigs import make_controller, make_rig, make_sample

FLAGS = ("is_sport", "is_parked", "is_preconditioning", "is_charge_announced")
RIGS = {
    name: make_rig("etron", {"controller.name": name}) for name in ("smart-pid", "band-thermostat")
}


def controller(period_s=1.0, **keys):
    keys = {f"controller.{key.replace('__', '.')}": value for key, value in keys.items()}
    return make_controller(make_rig("etron", keys | {"timing.control_period_s": period_s}))


def step(ecu, temp_c, zones_c=None, time_s=0.0, **flags):
    zones = {f"zone_{n}_temp_c": each for n, each in enumerate(zones_c or [temp_c] * 3, 1)}
    values = dict.fromkeys(FLAGS, 0.0) | zones | flags
    return list(ecu.step(make_sample(time_s=time_s, pack_temp_c=temp_c, **values)).values())


@pytest.mark.parametrize(
    ("flags", "low_c", "high_c"),
    [
        ({}, 10, 35),
        ({"is_sport": 1}, 10, 35),
        ({"is_parked": 1}, -20, 45),
        ({"is_parked": 1, "is_preconditioning": 1}, 10, 35),
        ({"is_charge_announced": 1}, 10, 15),
        ({"is_parked": 1, "is_charge_announced": 1}, -20, 15),
        (dict.fromkeys(FLAGS, math.nan), 10, 35),
    ],
)
def test_each_mode_has_the_papers_thresholds(flags, low_c, high_c):
    def running(temp_c):
        return [each > 0 for each in step(make_controller(RIGS["smart-pid"]), temp_c, **flags)]

    ecu = make_controller(RIGS["smart-pid"])
    step(ecu, 12.0, **flags)
    assert [getattr(ecu, name) for name in ecu.observed] == [low_c, high_c]
    assert running(low_c - 0.1) == [True, True, True, False]
    assert running(low_c + 0.1) == running(high_c - 0.1) == [False] * 4
    assert running(high_c + 0.1) == [False, False, False, True]


@pytest.mark.parametrize(("period_s", "is_sport"), [(1.0, 0), (0.1, 0), (0.5, 1)])
@pytest.mark.parametrize(
    ("index", "loop", "from_c", "sign"), [(1, "heater_2", 10, -1), (3, "chiller", 35, 1)]
)
def test_it_is_the_continuous_pid(period_s, is_sport, index, loop, from_c, sign):
    ecu = controller(period_s)
    kp, ki, kd, filter_s = (value for _, value in getattr(ecu.settings, loop))
    time_s = np.arange(0, 200, period_s)
    error_k = 1e-6 + 0.02 * np.sin(time_s / 50) ** 2
    ours_w = [
        step(ecu, from_c + sign * each, time_s=t, is_sport=is_sport)[index]
        for t, each in zip(time_s, error_k, strict=True)
    ]
    terms = [([kp * (10 if is_sport else 1)], [1]), ([ki], [1, 0]), ([kd, 0], [filter_s, 1])]
    exact_w = 2000 * sum(
        signal.lsim((top, np.polymul(bottom, [20, 1])), error_k, time_s)[1] for top, bottom in terms
    )
    assert np.abs(ours_w - exact_w.clip(0)).max() < 0.015 * period_s * exact_w.max()


def test_an_hour_at_full_power_winds_nothing_up():
    ecu = controller(temp_filter_s=0, chiller__derivative_s_per_k=0)
    assert {step(ecu, 45.0)[3] for _ in range(3600)} == {2000}
    assert step(ecu, 35.0)[3] == 0


def test_a_pid_holds_its_output_across_the_threshold_and_stops_inside_the_band():
    ecu = controller(temp_filter_s=0, chiller__derivative_s_per_k=0)
    for _ in range(300):
        step(ecu, 35.5)
    assert step(ecu, 34.95)[3] > 500
    assert step(ecu, 33.9)[3] == step(ecu, 34.95)[3] == 0


def test_a_new_threshold_or_a_gap_in_the_steps_gives_no_kick():
    ecu = controller()
    step(ecu, 15.1)
    assert step(ecu, 15.1, time_s=1, is_charge_announced=1)[3] == pytest.approx(2000 * 0.09081)
    # 20 K in an hour without a step is 0.0056 K/s.
    expected_w = 2000 * (0.09081 + 63.47 * 20 / 3600)
    assert step(ecu, 35.1, time_s=3601)[3] == pytest.approx(expected_w, rel=0.01)


def test_each_heater_follows_its_zone_unless_that_sensor_is_not_credible():
    assert step(controller(), 12.0, [8, 12, math.nan]) == [2000, 0, 0, 0]
    assert step(controller(), 5.0, [math.nan, 30, 5]) == [2000, 0, 2000, 0]
    assert step(controller(), 25.0, [-40, 25, 25]) == [0, 0, 0, 0]
    assert step(controller(), 20.0, [8, 26, 26], is_charge_announced=1) == [0, 0, 0, 2000]


@pytest.mark.parametrize("name", RIGS)
@settings(max_examples=40)
@given(
    st.lists(
        st.tuples(
            st.floats(-40, 120) | st.floats(8, 17),
            st.lists(st.floats(-40, 120) | st.just(math.nan), min_size=3, max_size=3),
            st.tuples(*[st.sampled_from([0.0, 1.0, math.nan])] * 4),
            st.floats(0, 1e4),
        ),
        max_size=8,
    )
)
def test_whatever_it_is_told_it_stays_in_range_and_never_heats_while_it_cools(name, samples):
    ecu = make_controller(RIGS[name])
    for temp_c, zones_c, flags, time_s in samples:
        *heaters_w, chiller_w = step(
            ecu, temp_c, zones_c, time_s, **dict(zip(FLAGS, flags, strict=True))
        )
        assert all(0 <= each <= 2000 for each in (*heaters_w, chiller_w))
        assert not (any(heaters_w) and chiller_w)


@pytest.mark.parametrize("name", RIGS)
def test_a_new_instance_goes_on_where_the_old_one_was(name):
    old, new = make_controller(RIGS[name]), make_controller(RIGS[name])
    for time_s in range(300):
        step(old, 35.5 - time_s / 500, time_s=time_s)
    new.take_over(old)
    assert step(new, 34.9, time_s=302) == step(old, 34.9, time_s=302) != [0] * 4


def test_the_thermostat_has_a_hysteresis_at_each_end():
    ecu = make_controller(RIGS["band-thermostat"])
    heat, cool, off = [2000] * 3 + [0], [0] * 3 + [2000], [0] * 4
    temps_c = [10.5, 9.9, 10.9, 11.1, 34.5, 35.1, 34.1, 33.9, -20, 60]
    expected = [off, heat, heat, off, off, cool, cool, off, heat, cool]
    assert [step(ecu, each, [math.nan] * 3) for each in temps_c] == expected


@pytest.mark.parametrize(
    ("rig", "keys", "words"),
    [
        ("etron", {"controller.announced_high_temp_c": 11}, "announced_high_temp_c must be above"),
        ("etron", {"controller.low_temp_c": 40}, "high_temp_c must be above low_temp_c"),
        ("etron", {"actuators.chiller_power_w": {"min": 100, "safe": 100}}, "min must be 0"),
        ("rav4-ev", {"controller.name": "band-thermostat"}, "Try the rig etron"),
    ],
)
def test_impossible_settings_are_refused(rig, keys, words):
    with pytest.raises(InputError, match=words):
        make_controller(make_rig(rig, keys))
