"""One cell on its test stand, run by the plant node's kernels on a log's current and ambient."""

import math
from dataclasses import dataclass

import numpy as np
from pydantic import Field
from scipy.optimize import brentq

from hil.core.kernels import Floats, Record, Records, kernel
from hil.core.settings import Settings
from plant_sim.fitting.log import Log
from plant_sim.parts import circuit, cooling
from plant_sim.parts.polarisation import at_rest, set_step
from plant_sim.parts.settings import CellSettings, NonNegative, PackSettings
from plant_sim.parts.thermal import exchange_heat, finish_step, pack_record, start_records

_STEP_S = 0.1
_RESTING_STEP_S = 1.0


class StandSettings(Settings):
    """What belongs to the test, and not to the cell. A rig has its own."""

    conductance_w_per_k: NonNegative
    ambient_offset_k: float = Field(0.0, ge=-100, le=100)
    sensor_time_constant_s: NonNegative = 0.0


@dataclass(frozen=True)
class CellReplay:
    """The model's values in each row of the log."""

    log: Log
    voltage_v: Floats
    temp_c: Floats
    soc: Floats

    @property
    def errors_v(self) -> Floats:
        return (self.voltage_v - self.log.voltage_v)[self.log.is_measured]

    @property
    def errors_k(self) -> Floats:
        return (self.temp_c - self.log.temp_c)[self.log.is_measured]

    @property
    def rmse_v(self) -> float:
        return math.sqrt(np.mean(self.errors_v**2))

    @property
    def rmse_k(self) -> float:
        return math.sqrt(np.mean(self.errors_k**2))


def replay(
    cell: CellSettings, stand: StandSettings, log: Log, soc: float | None = None
) -> CellReplay:
    """Of the log's voltage and temperature only the first row is used, to start from."""
    alone = PackSettings(
        series=1,
        parallel=1,
        nodes=1,
        node_conductance_w_per_k=0.0,
        natural_conductance_w_per_k=stand.conductance_w_per_k,
        exhaust_heat_w=0.0,
    )
    maps = circuit.voltage_maps(cell, alone), circuit.resistance_maps(cell, alone)
    pack = pack_record(cell, alone, 0.0, _STEP_S, 0.0)
    no_loops = cooling.loop_records([], [], 0.0, _STEP_S)
    inputs = np.array(
        [log.before_s, log.after_s, log.current_a, log.ambient_c + stand.ambient_offset_k]
    )

    def run(start_soc: float, rows: int) -> Floats:
        state, nodes = start_records(alone, start_soc, float(log.temp_c[0]))
        polarisation = at_rest(cell, alone, _STEP_S)
        outputs = np.empty((3, rows))
        lag_s = float(stand.sensor_time_constant_s)
        _run(pack, *maps, polarisation, state, nodes, no_loops, lag_s, inputs, outputs)
        return outputs

    def excess_v(start_soc: float) -> float:
        return float(run(start_soc, 1)[0, 0] - log.voltage_v[0])

    if soc is None:
        soc = 1.0 if excess_v(1.0) <= 0 else 0.0 if excess_v(0.0) >= 0 else brentq(excess_v, 0, 1)
    return CellReplay(log, *run(float(soc), len(log.time_s)))


@kernel
def _run(
    pack: Record,
    voltages: Floats,
    resistances: Floats,
    polarisation: Record | None,
    state: Record,
    nodes: Records,
    loops: Records,
    sensor_lag_s: float,
    inputs: Floats,
    outputs: Floats,
) -> None:
    """Each row is held up to its time, read, and held on. Its steps are cut to fit."""
    for row in range(outputs.shape[1]):
        current_a, pack.ambient_temp_c = inputs[2, row], inputs[3, row]
        for half in range(2):
            steps = math.ceil(inputs[half, row] / (_STEP_S if current_a else _RESTING_STEP_S))
            pack.step_s = inputs[half, row] / max(steps, 1)
            pack.sensor_gain = -math.expm1(-pack.step_s / sensor_lag_s) if sensor_lag_s else 1.0
            set_step(polarisation, pack.step_s)
            for left in range(steps, -1, -1):
                circuit.carry(voltages, resistances, state, nodes, current_a, polarisation)
                if left:
                    exchange_heat(pack, nodes)
                    finish_step(pack, state, nodes, loops, polarisation)
            if not half:
                outputs[0, row], outputs[1, row] = state.pack_voltage_v, state.lagged_temp_c
                outputs[2, row] = state.soc
