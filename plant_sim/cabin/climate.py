"""The cabin's loads (Liu's table 2 and equations 9 and 10), and its air conditioning."""

import math

from hil.core.kernels import Record, Records, helper, record, records
from plant_sim.cabin import air
from plant_sim.cabin.settings import CabinPlantSettings
from plant_sim.parts.circuit import ZERO_C_IN_K

_DRIVER_W, _PASSENGER_W = 145.0, 116.0
_STILL_AIR_W_PER_M2_K, _WIND_W_PER_M2_K = 4.65, 13.96


def cabin_record(settings: CabinPlantSettings) -> Record:
    """The constants of this module's functions."""
    cabin = settings.cabin
    facing = sum(pane.share * math.sin(math.radians(pane.tilt_deg)) for pane in cabin.panes)
    let_in_w_per_m2 = cabin.solar_w_per_m2 * cabin.transmissivity * cabin.shading
    air_j_per_k = air.DENSITY_KG_PER_M3 * cabin.volume_m3 * air.SPECIFIC_HEAT_J_PER_KG_K
    return record(
        ambient_temp_c=settings.ambient_temp_c,
        sun_w=let_in_w_per_m2 * cabin.windows.area_m2 * facing,
        people_w=_DRIVER_W + _PASSENGER_W * cabin.passengers,
        fresh_w_per_k=cabin.fresh_share * cabin.air_flow_kgps * air.SPECIFIC_HEAT_J_PER_KG_K,
        interior_w_per_k=cabin.interior_w_per_k,
        interior_k_per_j=1 / cabin.interior_j_per_k,
        air_k_per_j=1 / air_j_per_k,
        **settings.air_conditioning.model_dump(),
    )


def panel_records(settings: CabinPlantSettings, step_s: float) -> Records:
    """The roof and the windows, each with its skin as it settles on a car at rest."""
    cabin = settings.cabin
    names = "area_m2", "sun_w_per_m2", "inward_w_per_m2_k", "stored_w_per_m2_k"
    panels = records(2, *names, "skin_temp_c", "next_temp_c")
    for panel, given in zip(panels, (cabin.roof, cabin.windows), strict=True):
        inward = 1 / (given.resistance_m2_k_per_w + 1 / cabin.inside_w_per_m2_k)
        panel["area_m2"], panel["inward_w_per_m2_k"] = given.area_m2, inward
        panel["sun_w_per_m2"] = sun = given.absorptivity * cabin.solar_w_per_m2
        panel["stored_w_per_m2_k"] = given.heat_capacity_j_per_m2_k / step_s
        around = _STILL_AIR_W_PER_M2_K * settings.ambient_temp_c + inward * cabin.initial_temp_c
        panel["skin_temp_c"] = (sun + around) / (_STILL_AIR_W_PER_M2_K + inward)
    return panels


def fastest_time_constant_s(cabin: Record, panels: Records) -> float:
    """Of the air and the interior, at any speed."""
    shell_w_per_k = panels["area_m2"] @ panels["inward_w_per_m2_k"]
    air_w_per_k = shell_w_per_k + cabin["fresh_w_per_k"] + cabin["interior_w_per_k"]
    interior_per_s = cabin["interior_w_per_k"] * cabin["interior_k_per_j"]
    return float(1 / max(air_w_per_k * cabin["air_k_per_j"] + interior_per_s, 1e-9))


@helper
def outside_load_w(cabin: Record, panels: Records, temp_c: float, speed_mps: float) -> float:
    """Roof, windows, sun, people and fresh air: all but the interior and the pre-cooling.

    A panel's skin takes an implicit step, which without a heat capacity is equation 9.
    """
    film = _STILL_AIR_W_PER_M2_K + _WIND_W_PER_M2_K * math.sqrt(abs(speed_mps))
    fresh_w = cabin.fresh_w_per_k * (cabin.ambient_temp_c - temp_c)
    load_w: float = cabin.sun_w + cabin.people_w + fresh_w
    for panel in panels:
        inward, stored = panel.inward_w_per_m2_k, panel.stored_w_per_m2_k
        around = film * cabin.ambient_temp_c + inward * temp_c + stored * panel.skin_temp_c
        panel.next_temp_c = (panel.sun_w_per_m2 + around) / (film + inward + stored)
        load_w += panel.area_m2 * inward * (panel.next_temp_c - temp_c)
    return load_w


@helper
def cop(cabin: Record, temp_c: float) -> float:
    """A share of Carnot's, between an evaporator below the cabin and a condenser above ambient."""
    lift_k = max(cabin.ambient_temp_c - temp_c, 0.0) + 2 * cabin.approach_k
    ratio: float = cabin.carnot_share * (temp_c + ZERO_C_IN_K - cabin.approach_k) / lift_k
    return ratio


@helper
def condition(cabin: Record, state: Record, stream_w_per_k: float) -> None:
    """Share out the cooling, first to the pack's air, and set the compressor's power."""
    ratio = cop(cabin, state.cabin_temp_c)
    offered_w = min(state.ramped_cooling_w, cabin.max_power_w * ratio)
    drop_k = state.is_precooling * max(cabin.ambient_temp_c - cabin.precooled_temp_c, 0.0)
    if stream_w_per_k * drop_k > offered_w:
        drop_k = offered_w / stream_w_per_k
    state.inlet_temp_c = cabin.ambient_temp_c - drop_k
    state.precooling_w = stream_w_per_k * drop_k
    # Within 1 K of the cut-out the cabin's part fades, as a frost switch would make it.
    running = min(max(state.cabin_temp_c - cabin.cut_out_temp_c, 0.0), 1.0)
    state.cabin_cooling_w = running * (offered_w - state.precooling_w)
    state.ac_power_w = (state.cabin_cooling_w + state.precooling_w) / ratio
