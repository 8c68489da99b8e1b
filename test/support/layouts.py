"""Layouts of thrusters, and a linear program that judges them with none of the filter's code."""

import itertools
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from cbf_safety_filter import Thrusters

EXAMPLE = str(Path(__file__).parents[2] / "config" / "thrusters.yaml")
CORNERS = np.array(list(itertools.product((1.0, -1.0), repeat=3)))


def canted(force=4.5, max_torque=0.0):
    """Eight at the corners of a box, each 30° off the z axis."""
    cant = np.array([0.25 * 3**0.5, 0.25, 0.5 * 3**0.5])
    return Thrusters(CORNERS * [0.6, 0.8, 0.5], -CORNERS * cant, force, max_torque)


def couples(force=12.5, max_torque=0.0):
    """Twelve: two for each sense of each axis. With no torque, they give a cube."""
    rows = [
        (side * np.roll([0, 0.8, 0], axis) - sense * np.eye(3)[axis], sense * np.eye(3)[axis])
        for axis, sense, side in itertools.product(range(3), (1, -1), (1, -1))
    ]
    return Thrusters(*zip(*rows, strict=True), force, max_torque)


def lopsided(force=12.5, max_torque=0.0, extra=2, seed=1):
    """Those, all askew and unequal about a shifted centre of mass, and some strong ones more."""
    rng, base = np.random.default_rng(seed), couples()
    positions = np.r_[base.positions, rng.normal(0, 0.3, (extra, 3))] + [0.15, -0.1, 0.2]
    directions = np.r_[base.directions, np.tile([0.3, 0.1, 1.0], (extra, 1))]
    forces = force * np.r_[rng.uniform(0.8, 1.5, 12), np.full(extra, 2.0)]
    return Thrusters(
        positions, directions + rng.normal(0, 0.15, directions.shape), forces, max_torque
    )


def reversible(force=12.5, max_torque=0.0):
    """The eight canted ones, askew. Six can reverse, and one of those is stronger that way."""
    base, back = canted(), np.array([1.0, 0.8, 0.8, 0.0, 1.5, 0.6, 0.0, 1.0])
    directions = np.random.default_rng(4).normal(base.directions, 0.2)
    return Thrusters(base.positions, directions, force, max_torque, min_force=-force * back)


def table(thrusters):
    """As the parameter ``thrusters`` takes it."""
    t = thrusters
    rows = np.c_[t.positions, t.directions, t.max_force, t.min_force].tolist()
    return "table:" + ";".join(" ".join(map(repr, row[: 8 if row[7] else 7])) for row in rows)


def equations(thrusters):
    """The force and torque of one newton from each thruster, as columns, and each one's range."""
    directions = np.array(thrusters.directions)
    directions /= np.linalg.norm(directions, axis=1)[:, None]
    bounds = np.c_[thrusters.min_force, thrusters.max_force]
    bounds[[number - 1 for number in thrusters.failed]] = 0.0
    return np.c_[directions, np.cross(thrusters.positions, directions)].T, bounds


def within(forces, bounds):
    return bool(((bounds[:, 0] <= forces) & (forces <= bounds[:, 1])).all())


def least_fuel(thrusters, wrenches):
    """For each row of force and torque, the least sum of |force|. None unless all can be fired."""
    return least_sum(*equations(thrusters), wrenches)


def least_sum(matrix, bounds, wrenches):
    count = len(wrenches)
    matrix, limits = np.c_[matrix, -matrix], np.r_[bounds[:, 1], -bounds[:, 0]]
    answer = linprog(
        np.ones(count * len(limits)),
        A_eq=sparse.kron(sparse.eye(count), matrix),
        b_eq=np.ravel(wrenches),
        bounds=np.c_[np.zeros(count * len(limits)), np.tile(limits, count)],
        options={"primal_feasibility_tolerance": 1e-9},
    )
    return answer.x.reshape(count, -1).sum(axis=1) if answer.status == 0 else None


def farthest(matrix, bounds, way):
    """The most times ``way`` that the thrusters give, with no torque."""
    wrench = np.r_[way, np.zeros(len(matrix) - len(way))]
    answer = linprog(
        np.r_[np.zeros(len(bounds)), -1.0],
        A_eq=np.c_[matrix, -wrench],
        b_eq=np.zeros(len(matrix)),
        bounds=[*bounds, (0, None)],
        options={"primal_feasibility_tolerance": 1e-9},
    )
    return answer.x[-1]


def with_torques(thrusters, forces, rng):
    """Each force with a torque at the bound, about an axis of its own."""
    axes = rng.normal(size=(len(forces), 3))
    return np.c_[forces, thrusters.max_torque * axes / np.linalg.norm(axes, axis=1)[:, None]]
