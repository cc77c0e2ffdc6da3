"""`summary.json`. Its figures come from the recorded rows, so anyone can check them."""

import contextlib
import os
import platform
import re
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.bus.spec import IN_MEMORY, BusSpec
from hil.results.run import FORMAT, Run
from hil.results.schema import Percentiles, Provenance, Summary, Timing
from hil.rig import plugins
from hil.rig.requirements import KPIS
from hil.rig.schema import Rig
from hil.rig.traffic import Traffic

_USUAL_RANKS = {"p50": 50, "p99": 99, "max": 100}
_FINAL_KPIS = {
    **{name: name for name in ("thermal_energy_wh", "battery_energy_wh", "curtailed_energy_wh")},
    "final_temp_c": "pack_temp_c",
    "final_soc": "soc",
}
_EXTREMES = ("hottest_temp_c", "coldest_temp_c")
KPI_SIGNALS = {
    **{kpi: (name,) for kpi, name in _FINAL_KPIS.items()},
    **dict.fromkeys(("max_cell_temp_c", "min_cell_temp_c", "max_spread_k"), _EXTREMES),
}
"""What a plant must give for each of these KPIs. Every plant has enough for the others."""
_CPU_INFO = Path("/proc/cpuinfo")
_PACKAGES = ("btms-hil", "numba", "numpy", "python-can", "cantools")


def opening(rig: Rig, bus: BusSpec, rights: dict[str, Any], warnings: Iterable[str]) -> Summary:
    """The summary before the first step. It stands if the launcher is killed."""
    return {**blank(rig, bus, rights, warnings), **provenance()}


def blank(rig: Rig, bus: BusSpec, rights: dict[str, Any], warnings: Iterable[str]) -> Summary:
    """Without the provenance, which takes milliseconds to find."""
    return {
        "format": FORMAT,
        "outcome": "aborted",
        "error": None,
        "mode": rig.run.mode,
        "steps": 0,
        "rig": rig.name,
        # A node that runs alone cannot know what its peer was given.
        "controller": plugins.short_name(rig.controller_name) if "ecu" in rights else None,
        "cycle": rig.run.cycle if "plant" in rights else None,
        "checks": [],
        "notices": [{"kind": "input", "detail": each} for each in warnings],
        "requirements": [],
        "faults": [],
        "kpi": {},
        "timing": {},
        "counts": {},
        "bus": {"spec": str(bus), "virtual": bus.is_virtual, "bitrate_bps": rig.bus.bitrate_bps},
        "realtime_rights": rights,
    }


def provenance() -> Provenance:
    system = f"{platform.system()} {platform.release()}"
    versions = {name: metadata.version(name) for name in _PACKAGES}
    return {
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "host": {
            "system": system,
            "machine": platform.machine(),
            "cpu": _cpu_name(),
            "cpus": os.cpu_count(),
        },
        "versions": {"python": platform.python_version(), **versions},
    }


def _cpu_name() -> str:
    with contextlib.suppress(OSError):
        # A Raspberry Pi has the name of its board in place of its processor's.
        if found := re.search(r"^(?:model name|Model)\s*: (.+)", _CPU_INFO.read_text(), re.M):
            return found[1]
    return platform.machine()


def complete(
    run: Run, rig: Rig, results: dict[str, dict[str, Any]], frames: int, *, is_whole: bool
) -> None:
    """Add the run's figures to its opening summary. A node that died has no `results`.

    Unless the record `is_whole`, the figures that need every row are left out.
    """
    plant = results.get("plant", {})
    rows = len(run.signals["time_s"] if run.signals else run.timing["step"])
    steps = rows if is_whole else plant.get("steps", rows)
    kpi = _final_kpi(plant["final"]) if plant.get("final") and steps else {}
    if is_whole and run.signals and rows:
        kpi = kpis(run.signals, plant.get("final"), rig)
    run.summary["steps"] = steps
    run.summary["kpi"] = as_written(kpi)
    run.summary["counts"] = {role: each.get("counts", {}) for role, each in results.items()}
    if is_whole:
        run.summary["timing"] = timing_figures(run.timing, rig) | plant.get("timing", {})
    # What the frames take on a wire at the rig's bit rate, at worst.
    bus, traffic = run.summary["bus"], Traffic(rig, IN_MEMORY)
    busy_s = frames * traffic.mean_frame_s
    bus["frames"] = frames
    bus["wire_time_per_step_us"] = round(traffic.wire.critical_s(traffic.flows) * 1e6, 1)
    bus["load"] = round(busy_s * traffic.steps_per_s / steps, 6) if steps else None


def as_written(kpi: Mapping[str, float]) -> dict[str, float]:
    """In the order and with the digits that `summary.json` has."""
    return {name: _rounded(kpi[name]) for name in KPIS if name in kpi}


def _rounded(value: float) -> float:
    return value if isinstance(value, int) else float(f"{value:.7g}")


def _final_kpi(final: dict[str, Any]) -> dict[str, float]:
    """Those for which the plant has a signal."""
    return {key: final[name] for key, name in _FINAL_KPIS.items() if name in final}


def kpis(
    signals: dict[str, NDArray[Any]], last: dict[str, float] | None, rig: Rig
) -> dict[str, float]:
    """`last` has the plant's signals after the last step, if it lived to tell them."""
    final = _final_kpi(last or {name: column[-1] for name, column in signals.items()})
    temp_c = signals["pack_temp_c"]
    outside_k = np.abs(temp_c - np.clip(temp_c, rig.kpi.band_low_c, rig.kpi.band_high_c))
    changed = np.any([np.diff(signals[name]) != 0 for name in rig.actuators], axis=0)
    return final | {
        "max_temp_c": max(temp_c.max(), final["final_temp_c"]),
        "band_violation_kh": outside_k.sum() * rig.timing.control_period_s / 3600,
        "temp_cost": float(rig.kpi.penalty(temp_c).mean()),
        "command_changes": int(changed.sum()),
        **_cell_kpis(signals, last or {}),
    }


def _cell_kpis(signals: dict[str, NDArray[Any]], last: dict[str, float]) -> dict[str, float]:
    """Only from a plant that tells its nodes apart."""
    if not set(_EXTREMES) <= signals.keys():
        return {}
    hottest_c, coldest_c = (
        np.append(signals[name], last.get(name, signals[name][-1])) for name in _EXTREMES
    )
    return {
        "max_cell_temp_c": hottest_c.max(),
        "min_cell_temp_c": coldest_c.min(),
        "max_spread_k": (hottest_c - coldest_c).max(),
    }


def timing_figures(timing: dict[str, NDArray[Any]], rig: Rig) -> Timing:
    """From the columns of `timing.csv`."""
    budget_us = rig.timing.turnaround_budget_s * 1e6
    return {
        "deadline_misses": int(np.nansum(timing["deadline_missed"])),
        "solve_us": percentiles(timing["solve_us"]),
        "turnaround_us": percentiles(timing["turnaround_us"]),
        "round_trip_us": percentiles(timing["round_trip_us"]),
        "wakeup_us": percentiles(timing["wakeup_us"]),
        "turnaround_budget_us": budget_us,
        "over_budget": int((timing["turnaround_us"] > budget_us).sum()),
    }


def percentiles(
    samples: NDArray[np.float64], ranks: Mapping[str, float] = _USUAL_RANKS
) -> Percentiles:
    """Of those that were measured, by name. Each is a sample, never an interpolation."""
    measured = samples[~np.isnan(samples)]
    if not len(measured):
        return {}
    values = np.percentile(measured, list(ranks.values()), method="inverted_cdf")
    return dict(zip(ranks, values.tolist(), strict=True))
