"""Whatever comes over the bus, neither node crashes, and the loop is whole again afterwards."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from hil.bus.port import ERROR, EXTENDED, REMOTE
from tests.support.bench import IDS, Bench, protect, protected
from tests.support.rigs import MASOUDI, ZHU, make_rig

NOISY_STEPS, STEPS = 12, 45
OUR_IDS = st.sampled_from(sorted(IDS.values()))
ANY_IDS = st.builds(
    int.__or__, st.integers(0, 0x7FF), st.sampled_from([0, ERROR, EXTENDED, REMOTE])
)
COUNTERS = st.integers(0, 14)


def intact(name, **raw):
    return st.builds(protected, st.just(name), COUNTERS, **raw)


def frames_in(step):
    """Noise, noise that passes the CRC, and whole frames with false values."""
    steps = st.just(step) | st.integers(0, 20) | st.integers(0, 65_535)
    countable = st.binary(min_size=8, max_size=8).filter(lambda data: data[1] % 16 < 15)
    frame = st.one_of(
        st.tuples(OUR_IDS | ANY_IDS, st.binary(max_size=64)),
        st.builds(protect, OUR_IDS, countable),
        intact("PackThermal", step=steps, pack_temp_c=st.integers(0, 16_383)),
        intact("PackElectrical", pack_voltage_v=st.sampled_from([0, 1, 130_000, 131_071])),
        intact("LoadPreview", first_second=st.integers(0, 60), load_0_w=st.integers(0, 8191)),
        intact("FanCommand", step=steps, fan_velocity_mps=st.sampled_from([0, 20_000, 20_001])),
        intact("FlowCommand", step=steps, liquid_flow_kgps=st.sampled_from([0, 60_000, 60_001])),
        intact("PlantStatus", phase=st.integers(0, 4), next_step=steps),
        intact("PlantPace", step_period_us=st.integers(0, 2**33 - 1)),
        intact("LockstepTick", step=steps),
    )
    return st.lists(frame, max_size=6)


NOISE = st.fixed_dictionaries({step: frames_in(step) for step in range(NOISY_STEPS)})


@pytest.mark.slow
@pytest.mark.parametrize("name", [ZHU, MASOUDI])
@settings(max_examples=100, suppress_health_check=list(HealthCheck))
@given(for_ecu=NOISE, for_plant=NOISE)
def test_commands_stay_in_range_and_both_nodes_come_back(name, for_ecu, for_plant):
    scenario = {"run.duration_s": STEPS, "run.speed": 200, "safety.max_temp_rate_k_per_s": 10}
    rig = make_rig(name, scenario | {"plant.initial_temp_c": 31})
    bench = Bench(rig)
    bench.delay_ns = lambda: 20_000
    bench.to_ecu = lambda frame: [*for_ecu.pop(bench.step, []), frame]
    bench.to_plant = lambda frame: [*for_plant.pop(bench.step, []), frame]
    signals = bench.run().signals
    assert signals["time_s"] == bench.timing["step"] == list(range(STEPS))
    assert np.isfinite(signals["pack_temp_c"]).all()
    for actuator, limits in rig.actuators.items():
        assert all(limits.min <= each <= limits.max for each in signals[actuator])
    assert "value_clamped" not in bench.ecu.recorder.counts  # No NaN reached its encoder.
    assert signals["plant_state"][-5:] == signals["ecu_state"][-5:] == ["normal"] * 5
