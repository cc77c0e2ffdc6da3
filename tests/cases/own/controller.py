import math

from hil import Controller, Settings


class Mine(Controller):
    """Each command shows a measurement that it was given."""

    class Settings(Settings):
        gain_per_k: float = 0.1

    def step(self, sample):
        flow = 0 if math.isnan(sample.flow) else sample.flow
        return {
            "pump": self.settings.gain_per_k * (sample.pack_temp_c - 28),
            "valve": 2 if sample.pack_temp_c > 33 else 1,
            "heater_a_w": flow,
            "heater_b_w": sample.pressure_kpa / 10,
            "heater_c_w": sample.outlet_temp_c + sample.valve_state,
        }
