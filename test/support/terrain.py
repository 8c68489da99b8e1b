"""Awkward terrain, and all-plate geometry in plain NumPy to hold the kernels against."""

import numpy as np
import trimesh
from scipy.spatial.transform import Rotation

from cbf_safety_filter import Shape

TILT = Rotation.from_rotvec([0.3, -0.5, 0.8]).as_matrix()


def groove(half_angle_degrees, depth=6000.0, turn=None):
    """An open V along y, with its bottom line through the origin, opening to +z."""
    width = depth * np.tan(np.radians(half_angle_degrees))
    section = [(-width, depth), (0.0, 0.0), (width, depth)]
    vertices = np.array([(x, y, z) for y in (-4 * depth, 4 * depth) for x, z in section])
    plates = [(0, 1, 4), (0, 4, 3), (1, 2, 5), (1, 5, 4)]
    return Shape(vertices if turn is None else vertices @ turn.T, plates, "groove")


def crater(half_angle_degrees, sides=12, depth=6000.0):
    """An open cone with its tip at the origin, opening to +z."""
    angles = np.arange(sides) * 2 * np.pi / sides
    width = depth * np.tan(np.radians(half_angle_degrees))
    rim = np.c_[width * np.cos(angles), width * np.sin(angles), np.full(sides, depth)]
    plates = [(sides, i, (i + 1) % sides) for i in range(sides)]
    return Shape(np.vstack([rim, np.zeros(3)]), plates, "crater")


def ground(size=50_000.0):
    """The plane z = 0."""
    vertices = size * np.array([(-1, -1, 0), (1, -1, 0), (1, 1, 0), (-1, 1, 0)])
    return Shape(vertices, [(0, 1, 2), (0, 2, 3)], "ground")


def contact_binary(radius=2000.0):
    """Two balls that overlap, leaving a neck round the plane x = 0."""
    ball = trimesh.creation.icosphere(2, radius)
    shift = np.array([0.95 * radius, 0.0, 0.0])
    vertices = np.vstack([ball.vertices - shift, ball.vertices + shift])
    return Shape(vertices, np.vstack([ball.faces, ball.faces + len(ball.vertices)]), "binary")


def to_every_plate(shape, position):
    """Distance and outward direction from each plate."""
    triangles = shape.vertices[shape.plates]
    offsets = position - trimesh.triangles.closest_point(
        triangles, np.tile(position, (len(triangles), 1))
    )
    distances = np.linalg.norm(offsets, axis=1)
    return distances, offsets / distances[:, None]


def direction(random):
    vector = random.normal(size=3)
    return vector / np.linalg.norm(vector)
