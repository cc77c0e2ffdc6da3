"""From the road to the power asked of the pack."""

import math

import numpy as np

from hil.core.kernels import Floats, Record, Records, helper, kernel, record, records
from hil.rig.cycles.cycle import Cycle
from plant_sim.parts.settings import HybridSettings, VehicleSettings

GRAVITY_MPS2 = 9.81
_SAMPLES_PER_SEGMENT = 10


def vehicle_record(
    vehicle: VehicleSettings, pack_ohm: float, hybrid: HybridSettings | None = None
) -> Record:
    """The constants of `demand_w`, `battery_share_w` and `mean_load_w`."""
    drag_area_m2 = vehicle.drag_coefficient * vehicle.frontal_area_m2
    return record(
        drag_n_s2_per_m2=vehicle.air_density_kg_per_m3 * drag_area_m2 / 2,
        drive_factor=1 / vehicle.drive_efficiency,
        regen_efficiency=vehicle.regen_efficiency,
        auxiliary_power_w=vehicle.auxiliary_power_w,
        max_regen_power_w=vehicle.max_regen_power_w,
        # Without an engine the pack takes everything, however empty it is.
        max_battery_power_w=hybrid.max_battery_power_w if hybrid else math.inf,
        sustain_soc=hybrid.sustain_soc if hybrid else -math.inf,
        per_blend_soc=1 / hybrid.blend_soc if hybrid else 1.0,
        pack_ohm=pack_ohm,
    )


def road_records(cycle: Cycle, vehicle: VehicleSettings, constants: Record) -> Records:
    """A record for each second, with the force or the profile's load that holds within it."""
    motion = "speed_mps", "acceleration_mps2", "force_n", "mean_demand_w"
    road = records(cycle.duration_s, *motion, "is_profile", "power_w", "current_a")
    for name, profile in (("power_w", cycle.power_w), ("current_a", cycle.current_a)):
        if profile is not None:
            road[name] = np.nan_to_num(profile)
            road["is_profile"] += ~np.isnan(profile)
    road["speed_mps"] = cycle.start_speed_mps
    road["acceleration_mps2"] = cycle.end_speed_mps - cycle.start_speed_mps
    slope_rad = np.arctan(cycle.grade)
    inertia_n = (vehicle.mass_kg + vehicle.rotating_mass_kg) * road["acceleration_mps2"]
    weight_share = vehicle.rolling_coefficient * np.cos(slope_rad) + np.sin(slope_rad)
    road["force_n"] = inertia_n + vehicle.mass_kg * GRAVITY_MPS2 * weight_share
    _average_demand(constants, road)
    return road


@helper
def place_on(road: Records, time_s: float) -> tuple[int, float]:
    """The index of the segment, and the time into it. After its end the road starts again."""
    second = int(time_s + 1e-7)  # Rounding must not put a whole second into the segment before.
    return second if second < len(road) else second % len(road), time_s - second


@helper
def speed_mps(segment: Record, into_s: float) -> float:
    speed: float = segment.speed_mps + segment.acceleration_mps2 * into_s
    return speed


@helper
def demand_w(vehicle: Record, segment: Record, into_s: float) -> float:
    """Electric power that the car needs, `into_s` into a segment. Negative when it regenerates."""
    speed = speed_mps(segment, into_s)
    wheel_w = (segment.force_n + vehicle.drag_n_s2_per_m2 * speed * speed) * speed
    factor = vehicle.drive_factor if wheel_w > 0 else vehicle.regen_efficiency
    power_w: float = wheel_w * factor + vehicle.auxiliary_power_w
    return power_w


@helper
def battery_share_w(vehicle: Record, wanted_w: float, soc: float) -> float:
    """The pack's part of the demand; the engine and the friction brakes take the rest.

    The cap on discharge falls to zero as the charge nears its sustaining level, and below that
    turns negative, so the engine charges the pack.
    """
    share = min(1.0, (soc - vehicle.sustain_soc) * vehicle.per_blend_soc)
    power_w: float = max(
        min(wanted_w, share * vehicle.max_battery_power_w), -vehicle.max_regen_power_w
    )
    return power_w


@helper
def pack_load_w(vehicle: Record, segment: Record, into_s: float, soc: float) -> float:
    """A profile's power, or the pack's share of the car's. `segment.current_a` is beside it."""
    if segment.is_profile:
        power_w: float = segment.power_w
        return power_w
    return battery_share_w(vehicle, demand_w(vehicle, segment, into_s), soc)


@helper
def mean_load_w(vehicle: Record, segment: Record, soc: float, open_circuit_v: float) -> float:
    """What a whole segment is expected to take from the pack."""
    if segment.is_profile:
        sag_v = min(segment.current_a * vehicle.pack_ohm, open_circuit_v / 2)
        power_w: float = segment.power_w + segment.current_a * (open_circuit_v - sag_v)
        return power_w
    return battery_share_w(vehicle, segment.mean_demand_w, soc)


@kernel
def _average_demand(vehicle: Record, road: Records) -> None:
    """Fill in each segment's `mean_demand_w`."""
    for segment in road:
        total_w = 0.0
        for sample in range(_SAMPLES_PER_SEGMENT):
            total_w += demand_w(vehicle, segment, (sample + 0.5) / _SAMPLES_PER_SEGMENT)
        segment.mean_demand_w = total_w / _SAMPLES_PER_SEGMENT


@helper
def forecast(
    vehicle: Record, road: Records, pack: Record, state: Record, first_s: int, load_w: Floats
) -> None:
    """The pack's share in each coming second, following the charge as it is expected to fall."""
    soc = state.soc
    soc_per_j = pack.soc_per_as / state.open_circuit_v
    second = first_s % len(road)
    for slot in range(len(load_w)):
        share_w = mean_load_w(vehicle, road[second], soc, state.open_circuit_v)
        load_w[slot] = share_w
        soc -= share_w * soc_per_j
        second = second + 1 if second + 1 < len(road) else 0
