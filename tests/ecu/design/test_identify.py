import numpy as np
import pytest
from scipy.integrate import solve_ivp

from ecu.design.identify import identify
from tests.support.rigs import MASOUDI, make_rig

TRUE = {"a1": 2e-6, "a2": 3e-4, "a3": -1.5, "a4": 0.4, "a5": 40_000.0}


def recording(seed, has_natural_loss):
    """The thesis's equations, through SciPy's integrator."""
    generator = np.random.default_rng(seed)
    fan_mps = np.repeat(generator.choice([0, 0, 3, 10, 24], 15), 60).astype(float)
    current_a = np.repeat(generator.uniform(-20, 60, 45), 20)

    def rate(time_s, temp_c):
        fan, square_a2 = fan_mps[min(int(time_s), 899)], current_a[min(int(time_s), 899)] ** 2
        natural = has_natural_loss * (temp_c - 25) / (TRUE["a4"] * TRUE["a5"])
        if not fan:
            return (0.2 / TRUE["a5"] if has_natural_loss else 3 * TRUE["a1"]) * square_a2 - natural
        units = -TRUE["a3"] * fan**-0.4
        log_mean_k = (temp_c - 25) * (1 - np.exp(-units)) / units
        return 3 * TRUE["a1"] * square_a2 - TRUE["a2"] * fan**0.6 * log_mean_k - natural

    time_s = np.arange(900.0)
    temp_c = solve_ivp(rate, (0, 899), [38.0], t_eval=time_s, max_step=0.5, rtol=1e-7).y[0]
    inputs = {"fan_velocity_mps": fan_mps, "pack_current_a": current_a}
    return {"time_s": time_s, "pack_temp_c": temp_c, "air_temp_c": np.full(900, 25.0), **inputs}


@pytest.mark.parametrize("parameters", [3, 5])
def test_known_constants_are_found_again(parameters):
    runs = [recording(seed, parameters == 5) for seed in (1, 2)]
    model = identify(make_rig(MASOUDI).controller_table, runs, parameters)
    assert model.constants == pytest.approx(dict(list(TRUE.items())[:parameters]), rel=0.02)
    shifted = runs[0] | {"pack_temp_c": runs[0]["pack_temp_c"] * np.r_[1, np.full(899, 1.02)]}
    assert model.error_percent(shifted) == pytest.approx(100 * 0.02 / 1.02, abs=0.02)
