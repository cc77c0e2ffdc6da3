"""Cools a warm pack through the radiator, and heats a cold one with the radiator bypassed."""

from hil import Controller, Sample, Settings


class MyController(Controller):
    class Settings(Settings):  # The keys under [controller] in the rig file.
        heat_below_c: float = 15.0
        cool_above_c: float = 28.0
        gain_per_k: float = 0.3

    def step(self, sample: Sample) -> dict[str, float]:
        """The ECU clamps each value to its limits. A reading that is not available is NaN."""
        s, pack_c = self.settings, sample.pack_temp_c
        if pack_c < s.heat_below_c:
            # A comparison with NaN is false, so without these readings the heater stays off.
            is_flowing, is_warm = (
                sample.coolant_flow_kgps > 0.02,
                sample.coolant_temp_c > pack_c + 1,
            )
            may_heat = is_flowing or sample.coolant_temp_c < pack_c + 5
            heater_w = 5000 * s.gain_per_k * (s.heat_below_c - pack_c) * may_heat
            return {"pump_speed": 0.6 * is_warm, "bypass_valve": 1, "heater_power_w": heater_w}
        is_air_too_warm = sample.ambient_temp_c >= pack_c
        pump = s.gain_per_k * (pack_c - s.cool_above_c)
        return {"pump_speed": pump, "bypass_valve": is_air_too_warm, "heater_power_w": 0}
