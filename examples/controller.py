"""A controller to start from: flow in proportion to how far the pack is above its target."""

from hil import Controller, Sample, Settings


class MyController(Controller):
    class Settings(Settings):  # The keys under [controller] in the rig file.
        target_temp_c: float = 28.0
        gain_per_k: float = 0.2

    def step(self, sample: Sample) -> dict[str, float]:
        """Called once each control period. The ECU clamps the result to the actuators' limits."""
        share = self.settings.gain_per_k * (sample.pack_temp_c - self.settings.target_temp_c)
        return {name: share * actuator.max for name, actuator in self.actuators.items()}
