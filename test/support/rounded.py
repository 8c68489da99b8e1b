"""Symmetric layouts as people type them: with a short π, and a few digits of each number."""

import itertools

import numpy as np


def pods(rng, pi):
    """Pods round the z axis, whose thrusters are canted to either side, both up and down."""
    count, cant, rise = rng.choice([2, 3, 4]), rng.choice([30, 45, 60]), rng.choice([15, 30, 45])
    height, start = rng.choice([0.0, 0.25, 0.5]), rng.choice([0, 30, 45])
    for pod, side, up in itertools.product(range(count), (1, -1), (1, -1)):
        turn = start + 360 * pod / count
        place = 0.7 * _unit(turn, 90, pi) + [0, 0, -up * height]
        yield place, _unit(turn + 180 + side * cant, 90 - up * rise, pi)


def corners(rng, pi):
    """One or two at each corner of a box."""
    size, count = rng.choice([0.3, 0.5, 0.6, 0.8], 3), rng.choice([1, 1, 2])
    for azimuth, polar in rng.choice([15, 20, 30, 45, 60, 75], (count, 2)):
        for x, y, z in itertools.product((1, -1), repeat=3):
            turn = y * (90 + x * (90 - azimuth)) % 360
            yield size * [x, y, z], _unit(-turn, 90 + z * polar, pi)


def rover(rng, pi):
    """Four vectored in the plane, and three or four along z. Each pushes both ways."""
    cant = rng.choice([30, 45])
    for x, y in itertools.product((1, -1), repeat=2):
        yield [0.4 * x, 0.3 * y, 0], _unit(y * (90 + x * (90 - cant)), 90, pi)
    count = rng.choice([3, 4])
    for index in range(count):
        yield 0.3 * _unit(360 * index / count, 90, pi) + [0, 0, 0.1], _unit(0, 180, pi)


def couples(rng, pi):
    """A pair for each axis, of a craft whose axes are turned. Each pushes both ways."""
    turn = rng.choice([0, 30, 45])
    axes = _unit(turn, 90, pi), _unit(turn + 90, 90, pi), _unit(0, 180, pi)
    for axis, side in itertools.product(range(3), (1, -1)):
        yield 0.4 * side * axes[axis - 1], axes[axis]


def sled(rng, pi):
    """Three to six round the rim of a craft on a table, above its centre. Each pushes both ways."""
    count, cant, height = rng.choice([3, 4, 6]), rng.choice([45, 60, 90]), rng.choice([0.0, 0.1])
    for turn in 360 * np.arange(count) / count:
        yield 0.2 * _unit(turn, 90, pi) + [0, 0, height], _unit(turn + cant, 90, pi)


def rounded_layout(seed):
    """Positions, directions, the most force of each, and the least."""
    rng = np.random.default_rng(seed)
    family = (pods, corners, rover, couples, sled)[seed % 5]
    pi = round(np.pi, rng.choice([2, 3, 4, 4, 5, 6, 7]))
    rows = np.array([np.r_[place, way] for place, way in family(rng, pi)])
    back = 0.0 if family in (pods, corners) else rng.choice([0.0, 0.8, 1.0])
    if family not in (pods, corners) and not back:  # a second thruster faces each
        rows = np.r_[rows, rows * [1, 1, 1, -1, -1, -1]]
    rows, most = rows.round(rng.choice([3, 4, 6, 9, 15])), rng.choice([0.05, 1.0, 22.0])
    return rows[:, :3], rows[:, 3:], most, -back * most


def _unit(azimuth, polar, pi):
    azimuth, polar = azimuth * pi / 180, polar * pi / 180
    return np.array([np.cos(azimuth), np.sin(azimuth), 0]) * np.sin(polar) + [0, 0, np.cos(polar)]
