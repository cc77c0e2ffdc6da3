"""A user's controller, with every member that release 0.1.0 documents."""

import math

import hil


class Mine(hil.Controller):
    class Settings(hil.Settings):
        target_temp_c: float = 28.0
        gain_per_k: float = 0.1

    preview_s = 6
    observed = ("share",)

    @classmethod
    def tuning(cls, settings, actuators):
        return {"gain_per_k": hil.Span(0.01, 1, "log")}

    def start(self):
        if self.settings.gain_per_k < 0:
            raise hil.InputError("The gain must not be negative.")
        self.traffic_preview_s = 3
        self.share = self.elapsed_s = 0.0

    def take_over(self, earlier):
        self.elapsed_s = earlier.elapsed_s

    def step(self, sample: hil.Sample):
        assert (len(sample.preview_w), len(sample.traffic_preview_w)) == (6, 3)
        assert all(map(math.isfinite, (sample.air_temp_c, sample.coolant_temp_c, sample.time_s)))
        assert 0 <= sample.soc <= 1
        assert abs(sample.pack_current_a * sample.pack_voltage_v) < 1e6
        assert all(each.min <= each.safe <= each.max for each in self.actuators.values())
        self.elapsed_s += self.period_s
        self.share = self.settings.gain_per_k * (sample.pack_temp_c - self.settings.target_temp_c)
        ramp = min(self.elapsed_s / 10, 1)
        return {name: ramp * self.share * each.max for name, each in self.actuators.items()}
