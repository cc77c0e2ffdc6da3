import itertools
import math
import re

import numba
import numpy as np
import pytest

from ecu.observers import extended_state, heat_fit
from ecu.problems import finite_set
from hil import InputError
from tests.support.rigs import ZHU, make_controller, make_rig, make_sample

CAPACITY_J_PER_K = 44_000


def cooling_w(air, liquid, temp_c, air_c, coolant_c, scale=1.0):
    """Zhu's equations 7 and 8, with the flows as shares of full flow."""
    total = 0.0
    for stream, wall, inlet_c in (
        (60.4 * air, 45 * air**0.6, air_c),
        (875 * liquid, 160 * liquid**0.8, coolant_c),
    ):
        if stream:
            total += stream * (temp_c - inlet_c) * (1 - math.exp(-scale * wall / stream))
    return total


def plain_search(sample, mu, heat_scale=1.0, ohm=0.1, exhaust_w=0):
    """Equations 9-15, written straight from the paper. Returns the flows."""
    source_v = sample.pack_voltage_v + ohm * sample.pack_current_a
    costs = {}
    for air_tenths, liquid_tenths in itertools.product(range(11), repeat=2):
        air, liquid = (air_tenths / 10) ** (1 / 3), (liquid_tenths / 10) ** (1 / 3)
        temp_c, soc = sample.pack_temp_c, sample.soc
        for load_w in sample.preview_w.tolist():
            power_w = load_w + 15 * air_tenths + 70 * liquid_tenths
            current_a = (source_v - math.sqrt(max(source_v**2 - 4 * ohm * power_w, 0))) / (2 * ohm)
            removed_w = cooling_w(
                air, liquid, temp_c, sample.air_temp_c, sample.coolant_temp_c, heat_scale
            )
            temp_c += (current_a**2 * ohm + exhaust_w - removed_w) / CAPACITY_J_PER_K
            soc -= current_a / (21.5 * 3600)
        penalty = np.polyval([5.316e-7, -1.847e-5, 2.47e-4, -1.285e-2, 0.2636], temp_c)
        costs[0.06 * air, 0.25 * liquid] = mu * penalty + (1 - mu) * (1 - soc)
    return min(costs, key=costs.get)


@pytest.mark.parametrize(
    ("mu", "heat_scale", "resistance_scale"), [(0.5, 1, 1), (0.1, 0.5, 1.5), (0.9, 1.5, 0.5)]
)
def test_it_picks_what_a_plain_python_search_picks(mu, heat_scale, resistance_scale):
    settings = {"name": "fsmpc", "mu": mu, "heat_transfer_scale": heat_scale}
    settings["resistance_scale"] = resistance_scale
    controller = make_controller(make_rig(ZHU, {f"controller.{k}": v for k, v in settings.items()}))
    generator = np.random.default_rng(0)
    picks = set()
    for case in range(60):
        sample = make_sample(
            pack_temp_c=generator.normal(27, 4) if case % 4 else generator.uniform(-10, 55),
            air_temp_c=generator.uniform(20, 30),
            coolant_temp_c=generator.uniform(20, 30),
            pack_current_a=generator.uniform(-80, 150),
            pack_voltage_v=generator.uniform(185, 225),
            preview_w=generator.uniform(-20_000, 38_000, 30) * generator.choice([0, 0.4, 1, 4]),
        )
        picked = tuple(controller.step(sample).values())
        assert picked == pytest.approx(plain_search(sample, mu, heat_scale, 0.1 * resistance_scale))
        picks.add(picked)
    assert len(picks) > 12


def test_the_observer_makes_the_prediction_right_where_the_nominal_model_is_wrong():
    """A one-node pack with exhaust heat, and four times the resistance that the ECU was told."""
    time_s = np.arange(1000)
    load_w = 12_000 + 14_000 * np.sin(time_s / 17) * np.sin(time_s / 53)

    def second_of_pack(temp_c, second, command):
        air, liquid = command["air_flow_kgps"] / 0.06, command["liquid_flow_kgps"] / 0.25
        power_w = load_w[second] + 150 * air**3 + 700 * liquid**3
        current_a = (210 - math.sqrt(210**2 - 0.4 * power_w)) / 0.2
        heat_w = current_a**2 * 0.1 + 300 - cooling_w(air, liquid, temp_c, 25, 25)
        return temp_c + heat_w / CAPACITY_J_PER_K, current_a

    def rms_error_k(name):
        settings = {"controller.name": name, "controller.resistance_scale": 0.25}
        controller = make_controller(make_rig(ZHU, settings))
        temp_c, command, errors_k = 28.0, controller.commands[0], []
        for second in range(900):
            current_a = second_of_pack(temp_c, second, command)[1]
            sample = make_sample(time_s=float(second), pack_temp_c=temp_c)
            sample.pack_current_a, sample.pack_voltage_v = current_a, 210 - 0.1 * current_a
            sample.preview_w = load_w[second:][:30]
            command = controller.step(sample)
            true_c = temp_c
            for ahead in range(30):
                true_c = second_of_pack(true_c, second + ahead, command)[0]
            errors_k.append(
                controller.predicted_temp_c[controller.commands.index(command)] - true_c
            )
            temp_c = second_of_pack(temp_c, second, command)[0]
        return np.sqrt(np.mean(np.square(errors_k[300:])))

    assert rms_error_k("fsmpc") > 0.4
    assert rms_error_k("fsmpc-eso") < 0.1


def test_the_loop_over_candidates_is_vectorised_in_the_assembly():
    compiled = numba.njit(error_model="numpy")(finite_set.warm_all)
    compiled(finite_set.candidate_table(121), (0.0, 0.0, 0.0))
    (assembly,) = compiled.inspect_asm().values()
    assert re.search(r"mulpd|fmul\s+v\d+\.2d|fmul\.2d", assembly)


def observe(heating_k_per_s, power_w, period_s=1.0, nominal_a=0.0):
    """Run observer and fit on a pack that is not cooled. Returns the observer and A, B and C."""
    observer, filters = extended_state.create(0.1, period_s)
    fit, window, normal = heat_fit.create(300, 1e-6 if not nominal_a else 10, period_s)
    temp_c = 30.0
    for step, (heating, power) in enumerate(zip(heating_k_per_s, power_w, strict=True)):
        extended_state.resume(observer, filters, step * period_s, temp_c)
        heat_fit.add(fit, window, normal, filters, observer["heating_k_per_s"])
        extended_state.update(observer, filters, temp_c, 0.0, power)
        temp_c += period_s * heating
    return observer, heat_fit.coefficients(fit, normal, nominal_a)


@pytest.mark.parametrize("time_s", [10, 25, 60])
def test_the_observer_has_a_double_pole_at_its_bandwidth(time_s):
    steps = time_s * 100
    observer, _ = observe([0.02] * steps, [0.0] * steps, period_s=0.01)
    expected = 0.02 * (1 - (1 + 0.1 * time_s) * math.exp(-0.1 * time_s))
    assert observer["heating_k_per_s"] == pytest.approx(expected, rel=0.002)


@pytest.mark.parametrize("period_s", [1.0, 0.1])
def test_the_fit_finds_the_true_polynomial_despite_the_lag_and_forgets_an_old_one(period_s):
    power = np.repeat(np.random.default_rng(0).uniform(-2, 3.8, 200), round(5 / period_s))
    heating = 0.006 * power**2 - 0.001 * power + 0.002
    heating[: len(heating) // 3] *= 3
    assert observe(heating, power * 1e4, period_s)[1] == pytest.approx(
        (0.006, -0.001, 0.002), rel=1e-4
    )


def test_at_a_red_light_the_fit_falls_back_on_the_nominal_model():
    _, (a, b, c) = observe([0.001] * 2000, [0.0] * 2000, nominal_a=0.005)
    assert (a, b) == pytest.approx((0.005, 0))
    assert c == pytest.approx(0.001, rel=0.01)


def test_a_missing_measurement_is_an_error_and_not_a_pick():
    with pytest.raises(ArithmeticError):
        make_controller(make_rig()).step(make_sample(pack_voltage_v=math.nan))


def test_an_unstable_observer_is_refused():
    with pytest.raises(InputError, match="unstable"):
        make_controller(
            make_rig(
                ZHU, {"controller.name": "fsmpc-eso", "controller.observer_bandwidth_rad_per_s": 2}
            )
        )


@pytest.mark.parametrize("name", ["fsmpc", "fsmpc-eso", "fsmpc-adaptive", "nmpc"])
@pytest.mark.parametrize("missing", ["air_temp_c", "coolant_temp_c"])
def test_without_an_inlets_temperature_it_fails_rather_than_leave_that_loop_idle(name, missing):
    controller = make_controller(make_rig(ZHU, {"controller.name": name}))
    sample = make_sample(pack_temp_c=50.0, preview_w=np.zeros(controller.preview_s))
    vars(sample)[missing] = math.nan
    with pytest.raises(ArithmeticError, match="is a measurement missing"):
        controller.step(sample)
