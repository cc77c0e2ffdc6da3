"""A controller to start from: it acts in proportion to how far the pack is from its target."""

from hil import Controller, Sample, Settings


class MyController(Controller):
    class Settings(Settings):  # The keys under [controller] in the rig file.
        target_temp_c: float = 28.0
        gain_per_k: float = 0.2

    def step(self, sample: Sample) -> dict[str, float]:
        """Called once each control period. The ECU clamps the result to the actuators' limits."""
        share = self.settings.gain_per_k * (sample.pack_temp_c - self.settings.target_temp_c)
        # The sign is 1 for what cools the pack, and -1 for what heats it.
        return {name: share * a.cooling_sign(sample) * a.max for name, a in self.actuators.items()}
