"""The pack's model at a temperature that is measured, and with a current that may be."""

from hil.core.kernels import Floats, Record, Records, bind, kernel
from hil.rig.plant import Plant
from plant_sim.pack.model import PackModel
from plant_sim.parts import circuit, cooling, thermal


@kernel
def _carry(
    pack: Record,
    voltages: Floats,
    resistances: Floats,
    polarisation: Record | None,
    state: Record,
    nodes: Records,
    loops: Records,
    current_a: float,
    steps: int,
) -> None:
    for left in range(steps, -1, -1):
        state.thermal_power_w = cooling.electric_power_w(loops, state.pack_temp_c)
        circuit.carry(voltages, resistances, state, nodes, current_a, polarisation)
        if not left:
            return
        thermal.finish_step(pack, state, nodes, loops, polarisation)


class MeasuredModel(PackModel):
    """The temperature is the board's to set."""

    def __init__(self, plant: Plant) -> None:
        super().__init__(plant)
        self.pack["node_k_per_j"] = 0  # No modelled heat moves its temperature.
        arrays = (self.pack, *self.maps, self.polarisation, self._state, self._nodes, self._loops)
        self.carry = bind(_carry, *arrays, then=(0.0, 0))
        """Like `advance`, with this current in place of the vehicle's load."""

    def _check_step(self, forced_w_per_k: float) -> None:
        """Any step will do, since no temperature is integrated."""

    def hold_at(self, temp_c: float) -> None:
        self._nodes["temp_c"] = self._state["pack_temp_c"] = temp_c

    def settle_sensor(self) -> None:
        self._state["lagged_temp_c"] = self._state["pack_temp_c"]

    @property
    def heat_w(self) -> float:
        """All that warms the pack: its cells, the exhaust and any surge."""
        return float(self._state["pack_heat_w"] + self.pack["exhaust_w"] * len(self._nodes))
