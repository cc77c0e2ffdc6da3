"""A pack on a cold plate. Its coolant passes a pump, a heater, and a radiator with a bypass."""

from hil import Plant, Settings
from plant_sim import parts


class MyPlant(Plant):
    class Settings(Settings):  # The keys under [plant] in the rig file.
        initial_temp_c: float
        ambient_temp_c: float
        initial_soc: float
        series: int
        parallel: int
        coolant_j_per_k: float
        vehicle: parts.VehicleSettings
        cell: parts.CellSettings
        plate: parts.ExchangerSettings
        radiator: parts.ExchangerSettings

    def start(self):
        s = self.settings
        self.car = parts.Vehicle(self, s.vehicle)
        self.pack = parts.Pack(self, s.cell, s.series, s.parallel, s.initial_soc)
        self.plate, self.radiator = parts.HeatExchanger(s.plate), parts.HeatExchanger(s.radiator)
        self.pack_c = self.coolant_c = s.initial_temp_c
        self.flow_kgps = 0.0

    def step(self, command):  # One step of self.step_s, by explicit Euler.
        s, pump, heater_w = self.settings, command["pump_speed"], command["heater_power_w"]
        self.flow_kgps = 0.3 * pump  # At full speed the pump moves 0.3 kg/s, and takes 80 W.
        load_w = self.car.load_w(self.pack.voltage_v)
        cells_w = self.pack.draw(load_w, self.pack_c, thermal_power_w=heater_w + 80 * pump**3)
        plate_w = self.plate.heat_w(self.flow_kgps, self.coolant_c, self.pack_c)
        through_kgps = self.flow_kgps * (1 - command["bypass_valve"])
        air_w = self.radiator.heat_w(through_kgps, self.coolant_c, s.ambient_temp_c)
        self.pack_c += self.step_s * (cells_w - plate_w) / self.pack.heat_capacity_j_per_k
        self.coolant_c += self.step_s * (plate_w + air_w + heater_w) / s.coolant_j_per_k

    def signals(self):  # The columns of signals.csv. The ECU gets those that the rig measures.
        return self.pack.signals() | {
            "pack_temp_c": self.pack_c,
            "coolant_temp_c": self.coolant_c,
            "ambient_temp_c": self.settings.ambient_temp_c,
            "coolant_flow_kgps": self.flow_kgps,
            "speed_mps": self.car.speed_mps,
        }

    def forecast(self, first_s, load_w):  # Optional: the preview, for a predictive controller.
        self.car.forecast(first_s, load_w, self.pack.voltage_v)
