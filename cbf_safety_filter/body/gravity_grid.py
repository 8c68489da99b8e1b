"""The filter's gravity: trilinear interpolation on a grid whose size does not follow the mesh.

The grid is even over the body and widens outward; past its faces it keeps their values. That makes
the model continuous, and its strength and slope exact maxima over the nodes.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from weakref import WeakKeyDictionary

import numpy as np

from cbf_safety_filter.body.gravity_error import error_bound
from cbf_safety_filter.body.shape import Array, Shape
from cbf_safety_filter.body.surface_sum import area_moments, surface_sums
from cbf_safety_filter.body.tree import Tree, tree_of
from cbf_safety_filter.body.vectors import ZERO, Vector, along, clamp, dot, load, sub
from cbf_safety_filter.jit import entry, kernel

_CELLS_OVER_BODY = 24_000
_MOST_CELLS = 300  # that are searched for a local slope
_OUTER_STEPS = np.cumsum(1.5 ** np.arange(12))


@dataclass(frozen=True, eq=False)
class GravityGrid:
    """Gravity of a uniform body with GM = 1.

    Attributes:
        ticks: the node coordinates of each axis, a row each, padded to one length.
        values: the acceleration at each node.
        error: bound on the gap to the polyhedron's gravity, everywhere. See ``gravity_error``.
        strength: the model's largest acceleration.
        slope: a Lipschitz constant of the model.
        shares: of the mass, that each body has.
    """

    ticks: Array
    values: Array
    error: float
    strength: float
    slope: float
    shares: tuple[float, ...] = (1.0,)

    def holding(self, gm: float, spin_rate: float, reach: float, tidal: bool = False) -> float:
        return holding_bound(self, gm, spin_rate, reach, tidal)


def _gains(spin_rate: float, tidal: bool) -> Array:
    """The frame's pull for each metre along each axis."""
    return spin_rate**2 * np.array([3.0, 0.0, -1.0] if tidal else [1.0, 1.0, 0.0])


@lru_cache(maxsize=4)  # a new margin in flight asks again, with another reach
def _cells(grid: GravityGrid, gm: float, spin_rate: float, tidal: bool) -> tuple[Array, ...]:
    """In each cell: the most of gravity plus the pull, the most of gravity, and the least pull.

    A cell is a weighted mean of its corners, and the frame's pull is linear.
    """
    gains, gravity = _gains(spin_rate, tidal), gm * grid.values
    pulls = [gain * grid.ticks[axis, : gravity.shape[axis]] for axis, gain in enumerate(gains)]
    net = np.linalg.norm(gravity + np.stack(np.meshgrid(*pulls, indexing="ij"), axis=-1), axis=-1)
    least = [np.clip(0.0, *np.sort([pull[:-1], pull[1:]], axis=0)) ** 2 for pull in pulls]
    alone = np.linalg.norm(gravity, axis=-1)
    return _cell_maxima(net), _cell_maxima(alone), np.sqrt(sum(np.ix_(*least)))


@lru_cache(maxsize=4)  # a change of mass in flight asks again, between two steps
def holding_bound(
    grid: GravityGrid, gm: float, spin_rate: float, reach: float, tidal: bool = False
) -> float:
    """Bound on modelled gravity plus the frame's pull, where that is no more than at x = ``reach``.

    The pull is centrifugal, and includes a planet's tide if the frame is ``tidal``.
    """
    if spin_rate == 0:
        return gm * grid.strength
    net, alone, least = _cells(grid, gm, spin_rate, tidal)
    gains = _gains(spin_rate, tidal)
    most = gains[0] * reach
    bound = np.minimum(net, alone + most).max(initial=0.0, where=least <= most)
    for axis, gain in enumerate(np.abs(gains)):
        if gain and most > gain * min(-grid.ticks[axis, 0], grid.ticks[axis, -1]):
            bound = max(bound, alone.take([0, -1], axis).max() + most)  # past the grid's faces
    return float(bound)


NO_GRAVITY = GravityGrid(np.array([[-1.0, 1.0]] * 3), np.zeros((2, 2, 2, 3)), 0.0, 0.0, 0.0)
_GRIDS: "WeakKeyDictionary[Shape, GravityGrid]" = WeakKeyDictionary()


def grid_of(shape: Shape) -> GravityGrid:
    """The grid of a closed shape, built once."""
    if shape not in _GRIDS:
        _GRIDS[shape] = _build(shape, tree_of(shape))
    return _GRIDS[shape]


def _build(shape: Shape, tree: Tree) -> GravityGrid:
    low, high = shape.vertices.min(axis=0), shape.vertices.max(axis=0)
    cell = max(np.cbrt(np.prod(high - low) / _CELLS_OVER_BODY), (high - low).max() / 200)
    axes = []
    for start, stop in zip(low, high, strict=True):
        even = np.linspace(start, stop, int(np.ceil((stop - start) / cell)) + 1)
        axes.append(np.r_[start - cell * _OUTER_STEPS[::-1], even, stop + cell * _OUTER_STEPS])
    longest = max(len(axis) for axis in axes)
    ticks = np.array([np.pad(axis, (0, longest - len(axis)), "edge") for axis in axes])

    moments = area_moments(tree.discs, tree.corners)
    nodes = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    sums = surface_sums(tree.discs, tree.corners, moments, nodes.reshape(-1, 3), 0.45)
    values = (sums.gravity / shape.volume).reshape(nodes.shape)
    slopes = [
        (np.linalg.norm(np.diff(np.moveaxis(values, i, 2), axis=2), axis=-1) / np.diff(axis)).max()
        for i, axis in enumerate(axes)
    ]
    return GravityGrid(
        ticks,
        values,
        error=error_bound(shape, moments, nodes, sums) / abs(shape.volume),
        strength=float(np.linalg.norm(values, axis=-1).max()),
        slope=float(np.linalg.norm(slopes)),
    )


def _cell_maxima(nodes: Array) -> Array:
    rows = np.maximum(nodes[:-1], nodes[1:])
    rows = np.maximum(rows[:, :-1], rows[:, 1:])
    return np.maximum(rows[:, :, :-1], rows[:, :, 1:])


@entry
def gravity_at(ticks: Array, values: Array, point: Vector) -> Vector:
    i, x = _locate(ticks[0], values.shape[0], point[0])
    j, y = _locate(ticks[1], values.shape[1], point[1])
    k, z = _locate(ticks[2], values.shape[2], point[2])
    total = ZERO
    for corner in range(8):
        di, dj, dk = corner >> 2, (corner >> 1) & 1, corner & 1
        weight = (x if di else 1 - x) * (y if dj else 1 - y) * (z if dk else 1 - z)
        total = along(total, load(values[i + di, j + dj, k + dk]), weight)
    return total


@kernel
def slope_near(ticks: Array, values: Array, point: Vector, radius: float) -> float:
    """A Lipschitz constant within ``radius`` of the point. Infinite over too many cells."""
    i0, i1 = _nodes(ticks[0], values.shape[0], point[0], radius)
    j0, j1 = _nodes(ticks[1], values.shape[1], point[1], radius)
    k0, k1 = _nodes(ticks[2], values.shape[2], point[2], radius)
    if (i1 - i0) * (j1 - j0) * (k1 - k0) > _MOST_CELLS:
        return math.inf
    x = y = z = 0.0
    for i in range(i0, i1 + 1):
        for j in range(j0, j1 + 1):
            for k in range(k0, k1 + 1):
                here = load(values[i, j, k])
                if i < i1:
                    x = max(x, _steepness(here, load(values[i + 1, j, k]), ticks[0], i))
                if j < j1:
                    y = max(y, _steepness(here, load(values[i, j + 1, k]), ticks[1], j))
                if k < k1:
                    z = max(z, _steepness(here, load(values[i, j, k + 1]), ticks[2], k))
    return math.sqrt(x + y + z)


@kernel
def _nodes(ticks: Array, count: int, middle: float, radius: float) -> tuple[int, int]:
    return _locate(ticks, count, middle - radius)[0], _locate(ticks, count, middle + radius)[0] + 1


@kernel
def _steepness(first: Vector, second: Vector, ticks: Array, at: int) -> float:
    """Squared, along one edge of a cell."""
    change = sub(second, first)
    return float(dot(change, change) / (ticks[at + 1] - ticks[at]) ** 2)


@kernel
def _locate(ticks: Array, count: int, coordinate: float) -> tuple[int, float]:
    low, high = 0, count - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if ticks[middle] <= coordinate else (low, middle)
    return low, clamp((coordinate - ticks[low]) / (ticks[high] - ticks[low]), 0.0, 1.0)
