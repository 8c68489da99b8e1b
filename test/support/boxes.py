"""Rooms of boxes, as files hold them."""

import numpy as np
from scipy import ndimage
from support.shape_files import CUBE, CUBE_PLATES


def mesh_of(boxes):
    """Each box is its lowest corner and its highest."""
    vertices = np.vstack([np.add(low, CUBE * np.subtract(high, low)) for low, high in boxes])
    return vertices, np.vstack([CUBE_PLATES + 8 * at for at in range(len(boxes))])


def slabs_round(low, high, thickness, overlap):
    """Six walls, each longer than its side of the cavity by ``overlap`` at every end."""
    slabs = []
    for axis in range(3):
        for start in (low[axis] - thickness, high[axis]):
            corners = np.array([np.subtract(low, overlap), np.add(high, overlap)], float)
            corners[:, axis] = start, start + thickness
            slabs.append(corners)
    return slabs


def largest_count(air, obstacles, size):
    """The unit cubes in the largest connected space of whole-numbered boxes."""
    free = np.zeros([size] * 3, bool)
    for boxes, value in ((air, True), (obstacles, False)):
        for box in boxes:
            free[tuple(map(slice, *np.array(box, int)))] = value
    return int(np.bincount(ndimage.label(free)[0].ravel())[1:].max())
