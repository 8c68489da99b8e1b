"""Where to stand to see a flight, for the picture and the page alike."""

import numpy as np

from cbf_safety_filter.body.shape import Array, Indices
from cbf_safety_filter.body.thinning import normals
from cbf_safety_filter.errors import require

_DIRECTIONS = 120
_SAMPLES = 150


class Sight:
    """Tells what the body hides from a distant viewer."""

    def __init__(self, vertices: Array, plates: Indices) -> None:
        self._vertices, self._plates = np.array(vertices), np.array(plates)
        self._tree = require("igl", "sim").AABB()
        self._tree.init(self._vertices, self._plates)

    def hidden(self, points: Array, toward: Array) -> np.ndarray:
        """Whether the body lies between each point and a viewer in the direction ``toward``.

        That is one direction, or one for each point.
        """
        rays = np.broadcast_to(toward, points.shape).copy()
        # From a little nearer the viewer, so that a point of impact is not hidden by its plate.
        starts = points + 0.005 * np.ptp(self._vertices) * toward
        plate = self._tree.intersect_ray_first(self._vertices, self._plates, starts, rays)[0]
        return np.asarray(plate >= 0)

    def best_direction(self, path: Array, closest: Array) -> Array:
        """The direction that shows the closest approach, and most of the path and the body."""
        walked = np.append(0.0, np.linalg.norm(np.diff(path, axis=0), axis=1).cumsum())
        samples = path[np.searchsorted(walked, np.linspace(0.0, walked[-1], _SAMPLES))]
        strides = np.diff(samples, axis=0)
        points = np.vstack([samples[1:], closest])
        eye_distance = 2 * np.linalg.norm(np.vstack([points, self._vertices]), axis=1).max()
        areas = normals(self._vertices, self._plates)[0]

        # A spiral that covers the sphere evenly, short of the poles, so that +z can point up.
        height = np.linspace(-0.85, 0.85, _DIRECTIONS)
        turn = np.arange(_DIRECTIONS) * np.pi * (3 - np.sqrt(5))
        flat = np.sqrt(1 - height**2)
        directions = np.column_stack([flat * np.cos(turn), flat * np.sin(turn), height])

        def merit(toward: Array) -> float:
            # The page's camera is near, and so cannot see what lies along the limb.
            rays = eye_distance * toward - points
            seen = ~self.hidden(points, rays / np.linalg.norm(rays, axis=1, keepdims=True))
            shown = np.linalg.norm(np.cross(strides, toward), axis=1) @ seen[:-1]
            outline = np.abs(areas @ toward).sum()
            return float((shown + 1e-9) * outline**1.5 * (1.0 if seen[-1] else 0.2))

        return np.asarray(max(directions, key=merit))


def camera_axes(toward: Array) -> Array:
    """Rows: right, up and towards the viewer."""
    right = np.cross([0.0, 0.0, 1.0], toward)
    right /= np.linalg.norm(right)
    return np.array([right, np.cross(toward, right), toward])
