"""Air across a staggered bank of cells: Masoudi 2017, equations 3.9-3.17, after Zukauskas."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from plant_sim.parts.settings import TubeBankSettings

Floats = NDArray[np.float64]  # Not that of hil.core.kernels, since checking a rig loads no Numba.

# Table 3.3 of the thesis. Air beyond it is taken to be like that at the nearest end.
_FILM_C = (10, 15, 20, 25, 30, 35)
_VISCOSITY_M2_PER_S = (1.421e-5, 1.466e-5, 1.511e-5, 1.557e-5, 1.604e-5, 1.651e-5)
_PRANDTL = (0.7176, 0.7166, 0.7156, 0.7147, 0.7138, 0.7129)
_DENSITY_KG_PER_M3 = (1.247, 1.226, 1.205, 1.185, 1.165, 1.146)
_SPECIFIC_HEAT_J_PER_KG_K = (1006, 1006, 1006, 1006, 1007, 1007)
_CONDUCTIVITY_W_PER_M_K = (0.02484, 0.02522, 0.02560, 0.02600, 0.02634, 0.02671)
_SURFACE_C = (0, 10, 20, 30, 40, 50)
_SURFACE_PRANDTL = (0.7198, 0.7176, 0.7156, 0.7138, 0.7121, 0.7105)


def nusselt(
    reynolds: ArrayLike, prandtl: ArrayLike, surface_prandtl: ArrayLike, pitch_ratio: float
) -> Floats:
    """Equation 3.12 for a deep bank; `pitch_ratio` is the transverse over the longitudinal pitch.

    The constants are Zukauskas' own. Those of the thesis's table 3.2 suit only a pitch ratio above
    2, and at Re = 100 they make a faster fan cool less.
    """
    re, pr = np.asarray(reynolds, float), np.asarray(prandtl, float)
    spacing = pitch_ratio**0.2
    of_reynolds = np.select(
        [re < 500, re < 1000, re < 2e5],
        [1.04 * re**0.4, 0.71 * re**0.5, 0.35 * spacing * re**0.6],
        0.031 * spacing * re**0.8,
    )
    return np.asarray(of_reynolds * pr**0.36 * (pr / np.asarray(surface_prandtl)) ** 0.25)


def velocity_gain(bank: TubeBankSettings) -> float:
    """Top velocity over approach velocity. The narrowest gap sets it; 3.17 takes the widest."""
    gaps_m = (
        bank.transverse_pitch_m - bank.diameter_m,
        2 * (bank.diagonal_pitch_m - bank.diameter_m),
    )
    return bank.transverse_pitch_m / min(gaps_m)


def exchange(
    bank: TubeBankSettings, velocity_mps: Floats, surface_c: Floats, inlet_c: float
) -> tuple[Floats, Floats]:
    """hA of the whole bank and the air's ṁ·cp, both in W/K."""
    film_c = (surface_c + inlet_c) / 2
    viscosity_m2_per_s = np.interp(film_c, _FILM_C, _VISCOSITY_M2_PER_S)
    number = nusselt(
        velocity_gain(bank) * velocity_mps * bank.diameter_m / viscosity_m2_per_s,
        np.interp(film_c, _FILM_C, _PRANDTL),
        np.interp(surface_c, _SURFACE_C, _SURFACE_PRANDTL),
        bank.transverse_pitch_m / bank.longitudinal_pitch_m,
    )
    h_w_per_m2_k = number * np.interp(film_c, _FILM_C, _CONDUCTIVITY_W_PER_M_K) / bank.diameter_m
    area_m2 = bank.rows * np.pi * bank.diameter_m * bank.duct_area_m2 / bank.transverse_pitch_m
    flow_kgps = np.interp(film_c, _FILM_C, _DENSITY_KG_PER_M3) * velocity_mps * bank.duct_area_m2
    return h_w_per_m2_k * area_m2, flow_kgps * np.interp(film_c, _FILM_C, _SPECIFIC_HEAT_J_PER_KG_K)
