import numpy as np
from scipy.spatial.transform import Rotation
from support.terrain import direction

from cbf_safety_filter.body.envelope import encloses, envelope_of, support


def test_the_body_is_just_behind_each_plane_at_its_worst_phase(eros):
    random, table = np.random.default_rng(0), np.array(envelope_of(eros))
    turns = Rotation.from_rotvec(np.outer(np.linspace(0, 2 * np.pi, 360), (0, 0, 1)))
    for normal in [*np.eye(3), -np.eye(3)[2], *(direction(random) for _ in range(40))]:
        farthest = (turns.apply(normal) @ eros.vertices.T).max()
        assert farthest - 1e-9 <= support(table, tuple(normal)) < farthest + 20


def test_no_plane_has_room_for_a_point_that_the_envelope_encloses(eros):
    random, table = np.random.default_rng(1), np.array(envelope_of(eros))
    normals = np.array([direction(random) for _ in range(2000)])
    offsets = np.array([support(table, tuple(normal)) for normal in normals])
    for point in random.normal(size=(200, 3)) * (12e3, 12e3, 5e3):
        beyond = (normals @ point - offsets).max()
        assert beyond < 100 if encloses(table, tuple(point), 100.0) else beyond > -1000
