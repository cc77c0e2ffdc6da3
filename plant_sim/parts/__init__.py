"""What plants are built from. The names in `__all__` are public API, and all else may change."""

from hil.rig.sensor import Sensor
from plant_sim.parts.settings import CellSettings, ExchangerSettings, VehicleSettings
from plant_sim.parts.standalone import Pack, Vehicle
from plant_sim.parts.streams import HeatExchanger

__all__ = [
    "CellSettings",
    "ExchangerSettings",
    "HeatExchanger",
    "Pack",
    "Sensor",
    "Vehicle",
    "VehicleSettings",
]
