"""Choosing what to draw of a long flight, never losing the closest approach."""

import numpy as np

from cbf_safety_filter.body.shape import Array, Indices
from cbf_safety_filter.sim.log import OBSERVED, FlightLog


def least_clearance(log: FlightLog) -> Array:
    """For each step, the least distance to the surface until the next; NaN if not known."""
    return np.asarray(np.fmin(log.closest, log.clearance))


def closest_step(log: FlightLog) -> int:
    return int(np.argmin(np.nan_to_num(least_clearance(log), nan=np.inf)))


def closest_first(log: FlightLog) -> FlightLog:
    """With the craft that came nearest to a surface in front, of those whose thrust is known."""

    def rank(craft: FlightLog) -> tuple[bool, float]:
        return OBSERVED in craft.mode[:1], np.fmin.reduce(least_clearance(craft), initial=np.inf)

    first = min(log.fleet, key=rank)
    if first is log:
        return log
    return FlightLog.together([first, *(craft for craft in log.fleet if craft is not first)])


def thin_steps(log: FlightLog, limit: int) -> Indices:
    """About ``limit`` steps, in order.

    Each stretch of the flight keeps its extremes, so no dip, spike or rare mode is stepped over.
    """
    count = len(log)
    if count <= limit:
        return np.arange(count)
    modes, mode, totals = np.unique(log.mode, return_inverse=True, return_counts=True)
    series = [least_clearance(log), log.barrier, log.certified, totals[mode] * len(modes) + mode]
    series += [sign * axis for axis in log.command.T for sign in (1, -1)]
    series += [-np.abs(log.nominal).max(axis=1), log.separation]

    width = -(-count * (len(series) + 1) // limit)
    starts = np.arange(0, count, width)
    around = closest_step(log) + np.arange(-limit // 40, limit // 40 + 1)
    kept = [starts, around.clip(0, count - 1), np.array([count - 1])]
    for values in series:
        padded = np.full(len(starts) * width, np.inf)
        padded[:count] = values
        padded[np.isnan(padded)] = np.inf
        kept.append(starts + padded.reshape(-1, width).argmin(axis=1))
    extremes = np.unique(np.concatenate(kept))
    even = np.linspace(0, count - 1, max(limit - len(extremes), 0)).astype(np.int64)
    return np.union1d(extremes, even)
