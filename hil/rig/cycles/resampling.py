"""From samples at any times to whole seconds, keeping distance, climb, energy and charge."""

import math

import numpy as np

from hil.tables.units import Floats

SMOOTHING_M = 200.0
_GRID_M = 5.0
_MOST_GRID_POINTS = 2_000_000
_JITTER_S = 0.01


def seconds_covering(time_s: Floats) -> int:
    return math.ceil(float(time_s[-1] - time_s[0]) - _JITTER_S)


def held_means(time_s: Floats, values: Floats, duration_s: int) -> Floats:
    """The mean in each second of values that hold until the next sample."""
    sums = np.concatenate([[0], np.cumsum(values[:-1] * np.diff(time_s))])
    return np.diff(np.interp(np.append(np.arange(duration_s), np.inf), time_s - time_s[0], sums))


def distances_m(time_s: Floats, speed_mps: Floats) -> Floats:
    """How far the car has come at each sample."""
    steps_m = np.diff(time_s) * (speed_mps[1:] + speed_mps[:-1]) / 2
    return np.concatenate([[0], np.cumsum(steps_m)])


def edge_speeds_mps(time_s: Floats, speed_mps: Floats, duration_s: int) -> Floats:
    """The speed at each whole second, such that straight lines between them cover the distance.

    What the samples within a second add to its distance goes to the speeds at its two ends.
    Samples that lie on whole seconds come out as they went in.
    """
    time_s, edges_s = time_s - time_s[0], np.arange(duration_s + 1.0)
    at_edges_mps = np.interp(edges_s, time_s, speed_mps)
    if time_s[-1] == duration_s and not (time_s % 1).any():
        return np.asarray(at_edges_mps)
    knots_s = np.union1d(time_s, edges_s)
    driven_m = np.interp(
        edges_s, knots_s, distances_m(knots_s, np.interp(knots_s, time_s, speed_mps))
    )
    missed_m = np.pad(np.diff(driven_m - distances_m(edges_s, at_edges_mps)), 1, "edge")
    edges_mps = np.clip(at_edges_mps + (missed_m[1:] + missed_m[:-1]) / 2, 0, speed_mps.max())
    # What was clipped, and the part of a second at the end, is spread over the whole trip.
    covered_m = np.trapezoid(edges_mps)
    scale = np.trapezoid(speed_mps, time_s) / covered_m if covered_m else 1.0
    return np.asarray(edges_mps * scale)


def rises_per_m(along_m: Floats, elevation_m: Floats, edges_m: Floats) -> Floats:
    """The rise per metre driven between each two of `edges_m`, from elevations along the road.

    Elevation is averaged along the road and not over time, since a receiver's drifts while the
    car stands: a stop counts once, at its mean. The two ends stay, and so does the net climb.
    """
    length_m = edges_m[-1]
    if not length_m:
        return np.zeros(len(edges_m) - 1)
    count = min(math.ceil(length_m / _GRID_M), _MOST_GRID_POINTS)
    grid_m = np.linspace(0, length_m, count + 1)
    places_m, group = np.unique(along_m, return_inverse=True)
    heights_m = np.interp(grid_m, places_m, np.bincount(group, elevation_m) / np.bincount(group))
    half = min(round(SMOOTHING_M / 2 / grid_m[1]), count)
    padded_m = np.pad(heights_m, half, "reflect", reflect_type="odd")
    smooth_m = np.convolve(padded_m, np.full(2 * half + 1, 1 / (2 * half + 1)), "valid")
    runs_m, rises_m = np.diff(edges_m), np.diff(np.interp(edges_m, grid_m, smooth_m))
    standing = np.interp(edges_m[1:], grid_m, np.gradient(smooth_m, grid_m))
    return np.asarray(np.divide(rises_m, runs_m, out=standing, where=runs_m > 1e-3))
