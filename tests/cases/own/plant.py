"""A block with a closed form: C·dT/dt = heat + heaters - G·pump·(T - 20 °C)."""

from hil import Plant, Settings


class Block(Plant):
    """It has only what the contract demands: no charge, energy, preview or faults."""

    class Settings(Settings):
        initial_temp_c: float = 35.0
        heat_w: float = 200.0

    def start(self):
        self.temp_c = self.settings.initial_temp_c

    def step(self, command):
        heaters_w = sum(command[f"heater_{letter}_w"] for letter in "abc")
        cooling_w = 100 * command["pump"] * (self.temp_c - 20)
        self.temp_c += self.step_s * (self.settings.heat_w + heaters_w - cooling_w) / 20_000

    def signals(self):
        return {
            "pack_temp_c": self.temp_c,
            "flow": 12 * self.command["pump"],
            "pressure_kpa": 100 + 80 * self.command["pump"] ** 2,
            "valve_state": round(self.command["valve"]),
            "outlet_temp_c": (self.temp_c + 20) / 2,
        }
