"""A made-up cell and its logs, from equations that share no code with the plant or the fit."""

from pathlib import Path

import numpy as np

CAPACITY_AH, J_PER_K, W_PER_K, OFFSET_K = 4.0, 70.0, 0.12, 0.4
BRANCH_S = 30.0
STORED = Path(__file__).parents[2] / "stored" / "cell-format-1.toml"
COLUMNS = "time_s", "current_a", "voltage_v", "cell_temp_c", "ambient_c", "ah_discharged"


def ocv_v(soc):
    return 3.4 + 0.6 * soc + 0.18 * soc**3 - 0.35 * np.exp(-10 * soc)


def entropic_v_per_k(soc):
    return 4e-4 * (soc - 0.6)


def series_ohm(soc, temp_c):
    return 0.02 * (1 + (soc - 0.5) ** 2) * np.exp(2000 * (1 / (temp_c + 273.15) - 1 / 298.15))


def drive_a(seed, seconds, mean_a):
    """Steps of load with some regeneration, between rests. It never charges a full cell."""
    draws = np.random.default_rng(seed).uniform(-0.8, 2.8, seconds // 12 + 1)
    draws[:3] = 1
    current_a = np.repeat(draws, 12)[:seconds]
    current_a[np.arange(seconds) % 600 > 450] = 0
    return np.r_[np.zeros(5), current_a * mean_a / current_a.mean(), np.zeros(300)]


def log(current_a, ambient_c=25.0, soc=1.0, branch_share=0.75):
    """A row a second, with a tester's noise. Each current holds for the second around its row."""
    rows, temp_c, branch_v, taken_ah = [], ambient_c + OFFSET_K, 0.0, 0.0
    for second, amps in enumerate(current_a.tolist()):
        for half in range(2):
            now = soc - taken_ah / CAPACITY_AH
            ohm, slope = series_ohm(now, temp_c), entropic_v_per_k(now)
            lost_v = amps * ohm + branch_v
            if half:
                volts = ocv_v(now) + slope * (temp_c - 25) - lost_v
                rows.append((second, amps, volts, temp_c, ambient_c, taken_ah))
            heat_w = amps * (lost_v - (temp_c + 273.15) * slope)
            temp_c += 0.5 * (heat_w - W_PER_K * (temp_c - ambient_c - OFFSET_K)) / J_PER_K
            branch_v += 0.5 * (amps * ohm * branch_share - branch_v) / BRANCH_S
            taken_ah += 0.5 * amps / 3600
    columns = dict(zip(COLUMNS, np.array(rows).T, strict=True))
    noise = np.random.default_rng(len(rows)).normal(size=(2, len(rows)))
    columns["voltage_v"] += 0.0005 * noise[0]
    columns["cell_temp_c"] += 0.02 * noise[1]
    return columns


def save(name, columns, without=()):
    kept = {key: each for key, each in columns.items() if key not in without}
    np.savetxt(
        name, np.transpose(list(kept.values())), "%.8g", ",", header=",".join(kept), comments=""
    )
    return Path(name)
