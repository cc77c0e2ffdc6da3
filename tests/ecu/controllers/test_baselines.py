import math

import pytest

from tests.support.rigs import MASOUDI, ZHU, make_controller, make_rig, make_sample


def fan_shares(temps_c, **settings):
    rig = make_rig(MASOUDI, {f"controller.{key}": value for key, value in settings.items()})
    controller = make_controller(rig)
    samples = (make_sample(pack_temp_c=temp_c, coolant_temp_c=math.nan) for temp_c in temps_c)
    return [controller.step(sample)["fan_velocity_mps"] / 24 for sample in samples]


def test_always_on_drives_every_actuator():
    controller = make_controller(make_rig(ZHU, {"controller.name": "always-on"}))
    assert controller.step(make_sample()) == {"air_flow_kgps": 0.06, "liquid_flow_kgps": 0.25}


def test_the_thermostat_switches_at_35_and_33():
    assert fan_shares([34.9, 35, 33.1, 33, 34.9], name="thermostat") == [0, 1, 1, 0, 0]


def test_the_pid_adds_its_proportional_and_integral_parts():
    shares = fan_shares([32] * 101, name="pid")
    assert (shares[0], shares[100]) == pytest.approx((0.4, 0.4 + 100 * 2 * 0.0005))


def test_the_derivative_settles_at_the_slope_of_a_ramp():
    gains = {"proportional_per_k": 0, "integral_per_k_s": 0, "derivative_s_per_k": 30}
    shares = fan_shares([30 + 0.01 * second for second in range(400)], name="pid", **gains)
    assert shares[0] == 0
    assert shares[-1] == pytest.approx(0.3)


def test_the_integral_does_not_wind_up_in_saturation():
    assert fan_shares([50] * 5000 + [31], name="pid")[-1] == pytest.approx(0.2)


def test_the_pid_heats_a_cold_pack_and_rests_between_inlet_and_target():
    assert fan_shares([0, 27], name="pid") == [1, 0]


def test_each_actuator_has_a_pid_of_its_own_and_a_chillers_never_heats():
    keys = {"name": "pid", "gain_scales.air_flow_kgps": 3, "integral_per_k_s": 0}
    pid = make_controller(make_rig(ZHU, {f"controller.{k}": v for k, v in keys.items()}))
    assert pid.step(make_sample(pack_temp_c=28.0)) == pytest.approx(
        {"air_flow_kgps": 0.6 * 0.06, "liquid_flow_kgps": 0.2 * 0.25}
    )
    chiller = make_controller(make_rig("rav4-ev", {"controller.name": "pid"}))
    assert chiller.step(make_sample(pack_temp_c=20.0)) == {"chiller_power_w": 0}
