"""The J-type duct of one module as a flow network, in place of Liu's CFD.

    left outlet <-- outlet manifold --> right outlet
                    ^  ^  ^  ...  ^     eleven channels, with a cell between each two
          inlet --> inlet manifold

The network is solved once, for each mode over a grid of flows, and the time step reads the tables.
"""

import functools

import numpy as np
from scipy.optimize import root

from hil.core.errors import InputError
from hil.core.kernels import Floats
from plant_sim.cabin import air
from plant_sim.cabin.settings import CELLS, DuctSettings

MODES = "JUZ"
CHANNELS = CELLS + 1
PRESSURE = CELLS
"""The row of a mode's table that follows those of its cells."""
_WIDER_LEFT = {"J": 0, "U": 1, "Z": -1}
_GRID_POINTS = 17
_TRICKLE = 1e-6


@functools.cache
def tables(duct: DuctSettings, top_kgps: float) -> Floats:
    """By mode: each cell's W/K to the inlet air, then the fan's Pa, all divided by the flow.

    The last axis is even in the square root of the flow, from none to `top_kgps`.

    Raises:
        InputError: Air does not flow forward through every channel.
    """
    flows_kgps = top_kgps * np.maximum(np.linspace(0, 1, _GRID_POINTS) ** 2, _TRICKLE)
    result = np.zeros((len(MODES), CELLS + 1, _GRID_POINTS))
    for mode, table in zip(MODES, result, strict=True):
        shares = None
        for flow_kgps, column in zip(flows_kgps, table.T, strict=True):
            shares, column[PRESSURE] = solve(duct, mode, flow_kgps, shares)
            column[:CELLS] = _conductances_w_per_k(duct, flow_kgps * shares[:CHANNELS])
    return np.asarray(result / flows_kgps)


def solve(
    duct: DuctSettings, mode: str, flow_kgps: float, guess: Floats | None = None
) -> tuple[Floats, float]:
    """The share of the flow in each channel and then in the left outlet, and the fan's pressure.

    Raises:
        InputError: Air does not flow forward through every channel.
    """
    gaps_m = _gaps_m(duct)
    opening_m = _WIDER_LEFT[mode] * duct.valve_travel_m * np.linspace(1, -1, CHANNELS + 1)
    outlet_m = duct.outlet_m + opening_m
    mean_outlet_m = (outlet_m[:-1] + outlet_m[1:]) / 2
    flow_m2_per_s = flow_kgps / (air.DENSITY_KG_PER_M3 * duct.cell_width_m)

    def pressures_pa(shares: Floats) -> tuple[Floats, float]:
        """What the fan must give for each channel's flow, and what is left at the right outlet."""
        # A manifold has a stretch before each channel, and one after the last.
        taken = np.concatenate([[0], np.cumsum(shares[:CHANNELS])])
        inlet_mps = flow_m2_per_s * (1 - taken) / duct.inlet_m
        outlet_mps = flow_m2_per_s * (taken - shares[CHANNELS]) / outlet_m
        channel_mps = flow_m2_per_s * shares[:CHANNELS] / gaps_m

        # Dividing flow keeps its energy, and so regains pressure as it slows.
        inlet_pa = np.cumsum(_friction_pa(inlet_mps, duct.inlet_m, duct.cell_pitch_m))[:-1]
        inlet_pa += _at_channels(_dynamic_pa(inlet_mps))
        channel_pa = _friction_pa(channel_mps, gaps_m, duct.cell_length_m)
        channel_pa += duct.channel_loss * _dynamic_pa(channel_mps)
        # Joining flow keeps its momentum, to which a channel adds none.
        rubbed_pa = _friction_pa(outlet_mps, outlet_m, duct.cell_pitch_m)
        pushed_pa = air.DENSITY_KG_PER_M3 * np.diff(outlet_m * outlet_mps**2) / mean_outlet_m
        after_pa = -np.cumsum(rubbed_pa[:-1] + pushed_pa)
        outlet_pa = after_pa + pushed_pa / 2
        return inlet_pa + channel_pa + outlet_pa, after_pa[-1] - rubbed_pa[-1]

    def imbalance(shares: Floats) -> Floats:
        fan_pa, right_pa = pressures_pa(shares)
        unequal = np.append(np.diff(fan_pa), right_pa) / scale_pa
        return np.append(unequal, shares[:CHANNELS].sum() - 1)

    if guess is None:
        guess = np.append(gaps_m**3 / np.sum(gaps_m**3), 0.5)
    scale_pa = np.abs(pressures_pa(guess)[0]).mean()
    shares = root(imbalance, guess).x
    if not (np.abs(imbalance(shares)).max() < 1e-6 and shares.min() > 0 and shares.max() < 1):
        raise InputError(
            f"At {flow_kgps:.2g} kg/s in mode {mode}, air does not flow forward through every "
            "channel and outlet of [plant.duct]. Widen inlet_m and outlet_m, or narrow the gaps."
        )
    return shares, float(pressures_pa(shares)[0].mean())


def _gaps_m(duct: DuctSettings) -> Floats:
    return np.array([duct.end_gap_m, *[duct.gap_m] * (CHANNELS - 2), duct.end_gap_m])


def _at_channels(in_stretches: Floats) -> Floats:
    return (in_stretches[:-1] + in_stretches[1:]) / 2


def _dynamic_pa(speed_mps: Floats) -> Floats:
    return air.DENSITY_KG_PER_M3 / 2 * speed_mps * np.abs(speed_mps)


def _friction_pa(speed_mps: Floats, gap_m: Floats | float, length_m: float) -> Floats:
    """Between two plates: Poiseuille's loss, or Blasius's where that is more."""
    reynolds = air.DENSITY_KG_PER_M3 * np.abs(speed_mps) * 2 * gap_m / air.VISCOSITY_PA_S
    laminar_pa = 12 * air.VISCOSITY_PA_S * length_m * speed_mps / gap_m**2
    return np.asarray(laminar_pa * np.maximum(1, 0.316 / 96 * reynolds**0.75))


def _conductances_w_per_k(duct: DuctSettings, channels_kgps: Floats) -> Floats:
    """Each cell has half of what an inner channel takes up, and all of an end channel's."""
    faces = np.array([1, *[2] * (CHANNELS - 2), 1])
    film_w_per_m2_k = air.film_w_per_m2_k(_gaps_m(duct))
    wall_w_per_k = film_w_per_m2_k * faces * duct.cell_length_m * duct.cell_width_m
    stream_w_per_k = channels_kgps * air.SPECIFIC_HEAT_J_PER_KG_K
    face_w_per_k = -stream_w_per_k * np.expm1(-wall_w_per_k / stream_w_per_k) / faces
    return np.asarray(face_w_per_k[:-1] + face_w_per_k[1:])
