"""The filter's gravity: trilinear interpolation on a grid whose size does not follow the mesh.

The grid is even over the body and widens outward; past its faces it keeps their values. That makes
the model continuous, and its strength and slope exact maxima over the nodes.
"""

from dataclasses import dataclass
from functools import lru_cache
from weakref import WeakKeyDictionary

import numpy as np

from cbf_safety_filter.body.gravity_error import error_bound
from cbf_safety_filter.body.shape import Array, Shape
from cbf_safety_filter.body.surface_sum import area_moments, surface_sums
from cbf_safety_filter.body.tree import Tree, tree_of
from cbf_safety_filter.body.vectors import ZERO, Vector, along, clamp, load
from cbf_safety_filter.jit import entry, kernel

_CELLS_OVER_BODY = 24_000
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

    def holding(self, gm: float, spin_rate: float, reach: float) -> float:
        return holding_bound(self, gm, spin_rate, reach)


@lru_cache(maxsize=4)  # a new margin in flight asks again, with another reach
def _strongest(grid: GravityGrid, gm: float, spin_rate: float) -> tuple[Array, Array]:
    """Over each column of nodes: the most of gravity plus the centrifugal term, and of gravity."""
    x, y = (grid.ticks[axis, : grid.values.shape[axis]] for axis in range(2))
    gravity = gm * grid.values
    net = gravity + spin_rate**2 * np.stack(np.meshgrid(x, y, [0.0], indexing="ij"), axis=-1)
    return np.linalg.norm(net, axis=-1).max(axis=2), np.linalg.norm(gravity, axis=-1).max(axis=2)


@lru_cache(maxsize=4)
def holding_bound(grid: GravityGrid, gm: float, spin_rate: float, reach: float) -> float:
    """Bound on modelled gravity plus centrifugal acceleration, within ``reach`` of the axis."""
    if spin_rate == 0:
        return gm * grid.strength
    x, y = (grid.ticks[axis, : grid.values.shape[axis]] for axis in range(2))
    net_most, gravity_most = _strongest(grid, gm, spin_rate)
    apart = gravity_most + spin_rate**2 * reach
    # Each cell is a weighted mean of its corners, and the centrifugal term is linear.
    bounds = np.minimum(_cell_maxima(net_most), _cell_maxima(apart))
    near_x, near_y = (np.clip(0.0, t[:-1], t[1:]) for t in (x, y))
    bound = bounds[np.hypot(near_x[:, None], near_y) <= reach].max(initial=0.0)
    if reach > min(-x[0], x[-1], -y[0], y[-1]):
        bound = max(bound, apart[[0, -1]].max(), apart[:, [0, -1]].max())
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
    return np.maximum(rows[:, :-1], rows[:, 1:])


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
def _locate(ticks: Array, count: int, coordinate: float) -> tuple[int, float]:
    low, high = 0, count - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if ticks[middle] <= coordinate else (low, middle)
    return low, clamp((coordinate - ticks[low]) / (ticks[high] - ticks[low]), 0.0, 1.0)
