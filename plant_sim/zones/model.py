"""The arrays of one plant with zones, and the compiled kernels bound to them."""

import math

import numpy as np

from hil.core.kernels import Floats, Record, Records, record, records
from hil.rig.plant import Plant
from plant_sim.parts import circuit, thermal
from plant_sim.parts.car import Car
from plant_sim.parts.checks import check_step
from plant_sim.parts.cooling import lag_gain
from plant_sim.parts.grids import TEMP_GRID_C
from plant_sim.zones import dynamics, schedule
from plant_sim.zones.settings import ZONES, ZonesPlantSettings

ZONE_SIGNALS = ("zone_1_temp_c", "zone_2_temp_c", "zone_3_temp_c")
DRIVER_SIGNALS = ("is_sport", "is_parked", "is_preconditioning", "is_charge_announced")
_POWERS = ("heating_w", "heaters_power_w", "compressor_power_w", "charger_power_w")
SIGNALS = (*thermal.SIGNALS, *ZONE_SIGNALS, "coolant_temp_c", *_POWERS, *DRIVER_SIGNALS)
_LAGGED = ("lagged_temp_c", "lagged_1_c", "lagged_2_c", "lagged_3_c")


class ZonesModel(Car):
    """A car with three heaters, a coolant loop and a schedule.

    Raises:
        InputError: The step is too long for the pack or the coolant.
    """

    signal_names = SIGNALS

    def __init__(self, plant: Plant) -> None:
        super().__init__(plant)
        settings, rig, pack = plant.settings, plant.rig, self.pack
        self.loop = loop = _loop_record(settings, rig.actuators["chiller_power_w"].max)
        nodes, drives = _zone_records(settings), _drive_records(settings, rig.timing.step_s)
        _check_step(pack, loop, nodes)
        self.powers_w: Floats = drives["power_w"]
        """What is asked of the heaters, and then of the chiller."""

        fields = dict.fromkeys((*SIGNALS, *_LAGGED), 0.0)
        fields |= {name: settings.initial_temp_c for name in fields if name.endswith("_c")}
        fields |= {"soc": settings.initial_soc, "pump_share": 0.0, "pump_until_s": 0.0}
        state = record(**fields, open_circuit_v=0.0, steps_done=0, phase=0)
        self.bind_state(state, sensors=len(_LAGGED))

        charger = settings.charger
        day = (
            schedule.phase_records(settings.schedule),
            charger.power_w * np.interp(circuit.SOC_GRID, charger.soc, charger.soc_share),
            np.interp(TEMP_GRID_C, charger.temp_c, charger.temp_share),
        )
        self.bind_forecasts(schedule.forecast, *day, pack, state, nodes)
        constants = self.vehicle, self.road, *day, pack, *self.maps, self.polarisation, loop
        self.bind_advance(dynamics.advance, *constants, state, nodes, drives)
        self.advance(0)


def _zone_records(settings: ZonesPlantSettings) -> Records:
    nodes = records(ZONES, "temp_c", "heat_w", "resistance_ohm", "lagged_temp_c", "natural_w_per_k")
    nodes["temp_c"] = nodes["lagged_temp_c"] = settings.initial_temp_c
    shares = np.array(settings.zones.exposure) / sum(settings.zones.exposure)
    nodes["natural_w_per_k"] = settings.pack.natural_conductance_w_per_k * shares
    return nodes


def _drive_records(settings: ZonesPlantSettings, step_s: float) -> Records:
    drives = records(ZONES + 1, "power_w", "command", "flow", "lag_gain", "is_switched", "per_top")
    drives["lag_gain"] = lag_gain(settings.zones.heater_time_constant_s, step_s)
    drives["lag_gain"][dynamics.CHILLER] = lag_gain(settings.chiller.time_constant_s, step_s)
    return drives


def _loop_record(settings: ZonesPlantSettings, max_chiller_w: float) -> Record:
    coolant, chiller = settings.coolant, settings.chiller
    stream_w_per_k = coolant.flow_kgps * coolant.specific_heat_j_per_kg_k
    effectiveness = -math.expm1(-coolant.conductance_w_per_k / ZONES / stream_w_per_k)
    return record(
        effectiveness=effectiveness,
        zone_w_per_k=stream_w_per_k * effectiveness,
        k_per_j=1 / coolant.heat_capacity_j_per_k,
        natural_w_per_k=coolant.natural_conductance_w_per_k,
        pump_power_w=coolant.pump_power_w,
        pump_run_on_s=coolant.pump_run_on_s,
        pump_health=1.0,
        cop=chiller.cop,
        evaporator_temp_c=chiller.evaporator_temp_c,
        evaporator_w_per_k=chiller.evaporator_w_per_k(max_chiller_w),
        charger_power_w=settings.charger.power_w,
    )


def _check_step(pack: Record, loop: Record, nodes: Records) -> None:
    zone_w_per_k = loop["zone_w_per_k"] + nodes["natural_w_per_k"].max()
    coolant_w_per_k = ZONES * loop["zone_w_per_k"] + loop["natural_w_per_k"]
    rates_per_s = {
        "cell": (zone_w_per_k + 2 * pack["between_w_per_k"]) * pack["node_k_per_j"],
        "coolant": (coolant_w_per_k + loop["evaporator_w_per_k"]) * loop["k_per_j"],
    }
    for table, rate_per_s in rates_per_s.items():
        keys = f"plant.{table}.heat_capacity_j_per_k and the conductances"
        check_step(table, rate_per_s, pack["step_s"], keys)
