"""A survey in voxels: where walls stand round a hollow, and where that is open.

It only tells where to look. A room's surface never comes from it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from cbf_safety_filter.body.shape import Array, Shape, corners

Voxels = NDArray[np.bool_]

_CELLS = 64  # along the longest side
_WALLED = 4  # of the six ways along the axes, so many end at a wall from a place indoors
_TRIED = 16  # of the largest regions
_SAMPLES = 1 << 20  # at a time


@dataclass(frozen=True)
class Hollow:
    """A connected region indoors. Lengths are in metres, and good to about the ``pitch``."""

    pitch: float
    heart: Array  # its point that is farthest from the walls
    volume: float
    area: float
    open_area: float
    openings: list[Array]  # the lowest and the highest corner of each, the largest first


def largest_hollow(shape: Shape, is_solid: Callable[[Array], bool]) -> Hollow | None:
    """The inside of a solid is no hollow."""
    sides = np.ptp(shape.vertices, axis=0)
    pitch = float(sides.max()) / _CELLS
    origin = shape.vertices.min(axis=0) - pitch  # the centre of the first voxel
    walls = np.zeros(np.ceil(sides / pitch).astype(int) + 3, bool)
    for a, b, c in corners((shape.vertices - origin) / pitch, shape.plates):
        _mark(walls, np.stack([a, b, c], axis=1))
    walled = np.zeros(walls.shape, np.int8)
    for axis in range(3):
        walled += np.maximum.accumulate(walls, axis)
        walled += np.flip(np.maximum.accumulate(np.flip(walls, axis), axis), axis)
    labels, _ = ndimage.label(~walls & (walled >= _WALLED))
    sizes = np.bincount(labels.ravel())[1:]
    for label in np.argsort(-sizes)[:_TRIED]:
        region = labels == label + 1
        depth = ndimage.distance_transform_cdt(region)
        heart = origin + pitch * np.array(np.unravel_index(depth.argmax(), depth.shape))
        if is_solid(heart):
            continue
        mouths = region & ndimage.binary_dilation(~walls & (walled < _WALLED))
        boxes = ndimage.find_objects(ndimage.label(mouths, np.ones((3, 3, 3)))[0])
        boxes.sort(key=lambda box: -mouths[box].sum())
        ends = [np.array([(span.start, span.stop - 1) for span in box]).T for box in boxes]
        faces = sum(int(np.diff(region, axis=axis).sum()) for axis in range(3))
        areas = faces * pitch**2, int(mouths.sum()) * pitch**2
        openings = [origin + pitch * each for each in ends]
        return Hollow(pitch, heart, int(sizes[label]) * pitch**3, *areas, openings)
    return None


def _mark(walls: Voxels, triangles: Array) -> None:
    """By points under half a voxel apart, so that no step between voxels passes through a plate."""
    lengths = np.linalg.norm(np.roll(triangles, -1, axis=1) - triangles, axis=2)
    turned = (lengths.argmin(axis=1)[:, None] + np.arange(3)) % 3
    a, b, tip = np.take_along_axis(triangles, turned[..., None], axis=1).transpose(1, 0, 2)
    across, along = ((2.1 * ends(lengths, axis=1)).astype(int) + 2 for ends in (np.min, np.max))
    stops = np.cumsum(across * along)
    for first in range(0, stops[-1], _SAMPLES):
        sample = np.arange(first, min(first + _SAMPLES, stops[-1]))
        at = np.searchsorted(stops, sample, "right")
        row, column = np.divmod(stops[at] - 1 - sample, across[at])
        base = a[at] + (b - a)[at] * (column / (across[at] - 1))[:, None]
        points = base + (tip[at] - base) * (row / (along[at] - 1))[:, None]
        walls[tuple(np.rint(points).astype(int).T)] = True
