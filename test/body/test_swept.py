import igl
import numpy as np
import pytest
from support.binary import turn
from support.solids import ball, box, joined

from cbf_safety_filter.body import swept

LUMPS = {
    "box": joined(box((160, 60, 30))),
    "off centre": joined(ball(40, (30, -50, 45), 1), box((20, 90, 5), (-40, 0, -30))),
}


def on_surface(shape, rng, count=3000):
    corners = shape.vertices[shape.plates[rng.integers(len(shape.plates), size=count)]]
    return np.einsum("ij,ijk->ik", rng.dirichlet([0.3] * 3, count), corners)


def spun(points, rng):
    return np.array([turn(rng.uniform(0, 7)) @ point for point in points])


@pytest.mark.parametrize("lump", LUMPS)
@pytest.mark.parametrize(("radius", "error"), [(250.0, 0.0), (250.0, 30.0), (90e3, 0.0)])
def test_a_ring_holds_the_moon_at_every_angle_and_little_more(lump, radius, error):
    rng, moon = np.random.default_rng(0), swept.in_orbit(LUMPS[lump], radius)
    ring = swept.ring(moon, error)
    points = spun(on_surface(moon, rng), rng)
    assert ring.closed and ring.volume > 0
    assert igl.winding_number(ring.vertices, ring.plates, points) == pytest.approx(1)
    depth = np.sqrt(igl.point_mesh_squared_distance(points, ring.vertices, ring.plates)[0])
    assert error <= depth.min() < error + 1


@pytest.mark.parametrize("lump", LUMPS)
def test_a_spheroid_holds_the_body_at_every_phase(lump):
    rng, body = np.random.default_rng(0), LUMPS[lump]
    mesh = swept.spheroid(body)
    points = spun(np.r_[on_surface(body, rng), body.vertices], rng)
    assert igl.winding_number(mesh.vertices, mesh.plates, points) == pytest.approx(1)
    assert mesh.vertices[:, 0].max() < 1.21 * np.hypot(*body.vertices.T[:2]).max()
